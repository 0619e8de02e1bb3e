"""Gagunashvili's χ² tests for weighted histograms.

Equation numbers are those of the 2015 paper, with those of the 2008 paper in square brackets.
The equations come first, and then the tests that use them. Pearson's eq. (23) and eq. (72) are in
pearson.py, the 2008 paper's heuristic [9] is in heuristic.py, and eq. (48) is `Sample.r`.

In each bin, w is the sum of weights, r the ratio of moments W/V, and p the probability. Arrays are
(histograms, bins), and n and the total T are columns. The papers take the mean weight as 1, so
that T = n. A function "for every k" returns in column k what leaving out bin k gives.
"""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices
from histgof.notes import Severity
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.rows import divide, in_bin, median_of, quotient, row_dot
from histgof.stats.sample import Sample

_ROUNDING = 1e-13  # of a root of the secular equation, relative to the span of its bounds
_BISECTIONS = 90


def weighted_residuals(w: Floats, r: Floats, p: Floats, total: Floats) -> Floats:
    """Eq. (74) and eq. (75) are the sum of the squares of (w - T p) / √(T p / r)."""
    expected = total * p
    return divide(w - expected, np.sqrt(expected / r), p > 0)


def fitted_total(w: Floats, r: Floats, p: Floats) -> Floats:
    """Eq. (76): the T that minimises eq. (74), √(Σ r w²/p / Σ r p)."""
    return np.sqrt(row_dot(r * w, quotient(w, p)) / row_dot(r, p))


def normalized_statistics(w: Floats, r: Floats, p: Floats, n: Floats, total: Floats) -> Floats:
    """Eq. (49) [29] for every k; NaN where the covariance matrix is not positive definite.

    X²ₖ = Σ r (w - T p)² / (T p) + [Σ r (w - T p)]² / (n - Σ r T p), with sums over i ≠ k.
    """
    # The two sums of the second term are arranged to be exact for unweighted histograms.
    denominator = n * p + sum_without_each((n - r * total) * p)
    excess = denominator - (n - sum_without_each(r * w))
    first = sum_without_each(weighted_residuals(w, r, p, total) ** 2)
    return first + divide(excess**2, denominator, (p > 0) & (denominator > 0), otherwise=np.nan)


def excluded_bin(r: Floats, p: Floats) -> Indices:
    """Eq. (55) and eq. (66): the bin with the least p/r; of equal ones, the first."""
    variance = np.where(p > 0, p / r, np.inf)
    return np.asarray(np.argmax(variance <= variance.min(1, keepdims=True) * (1 + 1e-12), 1))


def least_eigenvalue(r: Floats, p: Floats, kept: Bools) -> Floats:
    """The least root λ of eq. (53), Σ p² / (p/r - λ) = 1, within the bounds of eq. (52)."""
    diagonal, squares = np.where(kept, p / r, np.inf), np.where(kept, p**2, 0.0)
    high = diagonal.min(1)
    low = high - squares.sum(1)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = (squares / (diagonal - middle[:, None])).sum(1) < 1
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    # For counts the whole matrix is singular, and only rounding keeps its root from 0.
    return np.where(np.abs(low + high) < _ROUNDING * squares.sum(1), 0.0, (low + high) / 2)


def unnormalized_s(w: Floats, r: Floats, p: Floats) -> Floats:
    """Eq. (62) [36] for every k: sₖ = √(A B) - C, with A = Σ r p, B = Σ r w²/p and C = Σ r w.

    That difference cancels at large n. It equals (A B - C²) / (√(A B) + C), and A B - C² is A times
    the scatter of w/p about its mean with the weights r p.
    """
    a, b, c = (sum_without_each(x) for x in (r * p, quotient(r * w * w, p), r * w))
    return divide(a * scatter_without_each(quotient(w, p), r * p), np.sqrt(a * b) + c, c > 0)


def unnormalized_statistics(w: Floats, r: Floats, p: Floats, n: Floats) -> Floats:
    """Eq. (61) [35] for every k: sₖ²/n + 2 sₖ."""
    s = unnormalized_s(w, r, p)
    return s**2 / n + 2 * s


def normalization_constants(w: Floats, r: Floats, p: Floats, n: Floats) -> Floats:
    """Eq. (59) [33] for every k: Ĉₖ = A + √(A/B) (n - C), with the sums of eq. (62)."""
    a, b, c = (sum_without_each(x) for x in (r * p, quotient(r * w * w, p), r * w))
    return np.where(c > 0, a + np.sqrt(a / b) * (n - c), np.nan)


def corr0(s: Sample) -> Outcome:
    """The test of eq. (74), for a Poisson number of events with a known mean."""
    return _poisson_test(s, s.total_or_sum)


def corr(s: Sample) -> Outcome:
    """The test of eq. (75), for a Poisson number of events with an unknown mean."""
    total = fitted_total(s.sumw, s.r, s.p)[:, 0]
    return _poisson_test(s, total, n0=total * s.unit)


