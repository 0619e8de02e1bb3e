"""Where a fit starts: what sets the size of the model, and starting values for built-in ones.

The background is fitted first, alone. Each peak is then tried on the most significant excesses
over what has been fitted so far, and stays where the cost ends lowest.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from histgof._util.arrays import Floats
from histgof.errors import InputError
from histgof.fitting.minimiser import Coordinates, approach
from histgof.fitting.model import Curve, CurveModel
from histgof.fitting.parameters import FitParameters, read_parameters
from histgof.fitting.problem import TOTAL, FitProblem, ImpossibleModelError
from histgof.fitting.shapes import CurveTerm
from histgof.fitting.target import FitTarget
from histgof.notes import Note, Severity

_PROBES = 512
_RELATIVE_STEP = 1e-3
_MOST_SHRINKS = 8
_VISIBLE = 1e-5  # of the peak; below it, differences of a CDF are mostly rounding
_EXACT = 1e-6

_EXCESSES_TRIED = 3
# A Gaussian peak on a flat background is most significant in a window this many sigmas wide.
_WINDOW_IN_SIGMAS = 2.8
_IN_WINDOW = 0.84  # the fraction of the peak that such a window holds


@dataclass(frozen=True)
class FitSetup:
    """A fit that is ready to run. Unless `total_from_data`, its test covers the rate too."""

    problem: FitProblem
    parameters: FitParameters
    total_from_data: bool
    notes: tuple[Note, ...] = ()


def set_up(
    target: FitTarget, model: CurveModel, normalize: bool | None, given: dict[str, Any]
) -> FitSetup:
    """Normalise the model unless it has a free amplitude. `given` is start, fixed and limits."""
    normalised = TOTAL not in model.parameters if normalize is None else normalize
    problem = FitProblem(target, model, normalize=normalised)
    parameters = read_parameters(problem, **given)
    if target.trials is not None:
        if normalize:
            raise InputError("The model of an efficiency is never normalised. Leave normalize out.")
        return FitSetup(problem, parameters, total_from_data=False)

    if model.needs_finite_range and parameters.guessed:
        parameters = search_start(problem.with_barrier(), parameters)
    if model.is_sum:
        held = [c.yield_name for c in model.components if c.yield_name in parameters.fixed]
        return FitSetup(problem, parameters, not any(parameters.start[name] for name in held))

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
        return FitSetup(
            problem, parameters, from_data, (_IGNORED,) if ignores_fixed_amplitude else ()
        )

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
    return FitSetup(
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


def _scaled_to_data(
    problem: FitProblem, parameters: FitParameters, direction: Floats
) -> FitParameters:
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


def search_start(problem: FitProblem, parameters: FitParameters) -> FitParameters:
    """Improve the starting values that the user left out."""
    components = problem.model.components
    # Peaks whose position is given come first, so that no other takes their place.
    waiting = sorted(
        (c for c in components if c.is_peak), key=lambda c: c.parameters["mu"] in parameters.guessed
    )
    backgrounds = len(waiting) < len(components)
    first = None if backgrounds else waiting.pop(0)
    starts = _tails(first, parameters) if first else [parameters]
    fitted = _best(problem, [_without(waiting, start) for start in starts])
    while fitted and waiting:
        peak = waiting.pop(0)
        names = (*peak.parameters.values(), peak.yield_name)
        restored = replace(parameters, start=fitted.start | {n: parameters.start[n] for n in names})
        mu = peak.parameters["mu"]
        allowed = parameters.limits.get(mu, (-np.inf, np.inf))
        allowed = (
            allowed if mu in parameters.guessed else (parameters.start[mu], parameters.start[mu])
        )
        excesses = _strongest(_windows(problem, fitted), allowed)
        placed = [_placed(peak, restored, *excess) for excess in excesses]
        starts = [start for each in placed or [restored] for start in _tails(peak, each)]
        fitted = _best(problem, [_without(waiting, start) for start in starts])
    return parameters.at(fitted.values) if fitted else parameters


def _without(peaks: list[CurveTerm], parameters: FitParameters) -> FitParameters:
    """The same parameters with these peaks switched off."""
    off = {peak.yield_name: 0.0 for peak in peaks}
    held = (*parameters.fixed, *off, *(name for peak in peaks for name in peak.parameters.values()))
    limits = {name: pair for name, pair in parameters.limits.items() if name not in off}
    return replace(parameters, start=parameters.start | off, fixed=held, limits=limits)


def _best(problem: FitProblem, starts: list[FitParameters]) -> FitParameters | None:
    """The lowest point that Minuit reaches from any of these, unless all are impossible."""
    reached = []
    for start in {tuple(start.values): start for start in starts}.values():
        with suppress(ImpossibleModelError):
            problem.cost(start.values)
            reached.append(approach(problem, start))
    return min(reached, key=lambda end: problem(end.values), default=None)


def _placed(
    peak: CurveTerm, parameters: FitParameters, centre: float, width: float, content: float
) -> FitParameters:
    sigma = width / _WINDOW_IN_SIGMAS
    by_role = {"mu": centre, "sigma": sigma, "width": sigma}
    guesses = {name: by_role[role] for role, name in peak.parameters.items() if role in by_role}
    return parameters.guessing(guesses | {peak.yield_name: content / _IN_WINDOW})


def _tails(peak: CurveTerm, parameters: FitParameters) -> list[FitParameters]:
    """A Crystal Ball is tried with its tail on either side, since no fit moves it across."""
    if (alpha := peak.parameters.get("alpha")) is None:
        return [parameters]
    return [parameters, parameters.guessing({alpha: -parameters.start[alpha]})]


def _windows(problem: FitProblem, fitted: FitParameters) -> Floats:
    """The significance, centre, width and content of the excess in windows of all sizes, as rows.

    What a change of the parameters fitted so far could explain is taken out of each window. The
    content is at least its own error, since a peak with no yield has no position to fit.
    """
    target, expected = problem.target, problem.clipped(fitted.values)
    observed = target.sumw / target.unit
    edges, kept = target.region.edges[0], target.region.kept
    low, high = edges[:-1][kept], edges[1:][kept]
    # Errors from between model and data stay finite where the model so far expects nothing.
    between = np.maximum((expected + observed) / 2, observed[observed > 0].min() / 2)
    precision = np.sqrt(target.objective.curvature(between))
    steps = Coordinates.around(problem, fitted).steps * fitted.is_free
    jacobian = problem.jacobian(fitted.values, steps) * steps[:, None] * precision
    explained = linalg.orth(np.nan_to_num(jacobian.T))
    pulls = (observed - expected) * precision
    pulls -= explained @ (explained.T @ pulls)

    flat = (high - low) * precision  # the pulls of a unit of content per unit of x
    terms = np.column_stack([flat * pulls, flat**2, flat[:, None] * explained])
    running = np.concatenate([np.zeros_like(terms[:1]), terms.cumsum(0)])
    windows = []
    for size in np.unique(np.geomspace(1, max(len(low) // 2, 1), 16).astype(int)):
        sums = running[size:] - running[:-size]
        information = sums[:, 1] - (sums[:, 2:] ** 2).sum(1)
        start, stop = low[: len(sums)], high[size - 1 :]
        significance = sums[:, 0] / np.sqrt(information)
        content = np.maximum(significance, 1) / np.sqrt(information) * (stop - start) * target.unit
        content = np.minimum(content, target.sumw.sum())
        windows.append(np.column_stack([significance, (start + stop) / 2, stop - start, content]))
    return np.concatenate(windows)


def _strongest(windows: Floats, allowed: tuple[float, float]) -> Iterator[Floats]:
    """The centre, width and content of the best few windows that differ in place or in size."""
    significance, centre, width, _ = windows.T
    left = np.isfinite(windows).all(1) & (np.abs(np.clip(centre, *allowed) - centre) <= width / 2)
    highest = significance[left].max(initial=-np.inf)
    left &= significance >= min(highest, highest / 2)
    for _ in range(_EXCESSES_TRIED):
        if left.any():
            best = np.where(left, significance, -np.inf).argmax()
            yield windows[best, 1:]
            near = np.abs(centre - centre[best]) < np.maximum(width, width[best])
            left &= ~near | (width > 4 * width[best]) | (width < width[best] / 4)
