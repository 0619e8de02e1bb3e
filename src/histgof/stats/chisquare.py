"""Tests that sum a squared residual over the bins, each with its own idea of the variance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histgof.binned import Floats
from histgof.stats.sample import Finding, Outcome, Sample, divide


def ratio_residuals(s: Sample, total: Floats) -> Floats:
    """Residuals in units of the spread that the hypothesis and r predict, √(T p / r)."""
    expected = s.expected(total)
    return divide(s.sumw - expected, np.sqrt(expected / s.ratio), s.used)


def corr0(s: Sample) -> Outcome:
    """Equation (74); for counts it is (72), and Pearson's (23) if the total is their sum."""
    total = s.total_or_sum()
    return _summed(ratio_residuals(s, total), s.bins - (s.total is None), total)


def corr(s: Sample) -> Outcome:
    """Equation (75): the least value of (74), which the total (76) gives."""
    total = np.sqrt(divide(s.effective * s.sumw, s.p, s.used).sum(1) / (s.ratio * s.p).sum(1))
    outcome = _summed(ratio_residuals(s, total), s.bins - 1, total)
    return replace(outcome, estimates={"n0": total * s.unit})


def heuristic(s: Sample) -> Outcome:
    """X²_h, which takes each bin's observed V for its variance."""
    return observed_variance(s, s.total_or_sum(), constraints=1)


def neyman(s: Sample) -> Outcome:
    """Almeida's (1), at the given total or at the one that minimises it."""
    if s.total is not None:
        return observed_variance(s, s.total, constraints=0)
    pull = divide(s.p, s.sumw2, s.sumw2 > 0)
    return observed_variance(s, (pull * s.sumw).sum(1) / (pull * s.p).sum(1), constraints=1)


def observed_variance(s: Sample, total: Floats, constraints: int) -> Outcome:
    """The sum of (W - T p)² / V over the bins that have a V."""
    measured = s.sumw2 > 0
    residuals = divide(s.sumw - s.expected(total), np.sqrt(s.sumw2), measured)
    skipped = Finding(
        s.used & ~measured, "This test skips {bins}, with no variance, and loses that evidence."
    )
    outcome = _summed(residuals, measured.sum(1) - float(constraints), total)
    return replace(outcome, residuals=np.where(measured, residuals, np.nan), remarks=(skipped,))


def _summed(residuals: Floats, ndf: Floats, total: Floats) -> Outcome:
    return Outcome((residuals**2).sum(1), ndf, total, residuals)
