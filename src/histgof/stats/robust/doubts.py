"""Where simulation shows that the test can reject too often."""

from __future__ import annotations

import numpy as np

from histgof.binned import ROUNDING, Bools, Floats
from histgof.stats.robust.rows import ratio, row_sum
from histgof.stats.robust.variance import Variance

FEW_EVENTS = 15
ERRATIC = 0.3  # variance of log φ about its trend
SPARSE_GROUP = 10


def doubts(sumw: Floats, sumw2: Floats, total: Floats, model: Variance) -> dict[str, Bools]:
    """Each reason for doubt, with the rows that it applies to."""
    scale = row_sum(sumw2) * ratio(np.ones_like(total), row_sum(sumw))
    weighted = (np.abs(scale * sumw - sumw2) > ROUNDING * sumw2).any(axis=-1, keepdims=True)
    used = model.events > 0
    typical_events = row_sum(used) / row_sum(used / (1 + model.events)) - 1
    found = {
        f"The weighted histogram holds under {FEW_EVENTS} effective events, too few to show how "
        "the weights vary. Use toys with the event weights.": weighted
        & (row_sum(model.events) < FEW_EVENTS),
        "The typical weight jumps between bins that hold few events, so the p-value may be too "
        "small. Use wider bins, or toys with each bin's event weights.": (model.structure > ERRATIC)
        & (typical_events < SPARSE_GROUP),
        "The fitted total is not positive. Check the sign of the weights, or give total.": total
        <= 0,
    }
    return {sentence: rows[:, 0] for sentence, rows in found.items()}
