"""Two histograms as one running difference, for the tests that use the order of bins."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.outcome import Outcome
from histgof.stats.core.pieces import binwise, summed
from histgof.stats.core.rows import ratio, row_sum
from histgof.stats.cumulative.distances import Distance, Walk, judge, with_pooling_cost
from histgof.stats.two_sample.balance import Balance, balance
from histgof.stats.two_sample.pair import Pair


def against_each_other(pair: Pair, distance: Distance) -> Outcome:
    """The two-sample test."""
    return judge(_walk(pair), distance, pair.a.bins)


def _walk(pair: Pair) -> Walk:
    found = balance(pair)
    weight, tested = found.weight, found.at(pair.ratio)
    found = found.fitted(weight)
    steps, variances = _in_events(found, weight)
    rate = None
    if pair.ratio is not None:
        difference, variance = _overall(tested, weight)
        rate = (difference / np.sqrt(variance))[:, 0]
    return Walk(
        steps,
        with_pooling_cost(variances, pair.a.counts & pair.b.counts),
        rate,
        tested.ratio,
        lambda: ratio(tested.difference, np.sqrt(tested.variance)),
    )


@binwise
def _in_events(found: Balance, weight: Floats) -> tuple[Floats, Floats]:
    return weight * found.difference, weight**2 * found.variance


@summed
def _overall(found: Balance, weight: Floats) -> tuple[Floats, Floats]:
    variance = weight**2 * (2 * found.variance + found.observed) / 3
    return row_sum(weight * found.difference), row_sum(variance)