def _poisson_test(s: Sample, total: Floats, **estimates: Floats) -> Outcome:
    residuals = weighted_residuals(s.sumw, s.r, s.p, total[:, None])
    statistic = np.vecdot(residuals, residuals)
    return Outcome.of_chi2(
        statistic, s.free_bins, scale=total, residuals=residuals, estimates=estimates
    )


def normalized(s: Sample, *, median: bool = False) -> Outcome:
    """The test of eq. (54), or that of the median, eq. (50) [30]."""
    total = assumed_total(s)
    each = normalized_statistics(s.sumw, s.r, s.p, s.n[:, None], total[:, None])
    statistic = median_of(each, ~np.isnan(each)) if median else in_bin(each, excluded_bin(s.r, s.p))
    far = np.abs(s.observed_total - total) > np.minimum(5 * np.sqrt(s.sumw2.sum(1)), total / 2)
    return Outcome.of_chi2(
        statistic,
        s.bins - 1 - s.ddof,
        scale=total,
        residuals=weighted_residuals(s.sumw, s.r, s.p, total[:, None]),
        findings=(INDEFINITE.at(np.isnan(statistic)), NOT_NORMALIZED.at(far & (s.total is None))),
    )


def unnormalized(s: Sample, *, median: bool = False) -> Outcome:
    """The test of eq. (67), or that of the median, eq. (63) [37]. Both give Ĉ of eq. (65)."""
    k = excluded_bin(s.r, s.p)
    each = unnormalized_statistics(s.sumw, s.r, s.p, s.n[:, None])
    constant = in_bin(normalization_constants(s.sumw, s.r, s.p, s.n[:, None]), k)
    total = s.n / constant
    nothing_kept = s.filled.sum(1) == in_bin(s.filled.astype(np.float64), k)
    return Outcome.of_chi2(
        median_of(each, s.used) if median else in_bin(each, k),
        s.bins - 2 - s.ddof,
        scale=total,
        residuals=weighted_residuals(s.sumw, s.r, s.p, total[:, None]),
        estimates={"C": constant / s.unit},
        findings=(ALL_EXCLUDED.at(nothing_kept & (not median)),),
    )


def assumed_total(s: Sample) -> Floats:
    """The given total, or else n. An unweighted histogram has that whatever its common weight."""
    return np.where(s.is_unweighted, s.n, s.n / s.unit) if s.total is None else s.total


def eigenvalues(s: Sample) -> dict[str, Floats]:
    """The least eigenvalue of the covariance matrix over n, without bin k and with it."""
    r = s.r * (assumed_total(s) / s.n)[:, None]  # for a mean weight of 1
    kept = s.used & (np.arange(s.p.shape[1]) != excluded_bin(s.r, s.p)[:, None])
    return {
        "min_eigenvalue": least_eigenvalue(r, s.p, kept),
        "min_eigenvalue_full": least_eigenvalue(r, s.p, s.used),
    }


INDEFINITE = Finding(
    "indefinite-covariance",
    Severity.FAILURE,
    "The covariance matrix is not positive definite (Σ r p ≥ 1 over the kept bins), so there "
    "is no statistic. Check `n` and `total`, or use `method='auto'`.",
)

NOT_NORMALIZED = Finding(
    "not-normalized",
    Severity.DOUBT,
    "This test assumes a mean weight of 1, but the sum of weights is nowhere near n. "
    "Give `total`, or use `method='unnormalized'`.",
)

ALL_EXCLUDED = Finding(
    "all-in-excluded-bin",
    Severity.FAILURE,
    "Every event is in the bin that this test leaves out. Use `method='auto'`.",
)


def sum_without_each(terms: Floats) -> Floats:
    """For every k, the sum over the bins before k plus the sum over those after it."""
    sums = np.zeros(terms.shape)
    sums[:, 1:] = np.cumsum(terms[:, :-1], 1)
    sums[:, :-1] += np.cumsum(terms[:, :0:-1], 1)[:, ::-1]
    return sums


def scatter_without_each(values: Floats, weight: Floats) -> Floats:
    """For every k, Σ weight (value - mean)² over the other bins, about their own weighted mean."""

    def about(centre: Indices) -> Floats:
        offset = values - in_bin(values, centre)[:, None]
        first, second = (sum_without_each(x) for x in (weight * offset, weight * offset * offset))
        return np.maximum(second - first**2 / sum_without_each(weight), 0)

    # Measured from the heaviest bin that is kept, the shift to the mean loses few digits.
    heaviest = weight.argmax(1)
    is_heaviest = np.arange(weight.shape[1]) == heaviest[:, None]
    runner_up = np.where(is_heaviest, -1.0, weight).argmax(1)
    return np.where(is_heaviest, about(runner_up), about(heaviest))
