"""Test a fitted curve or efficiency, with the degrees of freedom lowered by its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.adapters.conversion import FLOW_CODE
from histgof.adapters.layout import ReadingOptions
from histgof.binned import Binned
from histgof.fitting.minimiser import Minimum
from histgof.fitting.model import CurveModel
from histgof.fitting.problem import FitProblem
from histgof.fitting.target import FitTarget, passed_and_failed, weight_scales
from histgof.inference.goodness import draft_of, prepare_inputs
from histgof.notes import Note, Severity, as_note
from histgof.result.building import ResultDraft
from histgof.stats.methods import METHODS
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.rows import divide
from histgof.stats.running import MASKED
from histgof.stats.sample import cancelling

# The cost for negative weights hardly sees bins that expect under half an effective event. With
# few events the fit can then miss the tails, and the test rejects a true model for it.
_FEW_SIGNED_EVENTS = 100
_FEW_SIGNED = Finding(
    "few-signed-events",
    Severity.APPROXIMATION,
    f"With negative weights and under {_FEW_SIGNED_EVENTS} effective events, a fit can miss the "
    "tails, which makes the p-value too low. Use `toys` with the event weights as `weights=`.",
)
_NO_FREEDOM = Note("no-freedom", Severity.FAILURE, "No degrees of freedom are left for a test.")

_ENOUGH = 5
_SPARSE = Finding(
    "validity-rule",
    Severity.APPROXIMATION,
    f"This test needs {_ENOUGH} events expected to pass and {_ENOUGH} to fail in every bin, "
    "which does not hold in {bins}. Use wider bins or `toys`.",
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

    def __call__(self, problem: FitProblem, minimum: Minimum) -> ResultDraft:
        """Test the curve at this minimum. A failed fit gets no p-value."""
        target, expected = problem.target, problem.expected(minimum.values)
        if target.trials is None:
            draft = self._of_histogram(problem, minimum, expected)
        else:
            draft = _of_efficiency(target, target.trials, expected, free=int(self.is_free.sum()))
            draft = draft if draft.outcome.ndf[0] > 0 else without_pvalue(draft, _NO_FREEDOM)
        return without_pvalue(draft, minimum.failure) if minimum.failure else draft

    def _of_histogram(self, problem: FitProblem, minimum: Minimum, expected: Floats) -> ResultDraft:
        target, yields = problem.target, np.nan_to_num(expected).ravel()
        jacobian = problem.jacobian(minimum.values, minimum.steps * self.is_free)
        derivatives = [target.region.spread(row, 0.0) for row in jacobian[self.is_free]]
        inputs = prepare_inputs(
            target.data,
            yields,
            ReadingOptions(mask=None if target.region.inside.all() else ~target.region.inside),
            total=None if self.shape_only else yields.sum(),
            ddof=len(derivatives) - (self.shape_only and target.total is None),
            derivatives=np.reshape(derivatives, (-1, yields.size)),
        )
        draft = draft_of(METHODS[self.method], inputs)
        findings = [*_with_remedies_of_fit(draft.outcome.findings)]
        if self.method == "auto" and target.events < _FEW_SIGNED_EVENTS and _cancels(target):
            findings.append(_FEW_SIGNED.at(np.array([True])))
        return replace(
            draft,
            outcome=replace(draft.outcome, findings=tuple(findings)),
            data=target.data,
            expected=expected,
            notes=tuple(_for_a_fit(as_note(note), problem.model) for note in draft.notes),
            n_source=None if inputs.data.n_source == target.data.n_source else inputs.data.n_source,
        )


def _cancels(target: FitTarget) -> bool:
    return bool(cancelling(target.sumw, target.data.sumw2[target.region.inside]).any())


def _with_remedies_of_fit(findings: Iterable[Finding]) -> Iterator[Finding]:
    for finding in findings:
        if finding.code != MASKED.code:  # the fit says which bins it uses
            yield replace(finding, text=finding.text.replace("method='auto'", "cost='auto'"))


def _for_a_fit(note: Note, model: CurveModel) -> Note:
    """A note on the input. That on flow bins is no help to a model that cannot take them."""
    if note.code == FLOW_CODE and model.needs_finite_range:
        return Note(note.code, Severity.DETAIL, "{note}", note=note.without_advice())
    return note


def without_pvalue(draft: ResultDraft, why: Note) -> ResultDraft:
    """The same as untestable. Of its notes, those on the input remain."""
    return replace(draft.without(np.array([True])), notes=(why, *draft.data.notes))


def _of_efficiency(
    target: FitTarget, trials: Binned, expected: Floats, *, free: int
) -> ResultDraft:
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
    residuals = np.where(used, np.sign(excess) * np.sqrt(terms), np.nan)
    sparse = used & (tried * fractions / scales < _ENOUGH).any(0)
    return ResultDraft(
        outcome=Outcome.of_one(
            terms[used].sum(),
            used.sum() - free,
            residuals=region.spread(residuals, np.nan)[None],
            findings=(_SPARSE.at(region.spread(sparse, 0.0)[None] > 0),),
        ),
        data=target.data,
        method=target.cost,
        hypothesis="efficiency",
        usual=_usual_chi2(passed, failed, excess, free),
        usual_hypothesis="",
        expected=expected,
        notes=target.data.notes,
    )


def events_of_efficiency(target: FitTarget) -> dict[str, Any]:
    """The `n` and `n_source` of an efficiency of counts, which are those of all its trials."""
    if target.trials is None or not target.is_unweighted:
        return {}
    trials = target.trials.sumw[target.region.inside].sum()
    return {"n": round(trials / target.unit), "n_source": "the sum of the total histogram"}


def scales_of_passed_and_failed(target: FitTarget, trials: Binned) -> Floats:
    """The weight scale φ in each bin, stacked for the events that pass and those that fail."""
    parts = passed_and_failed(target.data, trials, target.region)
    if target.is_unweighted:
        return np.full((2, parts[0].shape[1]), target.unit)
    filled = [part if part[0].any() else parts[0] + parts[1] for part in parts]
    return np.stack([weight_scales(w, v, target.region) for w, v in filled])


def _usual_chi2(passed: Floats, failed: Floats, excess: Floats, free: int) -> Outcome:
    """The χ² with each bin's observed binomial error, over the bins where that is not 0."""
    spread = passed[1] * failed[0] ** 2 + failed[1] * passed[0] ** 2
    statistic = divide((excess * (passed[0] + failed[0])) ** 2, spread, spread > 0).sum()
    ndf = int((spread > 0).sum()) - free
    return Outcome.of_one(statistic, ndf) if ndf > 0 else Outcome.of_one(np.nan, 0)
