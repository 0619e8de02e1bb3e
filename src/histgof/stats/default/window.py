"""The scan for the most discrepant window, and its local p-value."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats, Indices
from histgof.stats.core.count_tails import binomial_log_tail, half_deviance_ratio
from histgof.stats.core.differences import BinSums, Differences, half_deviance
from histgof.stats.core.geometry import positions, spatial_axes, sum_onto_axis
from histgof.stats.core.rows import quotient, row_sum
from histgof.stats.core.windows import WindowGrid
from histgof.stats.default.look_elsewhere import global_log_pvalue
from histgof.stats.default.trend import LEAST_LEFT

REFINED_BELOW = 0.01  # the global p-value from which a window's edges are placed to the bin
_TIE = 1e-6  # rounding must not decide between windows that are equally discrepant
_RESOLVED = 1e-9  # a smaller remainder of the histogram is lost in the rounding of its total
_GAUSSIAN_EVENTS = 1e10
_AT_ONCE = 2**14  # so many windows stay in the processor's cache


class Scan(NamedTuple):
    """The best window of each histogram. `sigma` is its local significance, + for an excess."""

    start: Indices
    stop: Indices
    sigma: Floats
    log_local_pvalue: Floats
    log_global_pvalue: Floats


class _Terms(NamedTuple):
    """A window's difference, as a sum of independent terms with these variances and squares."""

    difference: Floats
    variances: Floats
    squares: Floats


class _Scanned(NamedTuple):
    """Everything that is summed over a window: the fields of `BinSums`, then the absorbed ones."""

    values: Floats
    totals: Floats
    fields: int
    fits_total: bool

    @classmethod
    def of(cls, found: Differences) -> _Scanned:
        values, absorbed = found.bins.values, found.absorbed
        if absorbed.size:
            # A fit by another cost than ours leaves something along these directions.
            left = absorbed @ quotient(values[0], found.variance)[..., None]
            values = np.concatenate([values, absorbed.swapaxes(0, 1)])
            values[0] -= (left * absorbed).sum(1)
        return cls(values, row_sum(values), len(found.bins.values), found.fits_total)

    def take(self, rows: Bools | slice) -> _Scanned:
        return self._replace(values=self.values[:, rows], totals=self.totals[:, rows])

    def terms(self, sums: Floats) -> _Terms:
        """From sums over windows. A window that cannot be tested gets the difference 0."""
        inside = BinSums(sums[: self.fields])
        variances, squares = inside.null_variances(), inside.sides.squares
        share: Floats | float = 0.0
        testable = (variance := inside.variance) > 0
        if self.fits_total:
            # With q the window's share, d is (1 - q) times its content less q times the rest.
            outside = BinSums(self.totals[: self.fields] - inside.values)
            share = variance / BinSums(self.totals[: self.fields]).variance
            testable &= share < 1 - _RESOLVED
            own, other = (1 - share) ** 2, share**2
            rest = np.maximum(outside.sides.squares, 0, out=outside.sides.squares)
            variances = np.concatenate([own * variances, other * outside.null_variances()])
            squares = np.concatenate([own * squares, other * rest])
        if len(sums) > self.fields:
            left = 1 - quotient((sums[self.fields :] ** 2).sum(0), variance * (1 - share))
            testable &= left > LEAST_LEFT
            variances, squares = variances * left, squares * left
        return _Terms(inside.difference * testable, variances, squares)

    def score(self, sums: Floats) -> Floats:
        """What windows are ranked by. Of a window and its complement, the smaller one wins."""
        size = sums[4] / self.totals[4]
        return np.asarray(np.fmax(half_deviance(*self.terms(sums)), 0) * (1 - 100 * _TIE * size))


