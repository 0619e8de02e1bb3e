"""Minimise the deviance of many data sets at once, by Newton steps that stay within the bounds.

Fisher scoring settles most fits in a few steps. It knows nothing of the kinks where a template
meets its floor, so the fits that it leaves go on with BFGS, which learns the curvature.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices
from histgof.prediction.description import Constraints
from histgof.prediction.likelihood import NUMBERS_AT_ONCE, Likelihood, LikelihoodPoint, Observations

_SCORING_STEPS, _BFGS_STEPS = 30, 400
_MOST_STARTS, _MOST_ROUNDS = 24, 6
_ROUGH, _FINE = 1e-3, 1e-7  # tolerances of the deviance
_DISTINCT = 0.005  # the least difference between two minima

# The step of some rows, given which parameters are pinned and how far those move.
Solver = Callable[[Indices | slice, Bools, Floats], Floats]

_RIDGE = 1e-10  # keeps the equations solvable where free parameters do the same, or nothing
_BOUNDS_ONE_BY_ONE, _MOST_BOUNDS = 4, 8


class Minima(NamedTuple):
    """Where the search ended, for each data set."""

    values: Floats
    deviance: Floats
    converged: Bools

    def take(self, row: int) -> Minima:
        """That of one data set."""
        return Minima(self.values[[row]], self.deviance[[row]], self.converged[[row]])


def minimise(likelihood: Likelihood, data: Observations, start: Floats, tolerance: float) -> Minima:
    """The minimum next to `start`, to within about `tolerance` of the deviance."""
    minima = _score(likelihood, data, start, tolerance)
    left = np.flatnonzero(~minima.converged & np.isfinite(minima.deviance))
    at_once = max(NUMBERS_AT_ONCE // max(len(likelihood.parameters), 1) ** 2, 1)
    for first in range(0, len(left), at_once):
        rows = left[first : first + at_once]
        again = _bfgs(likelihood, data.take(rows), minima.values[rows], tolerance)
        minima.values[rows], minima.deviance[rows], minima.converged[rows] = again
    return minima


def lowest_minimum(likelihood: Likelihood, data: Observations) -> tuple[Minima, Minima]:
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
        others = _score(likelihood, copies, rng.normal(centres, 0.5 * spread), _ROUGH)
        best = others.take(int(others.deviance.argmin()))
        if lowest.converged[0] and best.deviance[0] > lowest.deviance[0] - _ROUGH:
            break
        best = minimise(likelihood, data, best.values, _FINE)
        if not best.deviance[0] <= lowest.deviance[0] + _ROUGH:
            break
        lowest = best
    distinct = nearest.converged[0] and nearest.deviance[0] > lowest.deviance[0] + _DISTINCT
    return lowest, nearest if distinct else lowest


def _score(likelihood: Likelihood, data: Observations, start: Floats, tolerance: float) -> Minima:
    """Fisher scoring, with Levenberg's damping.

    With many events the minimum lies in a narrow, curved valley, and a good step along it ends on
    its wall. So a step that goes uphill gets a second one to come down, before it is taken back.
    """
    limits, rows = likelihood.parameters, np.arange(len(data.counts))
    values = np.broadcast_to(start, (len(rows), len(limits)))
    best = Minima(values.copy(), np.full(len(rows), np.inf), np.zeros(len(rows), dtype=bool))
    force, from_best = np.zeros(data.counts.shape), np.zeros(values.shape)
    damping, promised, misses = np.zeros((3, len(rows)))
    allowed = np.zeros(data.counts.shape, dtype=bool)
    for count in range(_SCORING_STEPS):
        values = np.clip(values, limits.lower, limits.upper)
        point = LikelihoodPoint(likelihood, values, data.take(rows), force)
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


def _bfgs(likelihood: Likelihood, data: Observations, start: Floats, tolerance: float) -> Minima:
    """BFGS, beginning with Fisher's information. It also learns from steps that it takes back."""
    limits, rows = likelihood.parameters, np.arange(len(start))
    point = LikelihoodPoint(likelihood, start, data)
    best = Minima(start.copy(), point.deviance.copy(), np.zeros(len(rows), dtype=bool))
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
        point = LikelihoodPoint(likelihood, values, data.take(rows))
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


def _starved(point: LikelihoodPoint) -> Bools:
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


class NewtonStep(NamedTuple):
    """A change of the parameters, and the fall of the deviance that it promises."""

    move: Floats
    gain: Floats


