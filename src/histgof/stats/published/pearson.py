"""Pearson's χ² test for unweighted histograms. Equation numbers are Gagunashvili's of 2015."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.outcome import Outcome
from histgof.stats.core.sample import Sample


def pearson_residuals(counts: Floats, expected: Floats) -> Floats:
    """Eq. (23) and eq. (72) are the sum of the squares of (nᵢ - n pᵢ) / √(n pᵢ)."""
    return (counts - expected) / np.sqrt(expected)


def pearson(s: Sample) -> Outcome:
    """Eq. (23), where n is the sum of the counts; or eq. (72), where it is the given total."""
    residuals = np.where(s.used, pearson_residuals(s.sumw, s.expected(s.total_or_sum)), 0.0)
    statistic = np.vecdot(residuals, residuals)
    return Outcome.of_chi2(statistic, s.free_bins, scale=s.total_or_sum, residuals=residuals)
