"""Test a fitted curve, with the degrees of freedom lowered by its free parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.fitting import efficiency
from histgof.fitting.minimum import Minimum
from histgof.fitting.model import Model
from histgof.fitting.problem import FitProblem
from histgof.fitting.target import Target
from histgof.inference.goodness import result_of
from histgof.inference.inputs import prepare_inputs
from histgof.notes import Note, Severity, as_note
from histgof.result import Heuristic, Result
from histgof.stats.core.weight_scales import cancelling
from histgof.stats.methods import METHODS
from histgof.stats.run.one_sample import run_test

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
            result = efficiency.judge(target, target.trials, expected, free=int(self.is_free.sum()))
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


def _cancels(target: Target) -> bool:
    return bool(cancelling(target.sumw, target.data.sumw2[target.region.inside]).any())


def _for_a_fit(notes: Iterable[Note], model: Model) -> Iterator[Note]:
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
