"""Tests that sum a squared residual over the bins, each with its own idea of the variance."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats, anywhere, everywhere
from histgof.stats.core.outcome import Details, Finding, Outcome
from histgof.stats.core.rows import divide, ratio, row_dot, row_sum
from histgof.stats.core.sample import Sample

_MOST_CANCELLED = 1e4


def ratio_residuals(s: Sample, total: Floats) -> Floats:
    """Residuals in units of the spread that the hypothesis and r predict, √(T p / r)."""
    expected = s.expected(total)
    return divide(s.sumw - expected, np.sqrt(expected / s.ratio), s.used)


def corr0(s: Sample) -> Outcome:
    """Equation (74); for counts it is (72), and Pearson's (23) if the total is their sum."""
    total = s.total_or_sum()
    ndf = s.bins - (s.total is None)
    return Outcome(_ratio_chi2(s, total), ndf, total, lambda: Details(ratio_residuals(s, total)))


def corr(s: Sample) -> Outcome:
    """Equation (75): the least value of (74), which the total (76) gives."""
    rate = row_dot(s.ratio, s.p)[:, 0]
    terms = s.ratio * s.sumw
    events = row_sum(terms)[:, 0]
    terms *= s.sumw
    squares = _over_p(terms, s)
    total = np.sqrt(squares / rate)
    statistic = 2 * (total * rate - events)
    # (75) is a difference of two large sums. Where that costs too many digits, (74) has none.
    if anywhere(inexact := ~(events < _MOST_CANCELLED * statistic)):
        part = s.take(inexact)
        if not everywhere(np.isfinite(total)):  # 1/p overflows where W/p need not
            squares = row_dot(part.ratio * part.sumw, part.totals)[:, 0]
            total[inexact] = np.sqrt(squares / rate[inexact])
        statistic[inexact] = _ratio_chi2(part, total[inexact])

    def details() -> Details:
        return Details(ratio_residuals(s, total), estimates={"n0": total * s.unit})

    return Outcome(statistic, s.bins - 1, total, details)


def _over_p(terms: Floats, s: Sample) -> Floats:
    """Σ terms / p over the bins in use. One row of p for all is inverted once."""
    p = s.p if s.p.strides[0] else s.p[:1]
    return row_dot(terms, ratio(np.ones(1), p))[:, 0]


def _ratio_chi2(s: Sample, total: Floats) -> Floats:
    """The sum of the squared `ratio_residuals`, without their roots: Σ r p (W/p - T)² / T."""
    gap = s.totals - total[:, None]
    return row_dot(s.rates * gap, gap)[:, 0] / total


def heuristic(s: Sample) -> Outcome:
    """X²_h, which takes each bin's observed V for its variance."""
    return observed_variance(s, s.total_or_sum(), constraints=1)


def neyman(s: Sample) -> Outcome:
    """Almeida's (1), at the given total or at the one that minimises it."""
    if s.total is not None:
        return observed_variance(s, s.total, constraints=0)
    pull = divide(s.p, s.sumw2, s.filled)
    return observed_variance(s, (row_dot(pull, s.sumw) / row_dot(pull, s.p))[:, 0], constraints=1)


def observed_variance(s: Sample, total: Floats, constraints: int) -> Outcome:
    """The sum of (W - T p)² / V over the bins that have a V."""
    residuals = divide(s.sumw - s.expected(total), np.sqrt(s.sumw2), s.filled)

    def details() -> Details:
        skipped = Finding(s.used & ~s.filled, _SKIPPED)
        return Details(np.where(s.filled, residuals, np.nan), remarks=(skipped,))

    ndf = row_sum(s.filled)[:, 0] - constraints
    return Outcome(row_dot(residuals, residuals)[:, 0], ndf, total, details)


_SKIPPED = "This test skips {bins}, with no variance, and loses that evidence."
