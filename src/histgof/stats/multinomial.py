"""Gagunashvili's tests for a known number of events. Equation numbers are the 2015 paper's.

Each leaves out one bin k. The statistic is worked out for every k at once, in O(bins), in forms
that do not subtract one large sum from another.
"""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices
from histgof.stats.chisquare import ratio_residuals
from histgof.stats.core.outcome import Details, Finding, Outcome
from histgof.stats.core.rows import divide
from histgof.stats.core.sample import Sample

_BISECTIONS = 90


def normalized(s: Sample, *, median: bool = False) -> Outcome:
    """Equation (54), or the median (50)."""
    total = assumed_total(s)
    n = s.n[:, None]
    residuals = ratio_residuals(s, total)
    # n (1 - Σ r p) and Σ r (W - T p) over the kept bins; both are exact for counts.
    room = n * s.p + _without_each((n - s.ratio * total[:, None]) * s.p)
    excess = room - (n - _without_each(s.effective))
    definite = s.used & (room > 0)
    each = _without_each(residuals**2) + divide(excess**2, room, definite)
    each = np.where(definite, each, np.nan)
    statistic = _median(each, definite) if median else _at(each, _left_out(s))
    indefinite = Finding(
        np.isnan(statistic),
        "The covariance matrix is not positive definite (Σ r p ≥ 1 over the kept bins), so there "
        "is no statistic. Check n and total, or use method='auto'.",
    )

    def details() -> Details:
        far = np.abs(s.observed_total - total) > np.minimum(5 * np.sqrt(s.sumw2.sum(1)), total / 2)
        unnormalized_weights = Finding(
            far & (s.total is None),
            "This test assumes a mean weight of 1, but the sum of weights is nowhere near n. "
            "Give total, or use method='unnormalized'.",
        )
        return Details(residuals, doubts=(unnormalized_weights,))

    return Outcome(statistic, s.bins - 1, total, details, failures=(indefinite,))


def unnormalized(s: Sample, *, median: bool = False) -> Outcome:
    """Equation (61), or the median (63). Both come with the constant (65)."""
    weight = s.rates
    weights, effective = _without_each(weight), _without_each(s.effective)
    squares = _without_each(divide(s.effective * s.sumw, s.p, s.used))
    # (62) is √(A B) - C, and A B - C² is A times a weighted scatter of W/p.
    gap = divide(
        weights * _scatter_without_each(s, weight),
        np.sqrt(weights * squares) + effective,
        effective > 0,
    )
    each = gap**2 / s.n[:, None] + 2 * gap
    k = _left_out(s)
    constant = _at(weights, k) + np.sqrt(_at(weights / squares, k)) * (s.n - _at(effective, k))
    nothing_kept = _at(effective, k) == 0
    constant[nothing_kept] = np.nan
    total = s.n / constant
    failure = Finding(
        nothing_kept & (not median),
        "Every event is in the bin that this test leaves out. Use method='auto'.",
    )
    return Outcome(
        _median(each, s.used) if median else _at(each, k),
        s.bins - 2,
        total,
        lambda: Details(ratio_residuals(s, total), estimates={"C": constant / s.unit}),
        failures=(failure,),
    )


def assumed_total(s: Sample) -> Floats:
    """The given total, or else n: a mean weight of 1. Counts have it whatever their weight."""
    return np.where(s.counts, s.n, s.n / s.unit) if s.total is None else s.total


def eigenvalues(s: Sample) -> dict[str, Floats]:
    """The least eigenvalue of Γ/n, without the bin that (54) leaves out and with it."""
    diagonal = s.p / s.ratio * (s.n / assumed_total(s))[:, None]
    kept = s.used & (np.arange(s.p.shape[1]) != _left_out(s)[:, None])
    return {
        "min_eigenvalue": _secular_root(diagonal, s.p, kept),
        "min_eigenvalue_full": _secular_root(diagonal, s.p, s.used),
    }


def _secular_root(diagonal: Floats, p: Floats, kept: Bools) -> Floats:
    """The least root of (53), by bisection between the bounds (52)."""
    diagonal, squares = np.where(kept, diagonal, np.inf), np.where(kept, p**2, 0.0)
    high = diagonal.min(1)
    low = high - squares.sum(1)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = (squares / (diagonal - middle[:, None])).sum(1) < 1
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray((low + high) / 2)


def _left_out(s: Sample) -> Indices:
    """The bin with the least p/r, (55); the first of those that are equal but for rounding."""
    variance = np.where(s.used, s.p / s.ratio, np.inf)
    return np.asarray(np.argmax(variance <= variance.min(1, keepdims=True) * (1 + 1e-12), 1))


def _without_each(terms: Floats) -> Floats:
    """For every k, the sum over all other bins: those before it plus those after it."""
    sums = np.zeros(terms.shape)
    sums[:, 1:] = np.cumsum(terms[:, :-1], 1)
    sums[:, :-1] += np.cumsum(terms[:, :0:-1], 1)[:, ::-1]
    return sums


def _scatter_without_each(s: Sample, weight: Floats) -> Floats:
    """For every k, Σ r p (W/p - mean)² over all other bins, about their own weighted mean.

    Measured from the heaviest bin that is kept, the shift to the mean loses few digits.
    """

    def about(centre: Indices) -> Floats:
        offset = s.sumw - s.expected(_at(s.sumw, centre) / _at(s.p, centre))
        second = _without_each(divide(s.ratio * offset**2, s.p, s.used))
        return np.maximum(second - _without_each(s.ratio * offset) ** 2 / _without_each(weight), 0)

    heaviest = weight.argmax(1)
    is_heaviest = np.arange(weight.shape[1]) == heaviest[:, None]
    runner_up = np.where(is_heaviest, -1.0, weight).argmax(1)
    return np.where(is_heaviest, about(runner_up), about(heaviest))


def _median(each: Floats, valid: Bools) -> Floats:
    """The median of each row's valid entries, by selection; NaN where there are none."""
    # Replacing the others by as many -inf as +inf leaves the middle where it was.
    padding = np.where(np.cumsum(~valid, 1) % 2 == 1, np.inf, -np.inf)
    bins, count = each.shape[1], valid.sum(1)
    first = (bins - count) // 2
    low, high = first + (count - 1) // 2, first + count // 2
    middle = np.clip(np.arange(bins // 2 - 2, bins // 2 + 1), 0, None)
    arranged = np.partition(np.where(valid, each, padding), middle, 1)
    return np.where(count > 0, (_at(arranged, low) + _at(arranged, high)) / 2, np.nan)


def _at(values: Floats, index: Indices) -> Floats:
    return np.take_along_axis(values, index[:, None], 1)[:, 0]
