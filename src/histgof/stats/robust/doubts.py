"""Where simulation shows that the test can reject too often."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.core.rows import ratio, row_sum

FEW_EVENTS = 15
ERRATIC = 0.3  # variance of log φ about its trend
SPARSE_GROUP = 10


def doubts(
    sumw: Floats, sumw2: Floats, total: Floats, events: Floats, structure: Floats
) -> dict[str, Bools]:
    """Each reason for doubt, with the rows that it applies to. `events` are those of the groups."""
    scale = ratio(row_sum(sumw2), row_sum(sumw))
    weighted = row_sum(np.abs(scale * sumw - sumw2) > ROUNDING * sumw2) > 0
    used = events > 0
    typical_events = row_sum(used) / row_sum(used / (1 + events)) - 1
    found = {
        _FEW: weighted & (row_sum(events) < FEW_EVENTS),
        _JUMPS: (structure > ERRATIC) & (typical_events < SPARSE_GROUP),
        _NOT_POSITIVE: total <= 0,
    }
    return {sentence: rows.reshape(-1) for sentence, rows in found.items()}


_FEW = (
    f"The weighted histogram holds under {FEW_EVENTS} effective events, too few to show how "
    "the weights vary. Use toys with the event weights."
)
_JUMPS = (
    "The typical weight jumps between bins that hold few events, so the p-value may be too "
    "small. Use wider bins, or toys with each bin's event weights."
)
_NOT_POSITIVE = "The fitted total is not positive. Check the sign of the weights, or give total."
