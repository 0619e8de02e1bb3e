"""The cumulative tests of two histograms."""

from __future__ import annotations

import numpy as np

from histgof.stats.core.outcome import Outcome
from histgof.stats.cumulative.statistics import (
    Differences,
    Distance,
    cumulative_test,
    with_pooling_cost,
)
from histgof.stats.two_sample.pair import Pair
from histgof.stats.two_sample.scaling import scale_pair


def against_each_other(pair: Pair, distance: Distance) -> Outcome:
    """Turn the differences into effective events, and test their running sum."""
    scaled = scale_pair(pair)
    weight, given = scaled.weight, scaled.at(pair.ratio)
    fitted = scaled.refitted(weight)
    rate_pull = None
    if pair.ratio is not None:
        # A third of the observed variance takes out the skewness of the sum.
        variance = weight**2 * (2 * given.variance + given.observed_variance) / 3
        rate_pull = (weight * given.difference).sum(1) / np.sqrt(variance.sum(1))
    both_unweighted = pair.a.is_unweighted & pair.b.is_unweighted
    differences = Differences(
        steps=weight * fitted.difference,
        variances=with_pooling_cost(weight**2 * fitted.variance, both_unweighted),
        rate_pull=rate_pull,
        scale=given.ratio,
        residuals=given.residuals,
    )
    return cumulative_test(differences, distance, pair.a.bins)
