"""The usual χ² of HBOOK, PAW and ROOT, which Gagunashvili 2008 calls the heuristic."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.rows import quotient, row_count
from histgof.stats.core.sample import Sample

SKIPPED = Finding(
    "skipped-bins",
    Severity.REMARK,
    "This test skips {bins}, with no variance, and loses that evidence.",
)


def heuristic_residuals(sumw: Floats, sumw2: Floats, expected: Floats) -> Floats:
    """Gagunashvili 2008, eq. (9), is the sum of the squares of (W - n p) / √V.

    Bins with V = 0 give 0.
    """
    return quotient(sumw - expected, np.sqrt(sumw2))


def heuristic(s: Sample) -> Outcome:
    """The test as the paper has it, with one degree of freedom less than there are filled bins."""
    return usual_chi2(s, s.total_or_sum, constraints=1)


def usual_chi2(s: Sample, total: Floats, constraints: int) -> Outcome:
    """Eq. (9) at this total, over the filled bins."""
    residuals = heuristic_residuals(s.sumw, s.sumw2, s.expected(total))
    statistic = np.vecdot(residuals, residuals)
    np.putmask(residuals, ~s.filled, np.nan)
    return Outcome.of_chi2(
        statistic,
        row_count(s.filled) - constraints - s.ddof,
        scale=total,
        residuals=residuals,
        findings=(SKIPPED.at(s.used & ~s.filled),),
    )
