"""Test a fitted curve or efficiency, with the degrees of freedom lowered by its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.binned import Binned
from histgof.fitting.minimiser import Minimum
from histgof.fitting.model import CurveModel
from histgof.fitting.objectives import weight_scales
from histgof.fitting.problem import FitProblem
from histgof.fitting.target import FitTarget, passed_and_failed
from histgof.inference.goodness import prepare_inputs, result_of
from histgof.notes import Note, Severity, as_note
from histgof.result import Heuristic, Result
from histgof.stats.methods import METHODS
from histgof.stats.rows import divide
from histgof.stats.running import run_test
from histgof.stats.sample import cancelling
from histgof.stats.tails import chi2_logsf

# The cost for negative weights hardly sees bins that expect under half an effective event. With
# few events the fit can then miss the tails, and the test rejects a true model for it.
_FEW_SIGNED_EVENTS = 100
_FEW_SIGNED = Note(
    "few-signed-events",
    Severity.APPROXIMATION,
    f"With negative weights and under {_FEW_SIGNED_EVENTS} effective events, a fit can miss the "
    "tails, which makes the p-value too low. Use `toys` with the event weights as `weights=`.",
)
_NO_FREEDOM = Note("no-freedom", Severity.FAILURE, "No degrees of freedom are left for a test.")

_ENOUGH = 5
_SPARSE = (
    f"This test needs {_ENOUGH} events expected to pass and {_ENOUGH} to fail in every bin, "
    "which does not hold in {place}. Use wider bins or `toys`."
)


@dataclass(frozen=True)
class FitTest:
    """The test that follows a fit, to the data and to each toy alike.

    `method` is that of `gof`. With `shape_only` the total came from the data, so the test
    estimates it again. `is_free` marks the fitted parameters, the total among them.
    """

    method: str
    shape_only: bool
    is_free: Bools

    @classmethod
    def for_cost(cls, cost: str, *, shape_only: bool, is_free: Bools) -> FitTest:
        """A cost that was asked for by name is tested by its own minimum, if it is a statistic."""
        if cost in ("corr", "corr0"):
            cost = "corr" if shape_only else "corr0"
        return cls("auto" if cost == "quasi-poisson" else cost, shape_only, is_free)

    def __call__(self, problem: FitProblem, minimum: Minimum) -> Result:
        """Test the curve at this minimum. A failed fit gets no p-value."""
        target, expected = problem.target, problem.expected(minimum.values)
        if target.trials is None:
            result = self._of_histogram(problem, minimum, expected)
        else:
            result = test_efficiency(target, target.trials, expected, free=int(self.is_free.sum()))
            result = result if result.ndf > 0 else without_pvalue(result, _NO_FREEDOM)
        return without_pvalue(result, minimum.failure) if minimum.failure else result

    def _of_histogram(self, problem: FitProblem, minimum: Minimum, expected: Floats) -> Result:
        target, yields = problem.target, np.nan_to_num(expected).ravel()
        jacobian = problem.jacobian(minimum.values, minimum.steps * self.is_free)
        derivatives = [target.region.spread(row, 0.0) for row in jacobian[self.is_free]]
        inputs = prepare_inputs(
            target.data,
            yields,
            total=None if self.shape_only else yields.sum(),
            ddof=len(derivatives) - (self.shape_only and target.total is None),
            mask=None if target.region.inside.all() else ~target.region.inside,
            derivatives=np.reshape(derivatives, (-1, yields.size)),
        )
        method = METHODS[self.method]
        result = result_of(method, inputs, run_test(method, inputs.sample))
        notes = tuple(_for_a_fit(map(as_note, result.notes), problem.model))
        if self.method == "auto" and target.events < _FEW_SIGNED_EVENTS and _cancels(target):
            notes = (*notes, _FEW_SIGNED)
        return replace(result, data=target.data, expected=expected, notes=notes)


def _cancels(target: FitTarget) -> bool:
    return bool(cancelling(target.sumw, target.data.sumw2[target.region.inside]).any())


def _for_a_fit(notes: Iterable[Note], model: CurveModel) -> Iterator[Note]:
    """The notes of `gof`, with the remedies that `fit` has."""
    for note in notes:
        if note.code == "flow-left-out" and model.needs_finite_range:
            yield Note(note.code, Severity.DETAIL, "{note}", note=note)
        elif note.code != "masked-bins":  # the fit says which bins it uses
            yield note.spelled(lambda argument: argument.replace("method='auto'", "cost='auto'"))


def with_notes(result: Result, *notes: str) -> Result:
    """The same result with these notes in place of its own, and the status that they imply."""
    doubtful = any(as_note(note).severity.casts_doubt for note in notes)
    status = "untestable" if np.isnan(result.pvalue) else "doubtful" if doubtful else "ok"
    return replace(result, notes=notes, status=status)


def without_pvalue(result: Result, why: Note) -> Result:
    """The same result as untestable. Of its notes, those on the input remain."""
    return replace(
        result,
        statistic=np.nan,
        ndf=0,
        pvalue=np.nan,
        log10_pvalue=np.nan,
        status="untestable",
        notes=(why, *result.data.notes),
        heuristic=Heuristic(np.nan, 0, np.nan),
        components={},
        window=None,
        published=None,
    )


def test_efficiency(target: FitTarget, trials: Binned, expected: Floats, *, free: int) -> Result:
    """For counts the statistic is the minimum of the cost. For weights it is Pearson's χ²."""
    region = target.region
    passed, failed = passed_and_failed(target.data, trials, region)
    tried = passed[0] + failed[0]
    used = tried > 0
    f = divide(expected.ravel()[region.inside], tried, used)
    fractions, scales = np.stack([f, 1 - f]), scales_of_passed_and_failed(target, trials)
    excess = passed[0] - f * tried
    if target.cost == "quasi-binomial":
        # The excess is (1 - f) passed - f failed, whose two terms are independent.
        variance = tried * (scales * fractions * fractions[::-1] ** 2).sum(0)
        terms = divide(excess**2, variance, excess != 0)
    else:
        terms = target.objective.terms(f)
    statistic, ndf = float(terms[used].sum()), int(used.sum()) - free
    log_pvalue = float(chi2_logsf(statistic, ndf))
    residuals = np.where(used, np.sign(excess) * np.sqrt(terms), np.nan)
    notes = []
    if (sparse := used & (tried * fractions / scales < _ENOUGH).any(0)).any():
        place = target.locate(sparse)
        notes.append(Note("validity-rule", Severity.APPROXIMATION, _SPARSE, place=place))
    return Result(
        statistic=statistic,
        ndf=ndf,
        pvalue=np.exp(log_pvalue),
        log10_pvalue=log_pvalue / np.log(10),
        method=target.cost,
        hypothesis="efficiency",
        status="doubtful" if notes else "ok",
        notes=(*notes, *target.data.notes),
        heuristic=_usual_chi2(passed, failed, excess, free),
        residuals=region.spread(residuals, np.nan).reshape(target.data.shape),
        expected=expected,
        data=target.data,
        n=round(tried.sum() / target.unit) if target.is_unweighted else None,
        n_source="the sum of the total histogram" if target.is_unweighted else "",
    )


def scales_of_passed_and_failed(target: FitTarget, trials: Binned) -> Floats:
    """The weight scale φ in each bin, stacked for the events that pass and those that fail."""
    parts = passed_and_failed(target.data, trials, target.region)
    if target.is_unweighted:
        return np.full((2, parts[0].shape[1]), target.unit)
    filled = [part if part[0].any() else parts[0] + parts[1] for part in parts]
    return np.stack([weight_scales(w, v, target.region) for w, v in filled])


def _usual_chi2(passed: Floats, failed: Floats, excess: Floats, free: int) -> Heuristic:
    """The χ² with each bin's observed binomial error, over the bins where that is not 0."""
    spread = passed[1] * failed[0] ** 2 + failed[1] * passed[0] ** 2
    statistic = divide((excess * (passed[0] + failed[0])) ** 2, spread, spread > 0).sum()
    ndf = int((spread > 0).sum()) - free
    if ndf <= 0:
        return Heuristic(np.nan, 0, np.nan)
    return Heuristic(statistic, ndf, np.exp(chi2_logsf(statistic, ndf)))
