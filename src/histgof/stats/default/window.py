"""The window part: the most discrepant range of bins, and the look-elsewhere effect."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats, Indices
from histgof._util.parallel import cut
from histgof.stats.default.differences import (
    LEAST_LEFT,
    BinSums,
    Differences,
    PartFigures,
    half_deviance,
)
from histgof.stats.geometry import (
    AxisRanges,
    WindowGrid,
    lesser_side,
    spatial_axes,
    sum_onto_axis,
    window_mask,
)
from histgof.stats.outcome import BestWindows
from histgof.stats.rows import quotient, row_sum
from histgof.stats.tails import binomial_log_tail, chi2_logsf, half_deviance_ratio

REFINED_BELOW = 0.01  # the global p-value from which it is worth placing the edges to the bin
_LEAST_SIGMA = 1.0  # the count of trials is an expansion in 1/z, and is held fixed below this

# These are set by floating point and by the processor, and move no p-value that matters.
_RESOLVED = 1e-9  # a smaller remainder of the histogram is lost in the rounding of its total
_TIE = 1e-6  # rounding must not decide between windows that are equally discrepant
_NARROWER_WINS = 100 * _TIE  # the handicap of a window that holds all events, among such ties
_GAUSSIAN_EVENTS = 1e10  # from here on a count's tail is Gaussian, and the exact one loses digits
_EXACT_SIDE = 1e-15  # an exact expectation is a histogram with this share of the variance
_LOG_OF_TINY = -100  # below this log p, Šidák's correction is Bonferroni's to the last digit
_AT_ONCE = 2**14  # so many windows stay in the processor's cache


class WindowTerms(NamedTuple):
    """A difference that is a sum of independent terms. Those run along the first dimension."""

    difference: Floats
    half_deviance: Floats
    variances: Floats
    squares: Floats

    def at(self, rows: Indices, windows: Indices) -> WindowTerms:
        """Those of one window in each histogram."""
        return WindowTerms._make(values[..., rows, windows] for values in self)


class WindowModel(NamedTuple):
    """The `values` to sum over a window: the fields of `BinSums`, then the absorbed directions."""

    values: Floats
    totals: BinSums
    signed: Bools
    fits_total: bool

    @classmethod
    def of(cls, differences: Differences) -> WindowModel:
        """That of these differences."""
        values = differences.bins.values
        if differences.derivatives is not None:
            # A fit by another cost than ours leaves something along the absorbed directions.
            left = differences.absorbed @ quotient(values[0], differences.variance)[..., None]
            values = np.concatenate([values, differences.absorbed.swapaxes(0, 1)])
            values[0] -= (left * differences.absorbed).sum(1)
        totals = BinSums(row_sum(differences.bins.values))
        return cls(values, totals, differences.signed[..., None], differences.fits_total)

    def take(self, rows: Bools | slice) -> WindowModel:
        """These histograms alone."""
        totals = BinSums(self.totals.values[:, rows])
        return WindowModel(self.values[:, rows], totals, self.signed[:, rows], self.fits_total)

    def share(self, sums: Floats) -> Floats:
        """Each window's share of the variance of the whole histogram."""
        return BinSums(sums[: len(self.totals.values)]).variance / self.totals.variance

    def terms(self, sums: Floats) -> WindowTerms:
        """From sums of `values` over windows. One that cannot be tested has the difference 0."""
        fields = len(self.totals.values)
        inside, absorbed = BinSums(sums[:fields]), sums[fields:]
        difference, squares = inside.difference, inside.sides.squares
        variances, share = inside.null_variances, self.share(sums) * self.fits_total
        if len(self.signed) == 2 and self.signed.any():
            # Events of both signs outnumber the effective ones, so their V says more about the
            # common mean than the pooled variance gives it credit for.
            variances = np.maximum(variances, np.sqrt(variances * squares) * self.signed)
        if self.fits_total:
            # With q the window's share, d is 1 - q times its content less q times the rest.
            outside = BinSums(self.totals.values - inside.values)
            rest = np.maximum(outside.sides.squares, 0, out=outside.sides.squares)
            own, other = (1 - share) ** 2, share**2
            variances = np.concatenate([own * variances, other * outside.null_variances])
            squares = np.concatenate([own * squares, other * rest])
            difference = difference * (share < 1 - _RESOLVED)
        if len(absorbed):
            left = 1 - quotient((absorbed**2).sum(0), inside.variance * (1 - share))
            difference = difference * (left > LEAST_LEFT)
            variances, squares = variances * left, squares * left
        deviance = np.fmax(half_deviance(difference, variances, squares), 0)
        return WindowTerms(difference, deviance, variances, squares)

    def most_half_deviance(self, sums: Floats) -> Floats:
        """An upper bound on that of each window, which takes a tenth of the time."""
        fields = len(self.totals.values)
        left = 1 - self.share(sums) * self.fits_total
        variance = BinSums(sums[:fields]).variance * left - (sums[fields:] ** 2).sum(0)
        return quotient(sums[0] ** 2, variance)


