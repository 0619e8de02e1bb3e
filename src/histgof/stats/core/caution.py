"""How far the estimated weight scale may be too low. Every factor here is 1 for counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding
from histgof.stats.core.rows import quotient, row_dot, row_max, row_sum
from histgof.stats.core.weight_scales import Trend, precision

STANDARD_ERRORS = 2.0
TYPICAL_NOISE = 2.0  # the most of events times squared departure that is put down to chance
MISSED_EVENTS = 3.0  # had more been expected, at least one would have occurred
POOLING_COST = 4.0  # in effective events: the weight scales come from the same data
WIDE_SCATTER = 0.05  # the variance of log φ about its estimate at which half of that cost is due
LARGE_JUMP = 12.0
SPARSE = 10.0  # effective events

JUMPS = Finding(
    "weights-jump",
    Severity.APPROXIMATION,
    "The typical weight jumps between bins that hold few events, so the p-value may be too "
    "small. Use wider bins, or test each range of similar weights on its own.",
)


class Caution(NamedTuple):
    """Factors on a bin's variance: one that always applies, and one more for a deficit."""

    always: Floats
    for_deficit: Floats
    falls_short: Bools  # the histograms whose weights jump too far for these to hold the size


def caution(trend: Trend, shrunk: Floats, expected: Floats) -> Caution:
    """A bin that has missed its heavy events shows a deficit and too low a φ, both at once.

    `shrunk` is what φ took over of the departures, and `expected` each bin's effective events.
    """
    if not trend.departure.any():
        one = np.ones((len(expected), 1))
        return Caution(one, one, np.zeros(len(expected), dtype=bool))
    weight, squared = precision(trend.events), (trend.departure - shrunk) ** 2
    scatter = row_dot(weight, squared) / row_sum(weight)

    # The trend is raised by its error, but not above the ΣV/ΣW of the whole histogram.
    relative = trend.value - row_max(trend.value)
    own = np.exp(relative + trend.departure)
    overall = row_dot(trend.events, own * own) / row_dot(trend.events, own)
    # The error follows from the scatter, or from the chance of the few events in a sparse region.
    noise = np.minimum(row_dot(trend.events, squared) / row_sum(trend.events > 0), TYPICAL_NOISE)
    error = np.maximum(scatter, noise / np.maximum(trend.events, 1))
    error = np.sqrt(error * np.minimum(trend.uncertainty, 1))
    raised = np.minimum(np.exp(STANDARD_ERRORS * error), overall / np.exp(relative + shrunk))

    # An empty bin does not show its φ. With 1/φ gamma distributed, it is empty with the probability
    # exp(-λ log(1 + x)/x), where λ are the expected events and x is λ times the scatter.
    spread = np.where(trend.events > 0, 0.0, expected * scatter)
    unseen = quotient(spread, np.log1p(spread), otherwise=1.0)

    # A bin beside heavier events may have been due a few of them.
    heavier = np.exp(trend.headroom)
    beside = 1 + (heavier - 1) * np.minimum(quotient(MISSED_EVENTS * heavier, expected), 1)
    sparse_beside_heavy = (heavier > LARGE_JUMP) & (expected > 0) & (expected < SPARSE * heavier)

    return Caution(
        always=1 + POOLING_COST * scatter / (scatter + WIDE_SCATTER) / row_sum(trend.events),
        for_deficit=np.maximum(raised, 1) * np.maximum(unseen, beside),
        falls_short=np.asarray(sparse_beside_heavy.any(1)),
    )
