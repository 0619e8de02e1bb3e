"""What a fit leaves unexplained in windows of bins, and as a trend along an axis.

Both are score tests: sums of the residuals d = n − ν, divided by the standard deviation that the
sum has once the parameters have taken up what they can.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from histgof._util.arrays import Bools, Floats, Indices
from histgof.prediction.description import poisson_deviance
from histgof.prediction.likelihood import LikelihoodPoint
from histgof.prediction.minimiser import at_bounds, information, ridge, solve_each
from histgof.stats.geometry import AxisRanges, WindowGrid, spatial_axes

_MOST_BINS_FOR_FINE_WINDOWS = 200
_LEAST_LEFT = 1e-7  # a sum with less of its variance left is one that the fit has set to zero

SumsOfBins = Callable[[Floats], Floats]  # from bins to sums of them, along the last axis


class ChannelShape(NamedTuple):
    """The shape of a channel's histogram, and which of its axes are ordered."""

    shape: tuple[int, ...]
    ordered: tuple[bool, ...]


class WindowPlace(NamedTuple):
    """A window: its channel by position, its start and stop on each axis, and its bins."""

    channel: int
    start: Indices
    stop: Indices
    bins: Bools  # among those of all channels


class ScanScores(NamedTuple):
    """For each data set, the largest trend and the most discrepant window, as signed sigmas."""

    trend: Floats
    window: Floats
    which_window: Indices


class ResidualScan:
    """The windows and trends of a model. `expected` sets where the middle of each axis lies."""

    def __init__(self, geometries: Sequence[ChannelShape], expected: Floats) -> None:
        self._shapes = [shape for shape, _ in geometries]
        self._ends = list(accumulate(int(np.prod(shape)) for shape in self._shapes))[:-1]
        self._grids, trends = [], []
        for (shape, ordered), flat in zip(geometries, np.split(expected, self._ends), strict=True):
            per_octave = 2 if len(shape) == 1 and flat.size <= _MOST_BINS_FOR_FINE_WINDOWS else 1
            axes = zip(shape, ordered, strict=True)
            ranges = (AxisRanges.of(bins, per_octave, ordered=x) for bins, x in axes)
            self._grids.append(WindowGrid(tuple(ranges)))
            sloping = [axis for axis in spatial_axes(shape, ordered) if shape[axis] > 2]
            slopes = [_quantiles(flat.reshape(shape), axis) for axis in sloping]
            trends.append(np.reshape(slopes, (len(sloping), flat.size)))
        self.trends = np.asarray(linalg.block_diag(*trends))
        self.windows = sum(grid.count for grid in self._grids)

    def place(self, window: int) -> WindowPlace:
        """Where the window with this number lies."""
        channel, bins = 0, [np.zeros(shape, dtype=bool) for shape in self._shapes]
        while window >= self._grids[channel].count:
            window, channel = window - self._grids[channel].count, channel + 1
        start, stop = self._grids[channel].bounds(np.array([window]))
        bins[channel][tuple(map(slice, start[0], stop[0]))] = True
        return WindowPlace(channel, start, stop, np.concatenate([x.ravel() for x in bins]))

    def _window_sums(self, values: Floats) -> Floats:
        by_channel = zip(self._grids, np.split(values, self._ends, axis=-1), strict=True)
        return np.concatenate([grid.sums(x) for grid, x in by_channel], axis=-1)

    def __call__(self, point: LikelihoodPoint) -> Floats:
        """The trend and the window of `scores`, as two columns."""
        return np.column_stack(self.scores(point)[:2])

    def scores(self, point: LikelihoodPoint) -> ScanScores:
        """Test every window and trend at the fitted `point`."""
        residuals = _Residuals(point)
        rows = np.arange(len(point.values))
        trend = np.zeros(len(rows))
        if len(self.trends):
            trends = _trend_sigmas(self.trends, residuals)
            trend = trends[rows, np.abs(trends).argmax(axis=1)]
        counts, expected, excess, deviance = _window_deviances(self._window_sums, residuals)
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
        return ScanScores(trend, np.sign(excess) * sigmas, best)


class _Residuals:
    """The residuals of fitted data sets, and what gives the variance of any sum of them."""

    def __init__(self, point: LikelihoodPoint) -> None:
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

    def taken_up(self, sums: SumsOfBins) -> Floats:
        """The variance that the parameters take from each of these sums of residuals."""
        if not self._effects.size:
            return np.zeros_like(sums(self.excess))
        return np.asarray(
            np.maximum(np.einsum("rpw,rpw->rw", sums(self._effects), sums(self._responses)), 0)
        )


def _trend_sigmas(trends: Floats, residuals: _Residuals) -> Floats:
    whole = residuals.variances @ trends.T**2
    left = whole - residuals.taken_up(lambda x: np.tensordot(x, trends, (-1, 1)))
    sigmas = np.where(left > _LEAST_LEFT * whole, residuals.excess @ trends.T, 0)
    sigmas /= np.sqrt(np.maximum(left, 1e-100))
    # One event moves the sum by at most 1. Bennett's bound keeps a few from looking like many.
    events = np.maximum(whole, 1e-100)
    bound = poisson_deviance(events + np.abs(sigmas) * np.sqrt(events), events)
    return np.asarray(np.sign(sigmas) * np.sqrt(np.maximum(bound, 0)))


def _window_deviances(
    sums: SumsOfBins, residuals: _Residuals
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each window n, ν, d, and the deviance that a free yield in it would remove.

    The bins' own parameters, and then the others, each act as a side measurement of so many
    events, which the fit has moved by d to meet the data.
    """
    point = residuals.point
    observed = point.data.counts * point.likelihood.used
    counts, expected, excess, whole = sums(
        np.stack([observed, residuals.expected, residuals.excess, residuals.variances])
    )
    within = poisson_deviance(counts, expected)
    if len(point.likelihood.bin_parameters.constraints):
        simulated = whole * expected / np.maximum(expected - whole, 1e-12 * expected)
        within += poisson_deviance(np.maximum(simulated - excess, 0), simulated)
        within += np.maximum(excess - simulated, 0) ** 2 / simulated
        # Summing bins can only lower their deviance, whatever their constraints.
        within = np.minimum(within, sums(point.bin_terms))

    taken = residuals.taken_up(sums)
    elsewhere = whole * (whole - taken) / np.maximum(taken, 1e-12 * whole)
    # That measurement may be a count or a Gaussian. On each side, the milder of the two is taken.
    pulled = np.where(
        excess > 0, excess**2 / elsewhere, poisson_deviance(elsewhere - excess, elsewhere)
    )
    deviance = np.minimum(within + pulled, point.deviance[:, None])
    return counts, expected, excess, np.where(whole - taken > _LEAST_LEFT * whole, deviance, 0)


def _quantiles(contents: Floats, axis: int) -> Floats:
    """Each bin's place along an axis, from −1 to 1 in steps that go with the contents."""
    others = tuple(i for i in range(contents.ndim) if i != axis)
    projection = contents.sum(axis=others, keepdims=True)
    places = (2 * projection.cumsum(axis=axis) - projection) / max(projection.sum(), 1e-100) - 1
    return np.broadcast_to(places, contents.shape)