def scan_windows(differences: Differences) -> tuple[PartFigures, BestWindows]:
    """Find and judge the window with the largest likelihood ratio.

    The statistic is its local significance, with the sign of the difference.
    """
    grid, model = WindowGrid.of(differences.shape, differences.ordered), WindowModel.of(differences)
    step, search = max(_AT_ONCE // grid.count, 1), _best if grid.count < _AT_ONCE else _best_of_many
    blocks = [search(model.take(rows), grid) for rows in cut(len(differences.scale), step)]
    start, stop, *terms = (np.concatenate(pieces, -1) for pieces in zip(*blocks, strict=True))
    start, stop, sign = start.T, stop.T, np.sign(terms[0])
    local, middle = local_log_pvalues(WindowTerms(*terms), is_comparison=differences.is_comparison)
    overall = global_log_pvalue(differences, grid, middle)

    if (rows := overall < np.log(REFINED_BELOW)).any() and spatial_axes(
        differences.shape, differences.ordered
    ):
        start[rows], stop[rows], best = _refined(
            model.take(rows), differences, start[rows], stop[rows], sign[rows, None]
        )
        local[rows], middle = local_log_pvalues(best, is_comparison=differences.is_comparison)
        # To count both signs of every possible box as trials is cautious, but may now give less.
        trials = 2 * np.prod([bins * (bins + 1) / 2 for bins in differences.shape])
        overall[rows] = np.minimum(overall[rows], middle + np.log(trials))

    if differences.fits_total:
        contents = np.array([differences.observed, differences.expected])
        start, stop, swapped = lesser_side(
            contents, differences.shape, differences.ordered, start, stop
        )
        sign = np.where(swapped, -sign, sign)

    first = np.maximum(overall, local)
    overall = differences.checked(first, lambda wary, _: scan_windows(wary)[0].log_pvalue)
    local = np.where(overall > first, local + (overall - first), local)
    part = PartFigures.of(sign * np.maximum(-special.ndtri_exp(local), 0), overall)
    inside = window_mask(differences.shape, start, stop)
    return part, BestWindows(
        start=start,
        stop=stop,
        observed=np.vecdot(differences.observed, inside),
        expected=np.vecdot(differences.expected, inside),
        log_local_pvalue=np.minimum(local, part.log_pvalue),
        log_global_pvalue=part.log_pvalue,
    )


def _best(model: WindowModel, grid: WindowGrid) -> tuple[Indices | Floats, ...]:
    """The start, the stop and the terms of each histogram's best window, with histograms last."""
    best, terms = _most_discrepant(model, grid.sums(model.values))
    start, stop = grid.bounds(best)
    return start.T, stop.T, *terms


def _best_of_many(model: WindowModel, grid: WindowGrid) -> tuple[Indices | Floats, ...]:
    """The same for one large histogram. Windows that cannot beat the best so far are skipped."""
    best_so_far: tuple[Indices | Floats, ...] = ()
    to_beat = -1.0
    for lot in grid.in_lots():
        sums = lot.sums(model.values)
        for first in range(0, lot.count, _AT_ONCE):
            bounds = model.most_half_deviance(sums[..., first : first + _AT_ONCE])
            if (hopeful := first + np.flatnonzero(~(bounds <= to_beat))).size:
                best, terms = _most_discrepant(model, sums[..., hopeful])
                if terms.half_deviance[0] > to_beat:
                    start, stop = lot.bounds(hopeful[best])
                    best_so_far, to_beat = (
                        (start.T, stop.T, *terms),
                        terms.half_deviance[0] * (1 + _TIE),
                    )
        del sums
    return best_so_far


def _most_discrepant(
    model: WindowModel, sums: Floats, sign: Floats | None = None
) -> tuple[Indices, WindowTerms]:
    """Among windows that are as discrepant, the one with fewer events wins, and then the first."""
    terms = model.terms(sums)
    scores = terms.half_deviance * (1 - _NARROWER_WINS * model.share(sums))
    if sign is not None:
        scores *= terms.difference * sign > 0
    best = (scores >= (1 - _TIE) * scores.max(1, keepdims=True)).argmax(1)
    return best, terms.at(np.arange(len(best)), best)


def _refined(
    model: WindowModel, differences: Differences, start: Indices, stop: Indices, sign: Floats
) -> tuple[Indices, Indices, WindowTerms]:
    """Move each edge in turn to where the window is most discrepant, with the other edges fixed."""
    shape = differences.shape
    for axis in spatial_axes(shape, differences.ordered) * 2:
        across = window_mask(shape, start, stop, ignored=axis)
        line, index = sum_onto_axis(model.values * across, shape, axis), np.arange(shape[axis])
        onwards = line * (index >= start[:, axis, None])
        stop[:, axis] = 1 + _most_discrepant(model, onwards.cumsum(-1), sign)[0]
        backwards = (line * (index < stop[:, axis, None]))[..., ::-1]
        best, terms = _most_discrepant(model, backwards.cumsum(-1), sign)
        start[:, axis] = shape[axis] - 1 - best
    return start, stop, terms


def local_log_pvalues(terms: WindowTerms, *, is_comparison: bool) -> tuple[Floats, Floats]:
    """The logarithms of a window's one-sided p-value and of its mid-p-value.

    The tail is that of the binomial count that has the window's deviance, odds and observed share
    of the squared weights. For counts, that is the count itself. With one term it is Poisson's.
    """
    _, deviance, variances, squares = terms
    if len(variances) == 1:
        exact = _EXACT_SIDE * variances[0]
        variances, squares = (np.array([x[0], exact]) for x in (variances, squares))
    # The term with the larger variance has the rarer events: they are the successes.
    first = variances[0] >= variances[1]
    variances, squares = (np.where(first, x[:2], x[1::-1]) for x in (variances, squares))
    chances = quotient(variances[::-1], variances.sum(0))
    ratios = quotient(squares, variances, otherwise=1.0)
    ratios = quotient(ratios, (chances * ratios).sum(0), otherwise=1.0)
    trials = quotient(deviance, (chances * (ratios - 1) ** 2 * half_deviance_ratio(ratios)).sum(0))
    (successes, failures), upper = trials * chances * ratios, ratios[0] > 1

    # The mid-p-value is the mean of the tails with and without the observed count.
    beyond = np.array([0.0 * upper, 2.0 * upper - 1])
    chance, upper = np.array([chances[0]] * 2), np.array([upper] * 2)
    tails = binomial_log_tail(successes + beyond, failures - beyond, chance, upper)
    counted = (trials > 0) & (trials * chances[0] < _GAUSSIAN_EVENTS)
    tails = np.where(counted, tails, special.log_ndtr(-np.sqrt(2 * deviance)))
    # In a sparse pair, many windows can reach a level only by that same most extreme outcome.
    whole = is_comparison & np.isneginf(tails[1])
    return tails[0], np.where(whole, tails[0], np.logaddexp(*tails) - np.log(2))


def global_log_pvalue(differences: Differences, grid: WindowGrid, log_local: Floats) -> Floats:
    """From the log of the one-sided mid-p-value of each histogram's best window.

    Overlapping windows fluctuate together, so only the smallest of a cluster is a trial. Each sign
    counts as far as the window's events can reach the level.
    """
    log_local = np.minimum(log_local, np.log(0.5))
    sigma = -special.ndtri_exp(log_local)
    trials = sum(
        _trials(differences, lot, log_local[:, None], sigma[:, None]) for lot in grid.in_lots()
    )
    tests, log_both = np.maximum(trials / 2, 1), log_local + np.log(2)
    sidak = np.log(-np.expm1(tests * np.log1p(-np.exp(log_both))))
    sidak = np.where(log_both > _LOG_OF_TINY, sidak, np.log(tests) + log_both)
    # No window can be more discrepant than all bins together, which is a close bound for a few.
    ndf = np.maximum(
        (differences.variance > 0).sum(1) - differences.fits_total - differences.ddof, 1
    )
    return np.asarray(np.minimum(sidak, chi2_logsf(sigma**2, ndf)))


def _trials(differences: Differences, grid: WindowGrid, log_local: Floats, sigma: Floats) -> Floats:
    """The expected number of clusters of windows beyond the level, over the local p-value."""
    trials = _reachable_signs(differences, grid, log_local)
    trials = trials.reshape(len(trials), *(axis.count for axis in grid.axes))
    for place, axis in reversed(list(enumerate(grid.axes))):
        variance = sum_onto_axis(differences.variance, differences.shape, place)
        first = _chance_of_being_smallest(
            axis, variance, sigma, fits_total=differences.fits_total and len(grid.axes) == 1
        )
        trials = np.vecdot(trials, first.reshape(len(first), *[1] * place, -1))
    return trials


def _chance_of_being_smallest(
    axis: AxisRanges, variance: Floats, sigma: Floats, *, fits_total: bool
) -> Floats:
    """That a range beyond `sigma` falls short of it without its first cell, and without its last.

    For a neighbour with the correlation ρ this is erf(z √((1 - ρ) / (2 (1 + ρ)))).
    """
    running = np.zeros((len(variance), axis.bins + 1))
    np.cumsum(variance, axis=1, out=running[:, 1:])
    start, stop, inner_start, inner_stop = running[:, axis.edges].swapaxes(0, 1)
    whole, smaller = stop - start, np.array([stop - inner_start, inner_stop - start])
    squared = quotient(smaller, whole, otherwise=1.0)
    if fits_total:
        squared *= quotient(running[:, -1:] - whole, running[:, -1:] - smaller)
    correlation = np.sqrt(np.minimum(squared, 1))
    apart = np.maximum(sigma, _LEAST_SIGMA) * np.sqrt((1 - correlation) / (2 + 2 * correlation))
    chance = special.erf(apart)
    return np.where(axis.edges[1] == axis.edges[2], 1.0, chance[0] * chance[1])


def _reachable_signs(differences: Differences, grid: WindowGrid, log_local: Floats) -> Floats:
    """For each window, how many of an excess and a deficit can reach the level: from 0 to 2."""
    variances = grid.sums(differences.bins.sides.variance)
    variance = variances.sum(0)
    # The least likely outcome of either sign leaves one histogram without events.
    level = log_local + np.log(2)
    if len(variances) == 1:
        signs = 1.0 + (-variance < level)
    else:
        shares = np.maximum(quotient(variances, variance, otherwise=0.5), 1e-12)
        events = variance / (shares[0] * shares[1])
        signs = (events * np.log1p(-np.minimum(shares, 1 - 1e-12)) < level).sum(0)
    signs = np.where(differences.signed.T.any(1, keepdims=True), 2.0, signs)
    # A window that expects fewer events than the p-value is seldom filled at all.
    return np.asarray(signs * np.minimum(variance / np.exp(np.maximum(log_local, -700)), 1))
