"""Pearson's χ², the usual χ² of HBOOK, PAW and ROOT, and the papers' rules of validity.

A histogram does not record how many events a weighted bin expects. The rules use the effective
number, r T p, which is never larger.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.rows import quotient, row_count
from histgof.stats.sample import Sample

SKIPPED = Finding(
    "skipped-bins",
    Severity.REMARK,
    "This test skips {bins}, with no variance, and loses that evidence.",
)


def pearson_residuals(counts: Floats, expected: Floats) -> Floats:
    """Eq. (23) and eq. (72) are the sum of the squares of (nᵢ - n pᵢ) / √(n pᵢ)."""
    return (counts - expected) / np.sqrt(expected)


def pearson(s: Sample) -> Outcome:
    """Eq. (23), where n is the sum of the counts; or eq. (72), where it is the given total."""
    residuals = np.where(s.used, pearson_residuals(s.sumw, s.expected(s.total_or_sum)), 0.0)
    statistic = np.vecdot(residuals, residuals)
    return Outcome.of_chi2(statistic, s.free_bins, scale=s.total_or_sum, residuals=residuals)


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


@dataclass(frozen=True)
class ValidityRule:
    """A validity rule: its wording, and the rows or bins that break it at a given total."""

    wording: str
    broken: Callable[[Sample, Floats], Bools]

    def check(self, s: Sample, total: Floats) -> Finding:
        """Where the rule is broken."""
        where = self.broken(s, total)
        place = " in {bins}" if where.ndim == 2 else ""
        text = (
            f"This test needs {self.wording}, and that fails{place}. "
            f"Use wider bins, {'`toys`, ' * s.allows_toys}or `method='auto'`."
        )
        return Finding("validity-rule", Severity.APPROXIMATION, text, where)


def _expects_under(s: Sample, total: Floats, events: float) -> Bools:
    # Negated, so that a total that could not be found breaks the rule.
    return s.used & ~(s.r * s.expected(total) >= events * (1 - 1e-12))


def _cochran(s: Sample, total: Floats) -> Bools:
    many_sparse: Bools = 5 * _expects_under(s, total, 5).sum(1) > s.bins
    return many_sparse | _expects_under(s, total, 1).any(1)


COCHRAN = ValidityRule(
    "1 expected event in every bin and 5 in 80% of them (Cochran's rule)", _cochran
)

FIVE_EXPECTED = ValidityRule("5 expected events in every bin", lambda s, t: _expects_under(s, t, 5))

TWENTY_FIVE = ValidityRule(
    "25 events in every bin", lambda s, _: s.used & (s.effective_events < 25)
)
