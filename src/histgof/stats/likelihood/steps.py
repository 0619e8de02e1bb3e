"""Newton steps that stay within the bounds of the parameters, for many data sets at once."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices
from histgof.stats.likelihood.constraints import Constraints
from histgof.stats.likelihood.likelihood import Point

# The step of some rows, given which parameters are pinned and how far those move.
Solver = Callable[[Indices | slice, Bools, Floats], Floats]

_RIDGE = 1e-10  # keeps the equations solvable where free parameters do the same, or nothing
_BOUNDS_ONE_BY_ONE, _MOST_BOUNDS = 4, 8


class Step(NamedTuple):
    """A change of the parameters, and the fall of the deviance that it promises."""

    move: Floats
    gain: Floats


def scoring_step(point: Point, damping: Floats) -> Step:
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


def stiffness(point: Point) -> Floats:
    """The curvature along each parameter that the constraints and interpolations give, kept > 0."""
    precision = point.constraint_derivatives[1]
    return np.maximum(precision + point.derivatives[1], 0.3 * precision) + ridge(point)


def ridge(point: Point) -> Floats:
    """A negligible curvature along each parameter."""
    from_bins = np.einsum("rpb,rpb->rp", point.scaled_jacobian, point.scaled_jacobian)
    return np.asarray(_RIDGE * (from_bins + _inverse_size(point)))


def information(point: Point, diagonal: Floats) -> Floats:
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


def _solver_among_bins(point: Point, diagonal: Floats) -> Solver:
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


def bounded_step(solver: Solver, limits: Constraints, values: Floats, gradient: Floats) -> Step:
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
    return Step(move, np.abs((gradient * move).sum(axis=1)))


def at_bounds(limits: Constraints, values: Floats, gradient: Floats) -> Bools:
    """The parameters that are fixed, or pressed against a bound."""
    return ((values <= limits.lower) & (gradient >= 0)) | (
        (values >= limits.upper) & (gradient <= 0)
    )


def solve_each(matrices: Floats, sides: Floats) -> Floats:
    """Solve a stack of linear systems. A singular one gives NaN, and leaves the others alone."""
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.solve(matrices, sides), dtype=float)
    solutions = np.full(sides.shape, np.nan)
    for i, (matrix, side) in enumerate(zip(matrices, sides, strict=True)):
        with suppress(np.linalg.LinAlgError):
            solutions[i] = np.linalg.solve(matrix, side)
    return solutions


def _inverse_size(point: Point) -> Floats:
    return 1 / np.maximum(point.values**2, 1)
