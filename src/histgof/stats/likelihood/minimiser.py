"""Minimise the deviance of many data sets at once.

Fisher scoring settles most fits in a few steps. It knows nothing of the kinks where a template
meets its floor, so the fits that it leaves go on with BFGS, which learns the curvature.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.stats.likelihood.likelihood import NUMBERS_AT_ONCE, Likelihood, Observations, Point
from histgof.stats.likelihood.steps import (
    bounded_step,
    dense_solver,
    information,
    scoring_step,
    stiffness,
)

_SCORING_STEPS, _BFGS_STEPS = 30, 400
_MOST_STARTS, _MOST_ROUNDS = 24, 6
_ROUGH, _FINE = 1e-3, 1e-7  # tolerances of the deviance
_DISTINCT = 0.005  # the least difference between two minima


class Minimum(NamedTuple):
    """Where the search ended, for each data set."""

    values: Floats
    deviance: Floats
    converged: Bools

    def take(self, row: int) -> Minimum:
        """That of one data set."""
        return Minimum(self.values[[row]], self.deviance[[row]], self.converged[[row]])


def minimise(
    likelihood: Likelihood, data: Observations, start: Floats, tolerance: float
) -> Minimum:
    """The minimum next to `start`, to within about `tolerance` of the deviance."""
    found = _score(likelihood, data, start, tolerance)
    left = np.flatnonzero(~found.converged & np.isfinite(found.deviance))
    at_once = max(NUMBERS_AT_ONCE // max(len(likelihood.parameters), 1) ** 2, 1)
    for first in range(0, len(left), at_once):
        rows = left[first : first + at_once]
        again = _bfgs(likelihood, data.take(rows), found.values[rows], tolerance)
        found.values[rows], found.deviance[rows], found.converged[rows] = again
    return found


def lowest_minimum(likelihood: Likelihood, data: Observations) -> tuple[Minimum, Minimum]:
    """For one data set: the lowest minimum that is found, and the one next to the start values.

    A systematic whose two variations go the same way can make several minima. So the search also
    begins at other points within the constraints, which are the same every time.
    """
    limits = likelihood.parameters
    nearest = lowest = minimise(likelihood, data, limits.start, _FINE)
    if not likelihood.has_asymmetries:
        return lowest, nearest
    rng, count = np.random.default_rng(0), min(likelihood.rows_at_once, _MOST_STARTS)
    copies = data.take(np.zeros(count, dtype=np.intp))
    spread = np.where(limits.gaussian, limits.sigma_above, 0)
    for _ in range(_MOST_ROUNDS):
        # Each start has some parameters on the other side of their measurement.
        turned = limits.gaussian & (rng.random((count, len(limits))) < 0.25)
        centres = np.where(turned, 2 * limits.observed - lowest.values, lowest.values)
        found = _score(likelihood, copies, rng.normal(centres, 0.5 * spread), _ROUGH)
        best = found.take(int(found.deviance.argmin()))
        if lowest.converged[0] and best.deviance[0] > lowest.deviance[0] - _ROUGH:
            break
        best = minimise(likelihood, data, best.values, _FINE)
        if not best.deviance[0] <= lowest.deviance[0] + _ROUGH:
            break
        lowest = best
    distinct = nearest.converged[0] and nearest.deviance[0] > lowest.deviance[0] + _DISTINCT
    return lowest, nearest if distinct else lowest


def _score(likelihood: Likelihood, data: Observations, start: Floats, tolerance: float) -> Minimum:
    """Fisher scoring, with Levenberg's damping.

    With many events the minimum lies in a narrow, curved valley, and a good step along it ends on
    its wall. So a step that goes uphill gets a second one to come down, before it is taken back.
    """
    limits, rows = likelihood.parameters, np.arange(len(data.counts))
    values = np.broadcast_to(start, (len(rows), len(limits)))
    best = Minimum(values.copy(), np.full(len(rows), np.inf), np.zeros(len(rows), dtype=bool))
    force, from_best = np.zeros(data.counts.shape), np.zeros(values.shape)
    damping, promised, misses = np.zeros((3, len(rows)))
    allowed = np.zeros(data.counts.shape, dtype=bool)
    for count in range(_SCORING_STEPS):
        values = np.clip(values, limits.lower, limits.upper)
        point = Point(likelihood, values, data.take(rows), force)
        allowed = allowed if count else _starved(point)
        trapped = (_starved(point) & ~allowed[rows]).any(axis=1)
        fall = np.where(trapped, -np.inf, best.deviance[rows] - point.deviance)
        better = fall > 0
        best.values[rows[better]] = values[better]
        best.deviance[rows[better]] = point.deviance[better]
        misses = np.where(better, 0, misses + 1)
        damping = np.where(fall > promised / 4, damping / 3, 2 * damping + 0.5)

        move, gain = scoring_step(point, damping)
        done = (gain * (1 + damping) < tolerance) & (fall > -tolerance)
        best.converged[rows[done]] = True
        if done.all():
            break
        onward = better | ((misses % 2 == 1) & np.isfinite(gain + fall))
        shrink = np.where(onward, 1, 1 / 3)
        from_best = np.where(better[:, None], move, from_best * shrink[:, None])
        promised = np.where(better, gain, promised * shrink)
        values = np.where(onward[:, None], values + move, best.values[rows] + from_best)
        force = np.where(onward[:, None], point.force_after(move), force)
        rows, state = rows[~done], (values, force, from_best, damping, promised, misses)
        values, force, from_best, damping, promised, misses = (x[~done] for x in state)
    return best


def _bfgs(likelihood: Likelihood, data: Observations, start: Floats, tolerance: float) -> Minimum:
    """BFGS, beginning with Fisher's information. It also learns from steps that it takes back."""
    limits, rows = likelihood.parameters, np.arange(len(start))
    point = Point(likelihood, start, data)
    best = Minimum(start.copy(), point.deviance.copy(), np.zeros(len(rows), dtype=bool))
    hessian, gradient = information(point, stiffness(point)), point.gradient
    length: Floats = np.ones(len(rows))
    allowed = _starved(point)
    for _ in range(_BFGS_STEPS):
        solver = dense_solver(hessian, gradient)
        move, gain = bounded_step(solver, limits, best.values[rows], gradient)
        done = gain < tolerance
        best.converged[rows[done]] = True
        if (done := done | np.isnan(gain)).all():
            break
        rows = rows[~done]
        hessian, gradient, move, length = (x[~done] for x in (hessian, gradient, move, length))
        move = move * length[:, None]
        values = np.clip(best.values[rows] + move, limits.lower, limits.upper)
        point = Point(likelihood, values, data.take(rows))
        # The slope far up a wall says little of the curvature near the minimum.
        trapped = (_starved(point) & ~allowed[rows]).any(axis=1)
        near = ~trapped & (point.deviance < best.deviance[rows] + 3)
        hessian[near] += _bfgs_update(hessian[near], move[near], (point.gradient - gradient)[near])
        better = near & (point.deviance < best.deviance[rows])
        best.values[rows[better]] = values[better]
        best.deviance[rows[better]] = point.deviance[better]
        gradient = np.where(better[:, None], point.gradient, gradient)
        length = np.minimum(length * np.select([better, near], [3, 0.7], 0.25), 1)
    return best


def _starved(point: Point) -> Bools:
    """Bins with events that expect next to none. On its floor the deviance is flat: a trap."""
    return point.likelihood.used & (point.profile.expected < 1e-5 * point.data.counts)


def _bfgs_update(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """What a `change` of the gradient adds to the Hessian, damped as Powell does to keep it > 0."""
    foreseen = (hessian @ move[:, :, None])[:, :, 0]
    assumed, seen = ((x * move).sum(axis=1, keepdims=True) for x in (foreseen, change))
    weight = np.where(seen < 0.2 * assumed, 0.8 * assumed / (assumed - seen), 1)
    change = weight * change + (1 - weight) * foreseen
    new = change / np.sqrt((change * move).sum(axis=1, keepdims=True))
    old = foreseen / np.sqrt(assumed)
    update = np.stack([new, old], axis=2) @ np.stack([new, -old], axis=1)
    return np.where(np.isfinite(new + old).all(axis=1)[:, None, None], update, 0)
