"""What a user should know about a fit, besides its test."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from histgof._util.arrays import Floats
from histgof.fitting.parameters import Parameters
from histgof.fitting.problem import FitProblem, conditional_errors, shifted
from histgof.fitting.shapes import SHAPES
from histgof.notes import Note, Severity

_FEW_EVENTS = 50
_WEAK_PEAK = 4  # standard errors; a search of a hundred positions often finds 3 in pure noise


def on_setup(problem: FitProblem) -> Iterator[Note]:
    """Remarks on the weights, the cost, the bins and the model."""
    target, region = problem.target, problem.target.region
    if not target.is_unweighted and target.events < _FEW_EVENTS:
        yield Note("rough-errors", Severity.REMARK, _ROUGH_ERRORS, events=target.events)
    if not target.is_unweighted and target.objective.noise is None:
        yield Note("biased-cost", Severity.REMARK, _BIASED_COST, cost=target.cost)
    if not region.inside.all():
        yield Note("fit-range", Severity.REMARK, _RANGE, bins=region.inside.sum(), region=region)
    if not target.data.axes:
        yield Note("no-edges", Severity.REMARK, _NO_EDGES)
    for family in dict.fromkeys(component.family for component in problem.model.components):
        if family in SHAPES and SHAPES[family].note:
            yield Note("shape-as-printed", Severity.REMARK, SHAPES[family].note)


def on_peaks(problem: FitProblem, fitted: Parameters, covariance: Floats) -> Iterator[Note]:
    """A remark on each peak that was free to move, and may have settled on a fluctuation."""
    errors = dict(zip(fitted.start, np.sqrt(np.diag(covariance)), strict=True))
    for peak in problem.model.components if problem.model.is_sum else ():
        moves = peak.is_peak and peak.parameters["mu"] not in fitted.fixed
        if moves and abs(fitted.start[peak.yield_name]) < _WEAK_PEAK * errors[peak.yield_name]:
            yield Note("weak-peak", Severity.REMARK, _WEAK, name=peak.yield_name)


def on_gaps(
    problem: FitProblem, values: Floats, covariance: Floats
) -> tuple[dict[str, float], list[Note]]:
    """What the curve predicts between sidebands or in masked bins, as estimates and as a note."""
    if problem.target.region.kept.all() or problem.target.trials or np.isnan(covariance).any():
        return {}, []
    gradient = np.zeros(len(values))
    for index, step in enumerate(0.01 * conditional_errors(covariance)):
        if step:
            up, down = (problem.in_gaps(shifted(values, index, x)) for x in (step, -step))
            gradient[index] = (up - down) / (2 * step)
    expected, error = problem.in_gaps(values), float(np.sqrt(gradient @ covariance @ gradient))
    template = _GAPS + " The yields include these bins." * problem.model.is_sum
    decimals = max(1 - int(np.floor(np.log10(error))), 0) if 0 < error < np.inf else 3
    rounded = f"{expected:.{decimals}f} ± {error:.{decimals}f}"
    note = Note("gap-yield", Severity.REMARK, template, expected=rounded)
    return {"gap_yield": expected, "gap_yield_error": error}, [note]


_ROUGH_ERRORS = (
    "The weights amount to {events:.0f} effective events. "
    f"With under {_FEW_EVENTS}, errors are only rough."
)
_BIASED_COST = (
    "'{cost}' weights each bin by its own errors, which biases the fit unless bins are well "
    "filled. `cost='auto'` does not."
)
_RANGE = "The fit uses the {bins} bins in {region}."
_NO_EDGES = "The bins have no edges, so x is the bin's index, from 0."
_WEAK = (
    f"{{name}} is within {_WEAK_PEAK} errors of 0 and the peak was free to move, so it may be a "
    "fluctuation. To test for a peak, fit the background alone."
)
_GAPS = "In the bins left out between the fitted ones, the curve predicts {expected}."
