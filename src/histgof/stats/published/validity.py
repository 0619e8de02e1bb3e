"""The papers' rules for when a statistic follows the χ² distribution closely enough.

A histogram does not record how many events a weighted bin expects. The rules use the effective
number, r T p, which is never larger.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding
from histgof.stats.core.sample import Sample


@dataclass(frozen=True)
class Rule:
    """A validity rule: its wording, and the rows or bins that break it at a given total."""

    wording: str
    broken: Callable[[Sample, Floats], Bools]

    def check(self, s: Sample, total: Floats) -> Finding:
        """Where the rule is broken."""
        where = self.broken(s, total)
        place = " in {bins}" if where.ndim == 2 else ""
        text = (
            f"This test needs {self.wording}, and that fails{place}. "
            "Use wider bins, `toys`, or `method='auto'`."
        )
        return Finding("validity-rule", Severity.APPROXIMATION, text, where)


def _expects_under(s: Sample, total: Floats, events: float) -> Bools:
    # Negated, so that a total that could not be found breaks the rule.
    return s.used & ~(s.r * s.expected(total) >= events * (1 - 1e-12))


def _cochran(s: Sample, total: Floats) -> Bools:
    many_sparse: Bools = 5 * _expects_under(s, total, 5).sum(1) > s.bins
    return many_sparse | _expects_under(s, total, 1).any(1)


COCHRAN = Rule("1 expected event in every bin and 5 in 80% of them (Cochran's rule)", _cochran)
FIVE_EXPECTED = Rule("5 expected events in every bin", lambda s, t: _expects_under(s, t, 5))
TWENTY_FIVE = Rule("25 events in every bin", lambda s, _: s.used & (s.effective_events < 25))
