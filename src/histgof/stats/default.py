"""What `method="auto"` does."""

from __future__ import annotations

from dataclasses import replace

from histgof.stats.core.outcome import Outcome, gather
from histgof.stats.core.sample import Sample
from histgof.stats.published.pearson import pearson
from histgof.stats.robust.one_sample import robust

# From this many expected counts in every bin, Pearson's test holds far into its tail.
WELL_FILLED = 100


def pearson_or_robust(s: Sample) -> Outcome:
    """Pearson's test for well-filled counts, and `robust` for every other histogram."""
    filled = s.is_unweighted & ((s.expected(s.total_or_sum) >= WELL_FILLED) | ~s.used).all(1)
    choices = (
        ("pearson" if s.total is None else "poisson", pearson, filled),
        ("robust", robust, ~filled),
    )
    found = [(name, rows, test(s.take(rows))) for name, test, rows in choices if rows.any()]
    return gather([(rows, replace(x, parts={name: x})) for name, rows, x in found], s.sumw.shape)