def scan(found: Differences) -> Scan:
    """Find the window with the largest likelihood ratio, and judge it."""
    grid, scanned = WindowGrid.of(found.shape, found.ordered), _Scanned.of(found)
    step = max(_AT_ONCE // grid.count, 1)
    blocks = [scanned.take(slice(i, i + step)) for i in range(0, len(found.variance), step)]
    start, stop, sums = (
        np.concatenate(pieces) for pieces in zip(*(_best(x, grid) for x in blocks), strict=True)
    )
    difference, local, middle = _local_log_pvalues(scanned, sums.T)
    overall = np.maximum(global_log_pvalue(found, grid, middle), local)
    if (rows := overall < np.log(REFINED_BELOW)).any() and grid.count > found.variance.shape[1] + 1:
        chosen = scanned.take(rows)
        start[rows], stop[rows], best = _refined(chosen, found, start[rows], stop[rows], sums[rows])
        difference[rows], local[rows], middle = _local_log_pvalues(chosen, best.T)
        # Counting every possible box as a trial is far more cautious, but may now give less.
        boxes = sum(np.log(bins * (bins + 1) / 2) for bins in found.shape)
        overall[rows] = np.minimum(overall[rows], middle + boxes + np.log(2))
        overall = np.maximum(overall, local)
    sigma = np.sign(difference) * np.maximum(-special.ndtri_exp(local), 0)
    return Scan(start, stop, sigma, local, overall)


def _best(scanned: _Scanned, grid: WindowGrid) -> tuple[Indices, Indices, Floats]:
    """The start, the stop and the sums of each histogram's best window on the grid."""
    rows = np.arange(scanned.values.shape[1])
    candidates = []
    for lot in grid.in_lots():
        sums = lot.sums(scanned.values)
        pieces = range(0, lot.count, _AT_ONCE)
        scores = np.concatenate([scanned.score(sums[..., i : i + _AT_ONCE]) for i in pieces], 1)
        best = _first_best(scores)
        candidates.append((scores[rows, best], *lot.bounds(best), sums[:, rows, best].T))
    if len(candidates) == 1:
        return candidates[0][1:]
    scores, start, stop, sums = (np.stack(x, axis=1) for x in zip(*candidates, strict=True))
    best = _first_best(scores)
    return start[rows, best], stop[rows, best], sums[rows, best]


def _first_best(scores: Floats) -> Indices:
    return np.asarray((scores >= (1 - _TIE) * scores.max(1, keepdims=True)).argmax(1))


def _refined(
    scanned: _Scanned, found: Differences, start: Indices, stop: Indices, sums: Floats
) -> tuple[Indices, Indices, Floats]:
    """Move each edge in turn to where the window is most discrepant, with its other edges fixed."""
    shape, rows = found.shape, np.arange(len(start))
    axes = spatial_axes(shape, found.ordered)
    sign = np.sign(sums[:, :1])
    for axis in axes * 2:
        across = window_mask(shape, start, stop, ignored=axis)
        line = sum_onto_axis(scanned.values * across, shape, axis)
        index = np.arange(shape[axis])

        longer = np.cumsum(line * (index >= start[:, axis, None]), axis=-1)
        stop[:, axis] = 1 + _first_best(scanned.score(longer) * (longer[0] * sign > 0))
        earlier = np.cumsum((line * (index < stop[:, axis, None]))[..., ::-1], axis=-1)
        best = _first_best(scanned.score(earlier) * (earlier[0] * sign > 0))
        start[:, axis], sums = shape[axis] - 1 - best, earlier[:, rows, best].T
    return start, stop, sums


def window_mask(
    shape: tuple[int, ...], start: Indices, stop: Indices, ignored: int | None = None
) -> Bools:
    """The bins within each histogram's window, which may be extended over one whole axis."""
    inside = np.ones((len(start), 1), dtype=bool)
    for axis in range(len(shape)):
        if axis != ignored:
            index = positions(shape, axis)
            inside = inside & (index >= start[:, axis, None]) & (index < stop[:, axis, None])
    return inside


def _local_log_pvalues(scanned: _Scanned, sums: Floats) -> tuple[Floats, Floats, Floats]:
    """The difference, the log of its one-sided p-value, and the log of its mid-p-value.

    The tail is that of a binomial count with the window's deviance, odds and observed share of the
    squared weights. For counts, that is the count itself. One term alone gives a Poisson count.
    """
    difference, variances, squares = (x[..., 0] for x in scanned.terms(sums[..., None]))
    deviance = half_deviance(difference, variances, squares)
    if len(variances) == 1:  # as if the expectation came from 1e15 times as many events
        variances, squares = (np.array([x[0], 1e-15 * variances[0]]) for x in (variances, squares))
    # The term with the larger variance has the rarer events: they are the successes.
    pair = np.where(variances[0] >= variances[1], [[0], [1]], [[1], [0]])
    variances, squares = (np.take_along_axis(x, pair, axis=0) for x in (variances, squares))
    chances = quotient(variances[::-1], variances.sum(0))
    ratios = quotient(squares, variances, otherwise=1.0)
    ratios = quotient(ratios, (chances * ratios).sum(0), otherwise=1.0)
    trials = quotient(deviance, (chances * (ratios - 1) ** 2 * half_deviance_ratio(ratios)).sum(0))
    (successes, failures), upper = trials * chances * ratios, ratios[0] > 1

    beyond = np.where(upper, 1, -1) * np.array([[0.0], [1.0]])
    chance, upper = np.array([chances[0]] * 2), np.array([upper] * 2)
    tails = binomial_log_tail(successes + beyond, failures - beyond, chance, upper)
    counted = (trials > 0) & (trials * chances[0] < _GAUSSIAN_EVENTS)
    tails = np.where(counted, tails, special.log_ndtr(-np.sqrt(2 * deviance)))
    return difference, tails[0], np.logaddexp(*tails) - np.log(2)
