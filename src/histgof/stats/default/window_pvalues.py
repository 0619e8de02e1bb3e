"""The local p-value of a window, and its global one after the look-elsewhere effect."""

from __future__ import annotations

import numpy as np
from scipy import special

from histgof._util.arrays import Floats
from histgof.stats.core.count_tails import binomial_log_tail, half_deviance_ratio
from histgof.stats.core.differences import Differences
from histgof.stats.core.geometry import sum_onto_axis
from histgof.stats.core.rows import quotient
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.core.windows import AxisRanges, WindowGrid
from histgof.stats.default.window_terms import Terms

_GAUSSIAN_EVENTS = 1e10
_LEAST_SIGMA = 1.0  # the count of trials is an expansion in 1/z, and is held fixed below this


def local_log_pvalues(terms: Terms, *, is_comparison: bool) -> tuple[Floats, Floats]:
    """The logarithms of a window's one-sided p-value and of its mid-p-value.

    The tail is that of the binomial count that has the window's deviance, odds and observed share
    of the squared weights. For counts, that is the count itself. With one term it is Poisson's.
    """
    _, deviance, variances, squares = terms
    if len(variances) == 1:  # as if the expectation came from 1e15 times as many events
        variances, squares = (np.array([x[0], 1e-15 * variances[0]]) for x in (variances, squares))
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


def global_log_pvalue(found: Differences, grid: WindowGrid, log_local: Floats) -> Floats:
    """From the log of the one-sided mid-p-value of each histogram's best window.

    Overlapping windows fluctuate together, so only the smallest of a cluster is a trial. Each sign
    counts as far as the window's events can reach the level.
    """
    log_local = np.minimum(log_local, np.log(0.5))
    sigma = -special.ndtri_exp(log_local)
    trials = sum(_trials(found, lot, log_local[:, None], sigma[:, None]) for lot in grid.in_lots())
    tests, log_both = np.maximum(trials / 2, 1), log_local + np.log(2)
    sidak = np.log(-np.expm1(tests * np.log1p(-np.exp(log_both))))
    sidak = np.where(log_both > -100, sidak, np.log(tests) + log_both)
    # No window can be more discrepant than all bins together, which is a close bound for a few.
    ndf = np.maximum((found.variance > 0).sum(1) - found.fits_total - found.ddof, 1)
    return np.asarray(np.minimum(sidak, chi2_logsf(sigma**2, ndf)))


def _trials(found: Differences, grid: WindowGrid, log_local: Floats, sigma: Floats) -> Floats:
    """The expected number of clusters of windows beyond the level, over the local p-value."""
    trials = _reachable_signs(found, grid, log_local)
    trials = trials.reshape(len(trials), *(axis.count for axis in grid.axes))
    for place, axis in reversed(list(enumerate(grid.axes))):
        variance = sum_onto_axis(found.variance, found.shape, place)
        first = _chance_of_being_smallest(
            axis, variance, sigma, fits_total=found.fits_total and len(grid.axes) == 1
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


def _reachable_signs(found: Differences, grid: WindowGrid, log_local: Floats) -> Floats:
    """For each window, how many of an excess and a deficit can reach the level: from 0 to 2."""
    variances = grid.sums(found.bins.sides.variance)
    variance = variances.sum(0)
    # The least likely outcome of either sign leaves one histogram without events.
    level = log_local + np.log(2)
    if len(variances) == 1:
        signs = 1.0 + (-variance < level)
    else:
        shares = np.maximum(quotient(variances, variance, otherwise=0.5), 1e-12)
        events = variance / (shares[0] * shares[1])
        signs = (events * np.log1p(-np.minimum(shares, 1 - 1e-12)) < level).sum(0)
    signs = np.where(found.signed.T.any(1, keepdims=True), 2.0, signs)
    # A window that expects fewer events than the p-value is seldom filled at all.
    return np.asarray(signs * np.minimum(variance / np.exp(np.maximum(log_local, -700)), 1))
