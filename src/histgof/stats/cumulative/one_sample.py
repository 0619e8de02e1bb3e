"""The cumulative tests of a histogram against a hypothesis."""

from __future__ import annotations

import numpy as np

from histgof.stats.core.geometry import trend_terms
from histgof.stats.core.outcome import Outcome
from histgof.stats.core.rows import quotient, row_sum
from histgof.stats.core.sample import Sample
from histgof.stats.core.weight_scales import (
    fit_trend,
    magnitude,
    normalised_scale,
    rough_log_scale,
    shrink,
)
from histgof.stats.cumulative.statistics import (
    Differences,
    Distance,
    cumulative_test,
    with_pooling_cost,
)

HEAVY_SHARE = 0.75


def against_hypothesis(s: Sample, distance: Distance) -> Outcome:
    """Turn the contents into effective events, and test their running difference."""
    trend = fit_trend(s.sumw, s.sumw2, trend_terms(s.p, s.shape, s.ordered), rough_log_scale(s))
    scale = normalised_scale(trend.value + shrink(trend.departure, trend.events), s.sumw, s.sumw2)
    events, squares = row_sum(s.sumw / scale), row_sum(s.sumw2 / scale**2)
    size, events_per_total = magnitude(events, squares), row_sum(s.p / scale)
    share = s.p / scale / events_per_total

    if s.total is None:
        # Weights that cancel leave no total to speak of, yet they have a variance.
        total, level, rate_pull = events / events_per_total, size / events_per_total, None
    else:
        total = level = s.total[:, None]
        expected = total * events_per_total
        # A third of the observed variance takes out the skewness of the sum.
        rate_pull = ((events - expected) / np.sqrt(squares * (1 + 2 * expected / size) / 3))[:, 0]

    # A heavy event brings its own variance to where it fell. For counts this adds nothing.
    heavy = s.sumw2 / scale**2 - s.sumw / scale * squares / size
    variances = np.maximum(squares * share + HEAVY_SHARE * heavy, squares * share / 2)
    differences = Differences(
        steps=s.sumw / scale - events * share,
        variances=with_pooling_cost(variances, s.is_unweighted),
        rate_pull=rate_pull,
        scale=total[:, 0],
        residuals=quotient(s.sumw - total * s.p, np.sqrt(level * s.p * scale)),
    )
    return cumulative_test(differences, distance, s.bins)
