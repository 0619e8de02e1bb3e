"""What a fit leaves unexplained in windows of bins, and as a trend along an axis.

Both are score tests: sums of the residuals d = n − ν, divided by the standard deviation that the
sum has once the parameters have taken up what they can.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from histgof._util.arrays import Bools, Floats, Indices
from histgof.stats.likelihood.constraints import poisson_deviance
from histgof.stats.likelihood.likelihood import Point
from histgof.stats.likelihood.steps import at_bounds, information, ridge, solve_each

_LEAST_LEFT = 1e-7  # a sum with less of its variance left is one that the fit has set to zero


class Geometry(NamedTuple):
    """The shape of a channel's histogram, and which of its axes are ordered."""

    shape: tuple[int, ...]
    ordered: tuple[bool, ...]


class Place(NamedTuple):
    """A window: its channel by position, and a (start, stop) for each axis."""

    channel: int
    ranges: tuple[tuple[int, int], ...]


class Scores(NamedTuple):
    """For each data set, the largest trend and the most discrepant window, as signed sigmas."""

    trend: Floats
    window: Floats
    which_window: Indices


def _ranges(size: int, ordered: bool) -> list[tuple[int, int]]:
    found = {(i, i + 1) for i in range(size)} | {(0, size)}
    width = 2
    while ordered and width < size:
        found |= {(i, i + width) for i in (*range(0, size - width, width // 2), size - width)}
        width *= 2
    return sorted(found, key=lambda r: (r[1] - r[0], r))


class Scan:
    """The windows and trends of a model. `expected` sets where the middle of each axis lies."""

    def __init__(self, geometries: Sequence[Geometry], expected: Floats) -> None:
        self.places: list[Place] = []
        windows, trends, first = [], [], 0
        for channel, (shape, ordered) in enumerate(geometries):
            ranges = [_ranges(*axis) for axis in zip(shape, ordered, strict=True)]
            self.places += [Place(channel, box) for box in product(*ranges)]
            windows.append(reduce(sparse.kron, map(_indicators, ranges, shape)))
            contents = expected[first : (first := first + int(np.prod(shape)))].reshape(shape)
            axes = [axis for axis, size in enumerate(shape) if ordered[axis] and size > 2]
            slopes = [_quantiles(contents, axis).ravel() for axis in axes]
            trends.append(sparse.coo_array(np.reshape(slopes, (len(axes), contents.size))))
        self.windows = sparse.csr_array(sparse.block_diag(windows))
        self.trends = sparse.csr_array(sparse.block_diag(trends))

    def bins_of(self, window: int) -> Bools:
        """The bins in a window."""
        return np.asarray(self.windows[[window]].toarray()[0] > 0)

    def __call__(self, point: Point) -> Floats:
        """The trend and the window of `scores`, as two columns."""
        return np.column_stack(self.scores(point)[:2])

    def scores(self, point: Point) -> Scores:
        """Test every window and trend at the fitted `point`."""
        residuals = _Residuals(point)
        rows = np.arange(len(point.values))
        trend = np.zeros(len(rows))
        if self.trends.shape[0]:
            trends = _trend_sigmas(self.trends, residuals)
            trend = trends[rows, np.abs(trends).argmax(axis=1)]
        counts, expected, excess, deviance = _window_deviances(self.windows, residuals)
        best = deviance.argmax(axis=1)
        counts, expected, excess, deviance = (
            x[rows, best] for x in (counts, expected, excess, deviance)
        )
        # For few events the deviance overstates the Poisson tail, so that part is made exact.
        tail = np.where(
            excess > 0, special.gammainc(counts, expected), special.gammaincc(counts + 1, expected)
        )
        exact = np.minimum(special.ndtri(tail), 0) ** 2
        overstated = np.where(tail > 1e-300, poisson_deviance(counts, expected) - exact, 0)
        sigmas = np.sqrt(np.maximum(deviance - overstated, 0)) * (deviance > 0)
        return Scores(trend, np.sign(excess) * sigmas, best)


class _Residuals:
    """The residuals of fitted data sets, and what gives the variance of any sum of them."""

    def __init__(self, point: Point) -> None:
        self.point, limits = point, point.likelihood.parameters
        self.expected = point.profile.expected * point.likelihood.used
        self.variances = self.expected**2 * point.weights  # after the bins' own parameters
        # A parameter that is held at a bound takes up nothing.
        held = at_bounds(limits, point.values, point.gradient)[:, :, None]
        matrix = information(point, point.constraint_derivatives[1] + ridge(point))
        matrix = np.where(held | held.swapaxes(1, 2), np.eye(len(limits)), matrix)
        self._effects = point.jacobian * (self.expected * point.weights)[:, None, :] * ~held
        sides = np.concatenate([self._effects, point.gradient[:, :, None] * ~held], axis=2)
        solved = solve_each(matrix, sides)
        self._responses = solved[:, :, :-1]
        # The last step that the minimiser did not take matters where little variance is left.
        self.excess = -self.expected * point.force_after(-solved[:, :, -1])

    def taken_up(self, sums: sparse.csr_array) -> Floats:
        """The variance that the parameters take from each of these sums of residuals."""
        rows, parameters, bins = self._effects.shape
        effects, responses = (
            (sums @ x.reshape(-1, bins).T).reshape(sums.shape[0], rows, parameters)
            for x in (self._effects, self._responses)
        )
        return np.maximum(np.einsum("wrp,wrp->rw", effects, responses), 0)


def _trend_sigmas(trends: sparse.csr_array, residuals: _Residuals) -> Floats:
    whole = _summed(trends * trends, residuals.variances)
    left = whole - residuals.taken_up(trends)
    sigmas = np.where(left > _LEAST_LEFT * whole, _summed(trends, residuals.excess), 0)
    sigmas /= np.sqrt(np.maximum(left, 1e-100))
    # One event moves the sum by at most 1. Bennett's bound keeps a few from looking like many.
    events = np.maximum(whole, 1e-100)
    bound = poisson_deviance(events + np.abs(sigmas) * np.sqrt(events), events)
    return np.asarray(np.sign(sigmas) * np.sqrt(np.maximum(bound, 0)))


def _window_deviances(
    windows: sparse.csr_array, residuals: _Residuals
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each window n, ν, d, and the deviance that a free yield in it would remove.

    The bins' own parameters, and then the others, each act as a side measurement of so many
    events, which the fit has moved by d to meet the data.
    """
    point = residuals.point
    counts, expected, excess, whole, bin_terms = (
        _summed(windows, x)
        for x in (
            point.data.counts * point.likelihood.used,
            residuals.expected,
            residuals.excess,
            residuals.variances,
            point.bin_terms,
        )
    )
    simulated = whole * expected / np.maximum(expected - whole, 1e-12 * expected)
    own = poisson_deviance(np.maximum(simulated - excess, 0), simulated)
    own += np.maximum(excess - simulated, 0) ** 2 / simulated
    # Summing bins can only lower their deviance, whatever their constraints.
    within = np.minimum(poisson_deviance(counts, expected) + own, bin_terms)

    taken = residuals.taken_up(windows)
    elsewhere = whole * (whole - taken) / np.maximum(taken, 1e-12 * whole)
    # That measurement may be a count or a Gaussian. On each side, the milder of the two is taken.
    pulled = np.where(
        excess > 0, excess**2 / elsewhere, poisson_deviance(elsewhere - excess, elsewhere)
    )
    deviance = np.minimum(within + pulled, point.deviance[:, None])
    return counts, expected, excess, np.where(whole - taken > _LEAST_LEFT * whole, deviance, 0)


def _summed(sums: sparse.csr_array, contents: Floats) -> Floats:
    return np.asarray(sums @ contents.T).T


def _indicators(ranges: Sequence[tuple[int, int]], size: int) -> sparse.csr_array:
    """A matrix with a row for each range, which is 1 in its bins."""
    start, stop = np.array(ranges).T
    firsts = np.concatenate([[0], np.cumsum(stop - start)])
    bins = np.arange(firsts[-1]) + np.repeat(start - firsts[:-1], stop - start)
    return sparse.csr_array((np.ones(len(bins)), bins, firsts), shape=(len(ranges), size))


def _quantiles(contents: Floats, axis: int) -> Floats:
    """Each bin's place along an axis, from −1 to 1 in steps that go with the contents."""
    others = tuple(i for i in range(contents.ndim) if i != axis)
    projection = contents.sum(axis=others, keepdims=True)
    places = (2 * projection.cumsum(axis=axis) - projection) / max(projection.sum(), 1e-100) - 1
    return np.broadcast_to(places, contents.shape)