def scoring_step(point: LikelihoodPoint, damping: Floats) -> NewtonStep:
    """The step of Fisher scoring. `damping` shortens it most where the data say least."""
    scaled = point.scaled_jacobian
    precision = point.constraint_derivatives[1]
    diagonal = stiffness(point) + damping[:, None] * np.maximum(precision, _inverse_size(point))
    _, parameters, bins = scaled.shape
    if parameters <= bins:
        solver = dense_solver(information(point, diagonal), point.gradient)
    else:
        solver = _solver_among_bins(point, diagonal)
    return bounded_step(solver, point.likelihood.parameters, point.values, point.gradient)


def stiffness(point: LikelihoodPoint) -> Floats:
    """The curvature along each parameter that the constraints and interpolations give, kept > 0."""
    precision = point.constraint_derivatives[1]
    return np.maximum(precision + point.derivatives[1], 0.3 * precision) + ridge(point)


def ridge(point: LikelihoodPoint) -> Floats:
    """A negligible curvature along each parameter."""
    from_bins = np.einsum("rpb,rpb->rp", point.scaled_jacobian, point.scaled_jacobian)
    return np.asarray(_RIDGE * (from_bins + _inverse_size(point)))


def information(point: LikelihoodPoint, diagonal: Floats) -> Floats:
    """Fisher's information from the bins, with `diagonal` added."""
    matrix = point.scaled_jacobian @ point.scaled_jacobian.swapaxes(1, 2)
    np.einsum("rpp->rp", matrix)[:] += diagonal
    return matrix


def dense_solver(hessian: Floats, gradient: Floats) -> Solver:
    """Newton's equations as they stand."""

    def solve(rows: Indices | slice, pinned: Bools, moves: Floats) -> Floats:
        matrix = hessian[rows]
        if pinned.any():
            matrix = np.where(pinned[:, :, None], np.eye(pinned.shape[1]), matrix)
        step = solve_each(matrix, np.where(pinned, moves, -gradient[rows])[:, :, None])[:, :, 0]
        return np.where(pinned, moves, step)

    return solve


def _solver_among_bins(point: LikelihoodPoint, diagonal: Floats) -> Solver:
    """The same with one equation for each bin (Woodbury's identity), for when bins are fewer."""
    slope = point.constraint_derivatives[0]
    force = np.where(point.weights > 0, point.profile.force / np.sqrt(point.weights), 0)

    def solve(rows: Indices | slice, pinned: Bools, moves: Floats) -> Floats:
        jacobian = point.scaled_jacobian[rows]
        compliance = np.where(pinned, 0, 1 / diagonal[rows])
        without_bins = np.where(pinned, moves, -compliance * slope[rows])
        matrix = (jacobian * compliance[:, :, None]).swapaxes(1, 2) @ jacobian
        moved = force[rows] + (without_bins[:, None, :] @ jacobian)[:, 0]
        new_force = solve_each(matrix + np.eye(force.shape[1]), moved[:, :, None])
        return np.asarray(without_bins - compliance * (jacobian @ new_force)[:, :, 0])

    return solve


def bounded_step(
    solver: Solver, limits: Constraints, values: Floats, gradient: Floats
) -> NewtonStep:
    """Pin each parameter that a step takes beyond a bound there, and solve for the others again."""
    down, up = limits.lower - values, limits.upper - values
    pinned = at_bounds(limits, values, gradient)
    move = solver(slice(None), pinned, np.zeros_like(values))
    for count in range(_MOST_BOUNDS):
        allowed, outside = np.clip(move, down, up), (move < down) | (move > up)
        if not (rows := np.flatnonzero(outside.any(axis=1))).size:
            break
        if count < _BOUNDS_ONE_BY_ONE:
            reach = np.where(outside, allowed / move, np.inf)
            outside &= reach <= reach.min(axis=1, keepdims=True)
        pinned = pinned | outside
        move[rows] = solver(rows, pinned[rows], allowed[rows])
    move = np.clip(move, down, up)
    return NewtonStep(move, np.abs((gradient * move).sum(axis=1)))


def at_bounds(limits: Constraints, values: Floats, gradient: Floats) -> Bools:
    """The parameters that are fixed, or pressed against a bound."""
    at_lower = (values <= limits.lower) & (gradient >= 0)
    return np.asarray(at_lower | ((values >= limits.upper) & (gradient <= 0)))


def solve_each(matrices: Floats, sides: Floats) -> Floats:
    """Solve a stack of linear systems. A singular one gives NaN, and leaves the others alone."""
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.solve(matrices, sides), dtype=float)
    solutions = np.full(sides.shape, np.nan)
    for i, (matrix, side) in enumerate(zip(matrices, sides, strict=True)):
        with suppress(np.linalg.LinAlgError):
            solutions[i] = np.linalg.solve(matrix, side)
    return solutions


def _inverse_size(point: LikelihoodPoint) -> Floats:
    return 1 / np.maximum(point.values**2, 1)
