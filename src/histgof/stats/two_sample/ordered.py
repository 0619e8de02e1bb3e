"""Two histograms as one running difference, for the tests that use the order of bins."""

from __future__ import annotations

import numpy as np

from histgof.stats.cumulative import Distance, Walk, judge, with_pooling_cost
from histgof.stats.outcome import Outcome
from histgof.stats.rows import ratio, row_sum
from histgof.stats.two_sample.balance import balance
from histgof.stats.two_sample.pair import Pair


def against_each_other(pair: Pair, distance: Distance) -> Outcome:
    """The two-sample test."""
    found = balance(pair)
    weight = found.weight
    found, tested = found.fitted(weight), found.at(pair.ratio)
    variances = with_pooling_cost(weight**2 * found.variance, pair.a.counts & pair.b.counts)
    steps = weight * found.difference
    rate = None
    if pair.ratio is not None:
        variance = row_sum(weight**2 * (2 * tested.variance + tested.observed) / 3)
        rate = (row_sum(weight * tested.difference) / np.sqrt(variance))[:, 0]
    residuals = ratio(tested.difference, np.sqrt(tested.variance))
    return judge(Walk(steps, variances, rate, tested.ratio, residuals), distance, pair.a.bins)
