"""Adaptive integration over many boxes at once, in any dimension."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial.legendre import Legendre

from histgof._util.arrays import Floats, Indices
from histgof._util.parallel import cut

Integrand: TypeAlias = Callable[[Floats], Floats]  # (points, dimensions) -> (points,)

_TOLERANCE = 1e-10
_DEEPEST = 100
_POINTS_AT_ONCE = 250_000

# Stands in for a probability that underflows, since an exact 0 would mean "impossible".
FLOOR = 1e-290


def integrate_boxes(
    f: Integrand, lower: Floats, upper: Floats, budget: int
) -> tuple[Floats, Floats, Floats]:
    """Integrate `f` over boxes whose corners, of shape (boxes, dimensions), may be infinite.

    Returns each box's integral, its estimated error, and the least positive value met in it.
    About `budget` evaluations are spent on refinement, at most.
    """
    rule = _Rule(f, lower, upper)
    count, dimensions = lower.shape
    owner = np.flatnonzero((lower < upper).all(axis=1))
    start, stop = rule.start[owner], rule.stop[owner]
    # Start fine, or a narrow peak could fall between the nodes and never be noticed.
    while 0 < len(owner) * 2**dimensions * len(rule.weights) <= budget / 50:
        start, stop, owner = _halve(start, stop, owner)

    coarse = rule.apply(start, stop, owner)
    integrals, errors = np.zeros(count), np.zeros(count)
    for depth in range(_DEEPEST):
        parents = owner
        start, stop, owner = _halve(start, stop, owner)
        parts = rule.apply(start, stop, owner)
        budget -= len(owner) * len(rule.weights)
        halves = parts.reshape(len(parents), 2**dimensions)
        fine = halves.sum(axis=1)
        error = np.abs(fine - coarse)
        # Beside a pole like 1/x one half holds it all, and halving changes next to nothing.
        least = halves.min(axis=1)
        pole = (least > 0) & (least < 1e-4 * fine) & (error < 1e-4 * fine) & (error > least / 2)
        error = np.where(pole, fine, error)
        size = np.abs(integrals + np.bincount(parents, fine, count))
        refine = error > _TOLERANCE * size[parents] + 1e-300
        affordable = max(budget, 0) // (2 * 4**dimensions * len(rule.weights))
        if depth == _DEEPEST - 1:  # only a pole gets this far, and all of its part is in doubt
            affordable, error = 0, np.where(refine, np.abs(fine), error)
        if refine.sum() > affordable:
            refine[np.argsort(-np.where(refine, error, 0))[affordable:]] = False
        integrals += np.bincount(parents[~refine], fine[~refine], count)
        errors += np.bincount(parents[~refine], error[~refine], count)
        if not refine.any():
            break
        again = np.repeat(refine, 2**dimensions)
        start, stop, owner, coarse = start[again], stop[again], owner[again], parts[again]
    return integrals, errors + rule.unresolved, rule.faintest


def _halve(start: Floats, stop: Floats, owner: Indices) -> tuple[Floats, Floats, Indices]:
    dimensions = start.shape[1]
    high = np.array(list(itertools.product([False, True], repeat=dimensions)))
    middle = ((start + stop) / 2)[:, None]
    return (
        np.where(high, middle, start[:, None]).reshape(-1, dimensions),
        np.where(high, stop[:, None], middle).reshape(-1, dimensions),
        np.repeat(owner, len(high)),
    )


class _Rule:
    """A Gauss-Lobatto product rule, whose end nodes notice a step however near the boundary.

    An infinite side is integrated in u, where x = anchor + scale * u / (1 - |u|).
    """

    def __init__(self, f: Integrand, lower: Floats, upper: Floats) -> None:
        self.f = f
        dimensions = lower.shape[1]
        order = {1: 9, 2: 6}.get(dimensions, 4)
        legendre = Legendre.basis(order - 1)
        nodes = np.array([-1, *np.sort(legendre.deriv().roots().real), 1])
        weights = 1 / (order * (order - 1) * legendre(nodes) ** 2)
        nodes[[0, -1]] *= 1 - 1e-7  # a step or pole exactly on an edge belongs to neither side
        self.nodes = np.array(list(itertools.product((nodes + 1) / 2, repeat=dimensions)))
        self.weights = np.prod(list(itertools.product(weights, repeat=dimensions)), axis=1)

        self.infinite = np.isinf(lower) | np.isinf(upper)
        self.anchor = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
        span = np.ptp(self.anchor, axis=0)
        self.scale = np.where(span > 0, span, 1)
        self.start = np.where(self.infinite, -1.0 * np.isinf(lower), lower)
        self.stop = np.where(self.infinite, 1.0 * np.isinf(upper), upper)
        self.faintest = np.full(len(lower), np.inf)
        self.unresolved = np.zeros(len(lower))

    def apply(self, start: Floats, stop: Floats, owner: Indices) -> Floats:
        """The rule's estimate on each part of a box."""
        chunks = cut(len(owner), max(_POINTS_AT_ONCE // len(self.weights), 1))
        return np.concatenate([[], *(self._apply(start[c], stop[c], owner[c]) for c in chunks)])

    def _apply(self, start: Floats, stop: Floats, owner: Indices) -> Floats:
        width = stop - start
        first, last = self.start[owner], self.stop[owner]
        u = np.clip(
            start[:, None] + width[:, None] * self.nodes,
            np.nextafter(first, last)[:, None],
            np.nextafter(last, first)[:, None],
        )
        x, jacobian, nearness = u, np.ones(1), np.ones(1)
        if (infinite := self.infinite[owner][:, None]).any():
            gap = np.where(infinite, 1 - np.abs(u), 1)
            x = np.where(infinite, self.anchor[owner][:, None] + self.scale * u / gap, u)
            jacobian = np.where(infinite, self.scale / gap**2, 1).prod(axis=-1)
            nearness = gap.min(axis=-1)
        values = self.f(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])
        values = np.where((nearness < 0.1) & np.isnan(values), 0, values)  # inf * 0, far out
        np.minimum.at(self.faintest, owner, np.where(values > 0, values, np.inf).min(axis=1))
        estimates: Floats = (values * jacobian) @ self.weights * width.prod(axis=1)
        # A part a few floats wide agrees with its halves whatever f does: a pole may hide there.
        atomic = (width <= 2 * np.spacing(np.abs(start))).any(axis=1)
        np.add.at(self.unresolved, owner[atomic], np.abs(estimates[atomic]))
        return estimates
