"""Starting values for the built-in models.

The background is fitted first, alone. Each peak is then tried on the most significant excesses
over what has been fitted so far, and stays where the cost ends lowest.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from histgof._util.arrays import Floats
from histgof.fitting.components import Component
from histgof.fitting.coordinates import Coordinates
from histgof.fitting.minimum import approach
from histgof.fitting.parameters import Parameters
from histgof.fitting.problem import FitProblem, ImpossibleModelError

_EXCESSES_TRIED = 3
# A Gaussian peak on a flat background is most significant in a window this many sigmas wide.
_WINDOW_IN_SIGMAS = 2.8
_IN_WINDOW = 0.84  # the fraction of the peak that such a window holds


def search(problem: FitProblem, parameters: Parameters) -> Parameters:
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


def _without(peaks: list[Component], parameters: Parameters) -> Parameters:
    """The same parameters with these peaks switched off."""
    off = {peak.yield_name: 0.0 for peak in peaks}
    held = (*parameters.fixed, *off, *(name for peak in peaks for name in peak.parameters.values()))
    limits = {name: pair for name, pair in parameters.limits.items() if name not in off}
    return replace(parameters, start=parameters.start | off, fixed=held, limits=limits)


def _best(problem: FitProblem, starts: list[Parameters]) -> Parameters | None:
    """The lowest point that Minuit reaches from any of these, unless all are impossible."""
    reached = []
    for start in {tuple(start.values): start for start in starts}.values():
        with suppress(ImpossibleModelError):
            problem.cost(start.values)
            reached.append(approach(problem, start))
    return min(reached, key=lambda end: problem(end.values), default=None)


def _placed(
    peak: Component, parameters: Parameters, centre: float, width: float, content: float
) -> Parameters:
    sigma = width / _WINDOW_IN_SIGMAS
    by_role = {"mu": centre, "sigma": sigma, "width": sigma}
    guesses = {name: by_role[role] for role, name in peak.parameters.items() if role in by_role}
    return parameters.guessing(guesses | {peak.yield_name: content / _IN_WINDOW})


def _tails(peak: Component, parameters: Parameters) -> list[Parameters]:
    """A Crystal Ball is tried with its tail on either side, since no fit moves it across."""
    if (alpha := peak.parameters.get("alpha")) is None:
        return [parameters]
    return [parameters, parameters.guessing({alpha: -parameters.start[alpha]})]


def _windows(problem: FitProblem, fitted: Parameters) -> Floats:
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
