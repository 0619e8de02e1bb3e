"""Decide what sets the size of the model: a fitted total, a given one, or its own amplitude."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.errors import InputError
from histgof.fitting.curve import Curve
from histgof.fitting.model import Model
from histgof.fitting.parameters import Parameters, read_parameters
from histgof.fitting.problem import TOTAL, FitProblem, ImpossibleModelError
from histgof.fitting.starting import search
from histgof.fitting.target import Target
from histgof.notes import Note, Severity

_PROBES = 512
_RELATIVE_STEP = 1e-3
_MOST_SHRINKS = 8
_VISIBLE = 1e-5  # of the peak; below it, differences of a CDF are mostly rounding
_EXACT = 1e-6


@dataclass(frozen=True)
class Setup:
    """A fit that is ready to run. Unless `total_from_data`, its test covers the rate too."""

    problem: FitProblem
    parameters: Parameters
    total_from_data: bool
    notes: tuple[Note, ...] = ()


def set_up(target: Target, model: Model, normalize: bool | None, given: dict[str, Any]) -> Setup:
    """Normalise the model unless it has a free amplitude. `given` is start, fixed and limits."""
    normalised = TOTAL not in model.parameters if normalize is None else normalize
    problem = FitProblem(target, model, normalize=normalised)
    parameters = read_parameters(problem, **given)
    if target.trials is not None:
        if normalize:
            raise InputError("The model of an efficiency is never normalised. Leave normalize out.")
        return Setup(problem, parameters, total_from_data=False)

    if model.needs_finite_range and parameters.guessed:
        parameters = search(problem.with_barrier(), parameters)
    if model.is_sum:
        held = [c.yield_name for c in model.components if c.yield_name in parameters.fixed]
        return Setup(problem, parameters, not any(parameters.start[name] for name in held))

    own = range(len(model.parameters))
    values, free = parameters.values[: len(own)], [i for i in parameters.free if i in own]
    if (direction := _scaling_direction(problem, values, free)) is None:
        ignores_fixed_amplitude = (
            normalize is None
            and normalised
            and len(free) < len(own)
            and _scaling_direction(problem, values, own) is not None
        )
        free_total = problem.fits_total and TOTAL not in parameters.fixed
        from_data = free_total or target.cost == "almeida-binomial"
        return Setup(problem, parameters, from_data, (_IGNORED,) if ignores_fixed_amplitude else ())

    involved = np.abs(direction) > 1e-4 * np.where(values == 0, 1, np.abs(values))
    names = " and ".join(model.parameters[i] for i in np.flatnonzero(involved))
    if normalize or target.total is not None or (problem.fits_total and TOTAL in parameters.fixed):
        raise InputError(
            f"model is scaled by {names}, but its total is set in another way too. "
            "Fix that parameter, or leave out total and normalize."
        )
    problem = FitProblem(target, model, normalize=False)
    parameters = _scaled_to_data(problem, read_parameters(problem, **given), direction)
    note = Note("own-amplitude", Severity.REMARK, _OWN_AMPLITUDE, names=names)
    return Setup(
        problem, parameters, total_from_data=True, notes=(note,) if normalize is None else ()
    )


def _scaling_direction(problem: FitProblem, values: Floats, among: Sequence[int]) -> Floats | None:
    """The change of the parameters `among` that doubles the model to first order, if one does.

    The model is probed on a fine grid, because a few parameters can scale any few bins.
    """
    model, bins = problem.model, problem.target.region.edges
    if model.function is None:
        return None
    points = round(_PROBES ** (1 / len(bins))) + 1
    finite = [edges[np.isfinite(edges)] for edges in bins]
    grid = tuple(np.linspace(edges[0], edges[-1], points) for edges in finite)
    probe = Curve(model.function, grid, cdf=model.cdf, integrate=model.cdf)
    base = probe(values.tolist())
    seen = np.isfinite(base) & (base > _VISIBLE * base[np.isfinite(base)].max(initial=0))
    if not among or seen.sum() <= len(among) + 1:
        return None
    steps = _RELATIVE_STEP * np.diag(np.where(values == 0, 1.0, np.abs(values)))[list(among)]
    for _ in range(_MOST_SHRINKS):
        changes = np.array(
            [probe((values + step).tolist())[seen] / base[seen] - 1 for step in steps]
        )
        # A step that wipes the model out would pass for a change of scale.
        if not (too_long := ~(np.abs(changes) < 0.5).all(1)).any():
            break
        steps[too_long] *= _RELATIVE_STEP
    changes[too_long] = 0
    sizes = np.maximum(np.abs(changes).max(1), 1e-12)
    mix = np.linalg.lstsq(changes.T / sizes, np.ones(seen.sum()))[0] / sizes
    return np.asarray(mix @ steps) if np.abs(mix @ changes - 1).max() < _EXACT else None


def _scaled_to_data(problem: FitProblem, parameters: Parameters, direction: Floats) -> Parameters:
    """Start the amplitude, be it a factor or an exponent, at the size of the data."""
    ratio = problem.target.sumw.sum() / np.nansum(problem.expected(parameters.values))
    best, lowest = parameters, np.inf
    for distance in (0.0, ratio - 1, np.log(ratio)):
        candidate = parameters.at(parameters.values + distance * direction)
        with suppress(ImpossibleModelError):
            if (cost := problem.cost(candidate.values)) < lowest:
                best, lowest = candidate, cost
    return best


_OWN_AMPLITUDE = (
    "The model is scaled by {names}, so no other total was fitted. "
    "It gives the sum of weights per unit of x."
)
_IGNORED = Note(
    "amplitude-ignored",
    Severity.REMARK,
    "The model was normalised, so its overall size plays no part. "
    "To let the fixed parameters set it, give `normalize=False`.",
)
