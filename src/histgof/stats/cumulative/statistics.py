"""The Kolmogorov-Smirnov and Anderson-Darling statistics of a running sum of differences.

Differences and variances are in effective events. With the total fitted, their running sum is a
Brownian bridge in the running variance, seen at the bin edges.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.rows import quotient, row_sum
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.core.weight_scales import POOLING_COST
from histgof.stats.cumulative.tails import ad_logsf, ad_weights, ks_logsf

END_EVENTS = 2.0  # an edge with fewer effective events beyond it is too far from Gaussian
_FEWEST_EACH_SIDE = 5
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class Differences:
    """Each bin's difference and its variance, after the total or the ratio a/b was fitted."""

    steps: Floats
    variances: Floats
    rate_pull: Floats | None  # of the fitted total from the given one, if one was given
    scale: Floats  # this and the residuals are as in `Outcome`
    residuals: Floats


# From the bridge, its times and the events: the statistic, and the logarithm of its p-value.
Distance = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


def kolmogorov_smirnov(bridge: Floats, times: Floats, events: Floats) -> tuple[Floats, Floats]:
    """For counts, the statistic is the largest distance between the cumulative distributions."""
    distance = np.abs(bridge).max(1)
    return distance / np.sqrt(events), ks_logsf(distance, times)


def anderson_darling(bridge: Floats, times: Floats, _: Floats) -> tuple[Floats, Floats]:
    """A², with the integral taken by the trapezoid rule over the bin edges."""
    statistic = (ad_weights(times) * quotient(bridge**2, times * (1 - times))).sum(1)
    return statistic, ad_logsf(statistic, times)


def cumulative_test(found: Differences, distance: Distance, bins: Floats) -> Outcome:
    """Test the shape, and combine it with the independent test of the rate by Fisher's method."""
    running = np.cumsum(found.variances, axis=1)
    events, below = running[:, -1:], running[:, :-1]
    smaller_side = np.minimum(below, events - below)
    most_central = smaller_side.max(1, keepdims=True, initial=0)
    fewest = np.minimum(END_EVENTS, most_central / 2) * (1 + 1e-9)
    kept = smaller_side > np.maximum(fewest, _ROUNDING * events)
    times = np.where(kept, below / events, 2 * below > events)
    bridge = kept * np.cumsum(found.steps, axis=1)[:, :-1] / np.sqrt(events)
    bridge[np.abs(bridge) < _ROUNDING] = 0
    if bridge.shape[1] == 0:
        bridge = times = np.zeros_like(events)

    statistic, log_pvalue = distance(bridge, times, events[:, 0])
    has_edge, shape_only = np.asarray(kept.any(1)), found.rate_pull is None
    if found.rate_pull is not None:
        log_rate = np.log(2) + special.log_ndtr(-np.abs(found.rate_pull))
        log_pvalue = np.where(has_edge, chi2_logsf(-2 * (log_pvalue + log_rate), 4), log_rate)
    return Outcome(
        statistic=statistic,
        ndf=bins - shape_only,
        log_pvalue=log_pvalue,
        scale=found.scale,
        residuals=found.residuals,
        findings=(
            ONE_BIN.at(~has_edge & shape_only),
            FEW.at(most_central[:, 0] < _FEWEST_EACH_SIDE),
        ),
    )


def with_pooling_cost(variances: Floats, is_unweighted: Bools) -> Floats:
    """Allow for weight scales that were estimated from the same events."""
    return variances * (1 + POOLING_COST * ~is_unweighted[:, None] / row_sum(variances))


ONE_BIN = Finding(
    "no-order",
    Severity.FAILURE,
    "Nearly all events lie in one bin, so there is no order to test. Use `method='auto'`.",
)
FEW = Finding(
    "few-events",
    Severity.APPROXIMATION,
    f"This test needs a bin edge with {_FEWEST_EACH_SIDE} effective events on each side. "
    "Use `toys`, or `method='auto'`.",
)
