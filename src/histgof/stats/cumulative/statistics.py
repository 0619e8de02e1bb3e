"""The Kolmogorov-Smirnov and Anderson-Darling statistics of a running sum of differences.

Differences and variances are in effective events. With the total fitted, their running sum is a
Brownian bridge in the running variance, seen at the bin edges.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from histgof._util.arrays import Floats
from histgof.notes import Severity
from histgof.stats.core.differences import Differences
from histgof.stats.core.outcome import Finding, Outcome
from histgof.stats.core.rows import quotient
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.cumulative.tails import ad_logsf, ad_weights, ks_logsf

END_EVENTS = 2.0  # an edge with fewer effective events beyond it is too far from Gaussian
DEFICIT_SHARE = 0.5  # the running sum does not know on which side the deficit lies
HEAVY_SHARE = 0.25  # of the variance that a bin's own weight scale would add
_FEWEST_EACH_SIDE = 5
_ROUNDING = 1e-12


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


def cumulative_test(found: Differences, fitted: Differences, distance: Distance) -> Outcome:
    """Test the shape, and combine it with the independent test of the rate by Fisher's method.

    `fitted` are the same differences as `found`, but with the total fitted even if it is given.
    """
    running = np.cumsum(_variances(fitted), axis=1)
    events, below = running[:, -1:], running[:, :-1]
    smaller_side = np.minimum(below, events - below)
    most_central = smaller_side.max(1, keepdims=True, initial=0)
    fewest = np.minimum(END_EVENTS, most_central / 2) * (1 + 1e-9)
    kept = smaller_side > np.maximum(fewest, _ROUNDING * events)
    times = np.where(kept, below / events, 2 * below > events)
    bridge = kept * np.cumsum(fitted.bins.difference, axis=1)[:, :-1] / np.sqrt(events)
    bridge[np.abs(bridge) < _ROUNDING] = 0
    if bridge.shape[1] == 0:
        bridge = times = np.zeros_like(events)

    statistic, log_pvalue = distance(bridge, times, events[:, 0])
    has_edge = np.asarray(kept.any(1))
    if not found.fits_total:
        log_rate = chi2_logsf(found.significance(np.ones(found.observed.shape)) ** 2, 1)
        log_pvalue = np.where(has_edge, chi2_logsf(-2 * (log_pvalue + log_rate), 4), log_rate)
    return found.outcome(
        statistic,
        found.free_bins,
        log_pvalue,
        ONE_BIN.at(~has_edge & found.fits_total),
        FEW.at(most_central[:, 0] < _FEWEST_EACH_SIDE),
    )


def _variances(found: Differences) -> Floats:
    """Each bin's. A heavy event brings some of its own variance to where it fell."""
    estimated = found.variance + DEFICIT_SHARE * (found.bins.sides.cautious.sum(0) - found.variance)
    heavy = np.maximum(found.bins.own_variances.sum(0) - estimated, 0)
    return np.asarray(estimated + HEAVY_SHARE * heavy)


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
