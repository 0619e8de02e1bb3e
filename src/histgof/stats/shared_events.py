"""Histograms that have events in common: how to recognise them, and what to test instead."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.default.merging import GROUP_EVENTS, BinGroups, merge_sparse_bins
from histgof.stats.geometry import merging_order, positions, spatial_axes
from histgof.stats.outcome import Finding
from histgof.stats.rows import divide, quotient, row_dot, row_max, row_sum
from histgof.stats.sample import Pair, Sample, magnitude

SLACK = 1e-4  # sums that were accumulated in float32 can be this far off
_TOO_ALIKE = 1e-4  # the chance of so small a χ² below which the events cannot be independent
_POOLED_EVENTS, _POOLED_BINS = 500, 8
_GAUSSIAN_EVENTS = 1e8
_FINEST = 1e-6  # a relative difference below this is rounding

TOO_ALIKE = Finding(
    "shared-events-suspected",
    Severity.DOUBT,
    "The histograms agree far better than independent samples can, so they seem to share events, "
    "and the p-value is then too high. Say what they share with `shared`.",
)


def too_alike(pair: Pair) -> Bools:
    """The pairs whose usual χ² is impossibly small."""
    a, b = pair.a, pair.b
    size_a, size_b = (row_sum(magnitude(s.sumw, s.sumw2)) for s in (a, b))
    difference = a.sumw / size_a - b.sumw / size_b
    variance_a, variance_b = a.sumw2 / size_a**2, b.sumw2 / size_b**2
    variance = variance_a + variance_b
    # In a sparse bin, exact agreement is likely. Bins are chosen by the events of both histograms
    # together, which says nothing of how well they agree.
    events_a, events_b = a.effective_events, b.effective_events
    share = np.minimum(row_sum(events_a), row_sum(events_b)) / row_sum(events_a + events_b)
    events = (events_a + events_b) * share
    used = (events >= 2) & (variance > 0)
    # Counts can agree exactly, so each bin is taken to differ by half an event at least.
    least = divide(0.125, events, used)

    def alike(left: Floats, fitted: int) -> Bools:
        terms = np.maximum(divide(left**2, variance, used), least)
        return is_impossibly_small(terms.sum(1), used.sum(1) - float(fitted))

    # A reweighting adds a real tilt, which can hide how little the bins scatter about it.
    mean, precision = a.sumw / size_a + b.sumw / size_b, divide(1.0, variance, used)
    axes = spatial_axes(a.shape, a.ordered)
    left, *tilts = difference, mean, *(mean * positions(a.shape, axis) for axis in axes)
    while tilts:  # Gram-Schmidt
        tilt = tilts.pop(0)
        dual = quotient(precision * tilt, row_dot(precision * tilt, tilt))
        left, *tilts = (x - row_dot(dual, x) * tilt for x in [left, *tilts])
    return alike(difference, 1) | alike(left, 1 + len(axes))


def is_impossibly_small(chi2: Floats, ndf: Floats) -> Bools:
    """Where χ² is too small for chance, and also too small for errors that are merely cautious."""
    return np.asarray((3 * chi2 < ndf) & (special.chdtr(ndf, chi2) < _TOO_ALIKE))


def subset_and_rest(pair: Pair) -> Pair:
    """For a pair whose a is a subset of b: a, and the events of b that are not in it."""
    part, whole = pair.a, pair.b
    in_whole = (part.unit / whole.unit)[:, None]
    sumw2 = whole.sumw2 - part.sumw2 * in_whole**2
    left = sumw2 > _FINEST * whole.sumw2
    sumw = whole.sumw - part.sumw * in_whole
    unit = whole.unit[:, None]
    rest = Sample.of(
        left * sumw * unit,
        left * sumw2 * unit**2,
        shape=whole.shape,
        ordered=whole.ordered,
        masked=whole.masked,
    )
    share = None if pair.ratio is None else pair.ratio * part.unit / whole.unit
    return Pair.of(part, rest, None if share is None else share / (1 - share))


@dataclass(frozen=True)
class SharedDifference:
    """The difference a - k b, on top of a pedestal that has the shape of the histograms.

    The pedestal is so high that `sample` is in the Gaussian limit. Testing it against the pedestal
    tests the difference against 0, and fitting its total corrects the ratio k.
    """

    sample: Sample
    ratio: Floats  # k
    pedestal: Floats  # its total
    height: Floats  # its total over that of a

    def ratio_at(self, total: Floats) -> Floats:
        """The a/b that goes with this total of `sample`."""
        excess = total * self.sample.unit / self.pedestal - 1
        return self.ratio * (1 + self.height * excess)


def difference_of(pair: Pair, products: Floats) -> SharedDifference:
    """The difference of two histograms, given Σ w_a w_b of the events that share a bin.

    Each event adds w_a - k w_b to the difference, so its variance is V_a + k² V_b - 2 k Σ w_a w_b.
    """
    a, b = pair.a, pair.b
    size_a, size_b = magnitude(a.sumw, a.sumw2), magnitude(b.sumw, b.sumw2)
    k = np.abs(row_sum(a.sumw) / row_sum(b.sumw)) if pair.ratio is None else pair.ratio[:, None]
    # The size of each bin comes from the more precise histogram, so that it is not correlated
    # with the difference.
    variance_a, variance_b = a.sumw2, k**2 * b.sumw2
    of_a = 1 / (1 + (row_sum(variance_a) / row_sum(variance_b)) ** 2)
    size = of_a * size_a + (1 - of_a) * k * size_b
    squares = of_a * variance_a + (1 - of_a) * variance_b

    observed = np.maximum(variance_a + variance_b - 2 * k * products, 0)
    events = quotient(size**2, squares)
    filling = GROUP_EVENTS * np.minimum(events / _POOLED_EVENTS, 1 / _POOLED_BINS)
    pools = merge_sparse_bins(filling, lambda: merging_order(events, a.shape, a.ordered))
    pooled = _pooled_variance(observed, squares, pools)
    variance = np.maximum(pooled, _FINEST * squares + (_FINEST * size) ** 2)
    difference = _without_skewness(a.sumw - k * b.sumw, observed, variance, pools)

    height = np.maximum(row_max(quotient(np.sqrt(_GAUSSIAN_EVENTS * variance), size)), 1)
    pedestal = row_sum(height * size)[:, 0]
    sample = Sample.of(
        np.nan_to_num(height * size + difference),
        np.nan_to_num(variance),
        np.nan_to_num(size / row_sum(size)),
        total=None if pair.ratio is None else pedestal,
        shape=a.shape,
        ordered=a.ordered,
        masked=a.masked,
    )
    return SharedDifference(sample, k[:, 0], pedestal, height[:, 0])


def _pooled_variance(observed: Floats, squares: Floats, pools: BinGroups) -> Floats:
    """The variance of each bin's difference, as all the bins of its pool show it."""
    nearby = pools.to_bins(quotient(pools.sum(observed), pools.sum(squares)))
    # A pool may by chance lack the few events whose weights differ much.
    return np.asarray(squares * np.maximum(nearby, row_sum(observed) / row_sum(squares) / 4))


def _without_skewness(
    difference: Floats, observed: Floats, pooled: Floats, pools: BinGroups
) -> Floats:
    """The differences, adjusted to be nearly Gaussian with the `pooled` variance.

    If few events differ much, a pull is skewed one way with the pooled variance, and twice as much
    the other way with the observed one. So a third of the observed variance is mixed in. That
    biases each bin a little, which would add up to a trend, so every pool gets its own sum back.
    """
    adjusted = difference * np.sqrt(quotient(3 * pooled, observed + 2 * pooled))
    missing = quotient(pools.sum(difference - adjusted), pools.sum(pooled))
    return np.asarray(adjusted + pooled * pools.to_bins(missing))
