"""The Kolmogorov-Smirnov and Anderson-Darling tests, on a running sum of differences.

Differences and variances are in effective events. With the total fitted, their running sum is a
Brownian bridge in the running variance, seen only at the bin edges. `times` holds, for each row,
the inner edges on a scale from 0 to 1. Edges may repeat.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from histgof._util.arrays import Floats
from histgof.notes import Severity
from histgof.stats.default.differences import Differences
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.rows import quotient, row_dot
from histgof.stats.tails import chi2_logsf

END_EVENTS = 2.0  # an edge with fewer effective events beyond it is too far from Gaussian
DEFICIT_SHARE = 0.5  # the running sum does not know on which side the deficit lies
HEAVY_SHARE = 0.25  # of the variance that a bin's own weight scale would add
_FEWEST_EACH_SIDE = 5
_ROUNDING = 1e-12


# From the bridge, its times and the events: the statistic, and the logarithm of its p-value.
Distance = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]

_OVERSHOOT = 0.5826  # -ζ(1/2)/√(2π): how far a Gaussian walk jumps past a barrier, in steps
_ANGLES = (np.arange(48) + 0.5) * np.pi / 96
_ONE_TERM = 4.0  # beyond this, Kolmogorov's series equals its first term


def kolmogorov_smirnov(bridge: Floats, times: Floats, events: Floats) -> tuple[Floats, Floats]:
    """For counts, the statistic is the largest distance between the cumulative distributions."""
    distance = np.abs(bridge).max(1)
    return distance / np.sqrt(events), ks_logsf(distance, times)


def anderson_darling(bridge: Floats, times: Floats, _: Floats) -> tuple[Floats, Floats]:
    """A², with the integral taken by the trapezoid rule over the bin edges."""
    statistic = (ad_weights(times) * quotient(bridge**2, times * (1 - times))).sum(1)
    return statistic, ad_logsf(statistic, times)


def cumulative_test(differences: Differences, fitted: Differences, distance: Distance) -> Outcome:
    """Test the shape, and combine it with the independent test of the rate by Fisher's method.

    `fitted` are the same `differences`, but with the total fitted even if it is given.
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
    if not differences.fits_total:
        log_rate = chi2_logsf(differences.significance(np.ones(differences.observed.shape)) ** 2, 1)
        log_pvalue = np.where(has_edge, chi2_logsf(-2 * (log_pvalue + log_rate), 4), log_rate)
    return differences.outcome(
        statistic,
        differences.free_bins,
        log_pvalue,
        ONE_BIN.at(~has_edge & differences.fits_total),
        FEW.at(most_central[:, 0] < _FEWEST_EACH_SIDE),
    )


def _variances(differences: Differences) -> Floats:
    """Each bin's. A heavy event brings some of its own variance to where it fell."""
    estimated = differences.variance + DEFICIT_SHARE * (
        differences.bins.sides.cautious.sum(0) - differences.variance
    )
    heavy = np.maximum(differences.bins.own_variances.sum(0) - estimated, 0)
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


def ks_logsf(distance: Floats, times: Floats) -> Floats:
    """Log of the probability that the bridge's largest |value| exceeds `distance`."""
    x = distance[:, None]
    edges = np.pad(times, ((0, 0), (1, 1)), constant_values=(0, 1))
    starts, ends = edges[:, :-1], edges[:, 1:]
    barrier = distance + _OVERSHOOT * _typical_step(starts, ends, x)[:, 0]
    walk = np.where(
        barrier < _ONE_TERM, np.log(special.kolmogorov(barrier)), np.log(2) - 2 * barrier**2
    )
    each = _beyond_at_edge(times, starts[:, :-1], x)
    # One edge alone and the sum over edges bound the answer, and are close for very few bins.
    one = each.max(1)
    each -= np.where(np.isfinite(one), one, 0.0)[:, None]
    with np.errstate(divide="ignore"):
        bounded = np.clip(walk, one, one + np.log(np.exp(each, out=each).sum(1)))
    return np.asarray(np.minimum(bounded, 0))


def _spread(times: Floats) -> Floats:
    return np.sqrt(np.maximum(times * (1 - times), 1e-30))


def _typical_step(starts: Floats, ends: Floats, x: Floats) -> Floats:
    """The steps that matter are those in which the maximum is likely to fall."""
    low, high = (
        special.ndtr((2 * t - 1) * np.maximum(x, 0.5) / _spread(t)) for t in (starts, ends)
    )
    return row_dot(high - low, np.sqrt(ends - starts))


def _beyond_at_edge(times: Floats, before: Floats, x: Floats) -> Floats:
    distinct = (times > before) & (times < 1)
    return np.where(distinct, np.log(2) + special.log_ndtr(-x / _spread(times)), -np.inf)


def ad_weights(times: Floats) -> Floats:
    """The trapezoid rule's weight of each edge, and 0 for edges that have no variance."""
    edges = np.pad(times, ((0, 0), (1, 1)), constant_values=(0, 1))
    return np.where((times > 0) & (times < 1), (edges[:, 2:] - edges[:, :-2]) / 2, 0.0)


def ad_logsf(statistic: Floats, times: Floats) -> Floats:
    """Log of the probability that Σ weight B² / (t (1 - t)) exceeds `statistic`.

    The sum is Σ λ χ²₁ with a largest λ of exactly 1/2. The others are replaced by one λ and a
    constant with the same mean and variance, which is exact for up to three bins.
    """
    weights = ad_weights(times)
    odds = np.where(weights > 0, times / (1 - times), 1.0)
    before = np.cumsum(weights * odds, axis=1) - weights * odds
    squares = (weights**2 + 2 * weights * before / odds).sum(1)
    second = np.sqrt(np.maximum(squares - 0.25, 0))
    constant = np.maximum(weights.sum(1) - 0.5 - second, 1e-12)
    # The constant stands for terms that can be small, so it fades out near 0.
    rest = statistic - constant * np.tanh(statistic / constant)
    radial = np.cos(_ANGLES) ** 2 + 2 * second[:, None] * np.sin(_ANGLES) ** 2
    mean = special.logsumexp(-rest[:, None] / radial, axis=1) - np.log(_ANGLES.size)
    return np.asarray(np.minimum(mean, 0))
