"""Kolmogorov-Smirnov and Anderson-Darling tests, on running sums of effective events."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats
from histgof.stats.core.outcome import Details, Finding, Outcome
from histgof.stats.core.rows import ratio, row_sum
from histgof.stats.core.sample import Sample
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.core.weight_scales import POOLING_COST, fit_trend, levelled, magnitude, shrink
from histgof.stats.cumulative.tails import ad_logsf, ad_weights, ks_logsf
from histgof.stats.robust.geometry import trend_terms

END_EVENTS = 2.0  # an edge with fewer effective events beyond it is too far from Gaussian
HEAVY_SHARE = 0.75
_FEWEST_EVENTS = 10
_AGREEMENT = 1e-12


@dataclass(frozen=True)
class Walk:
    """Each bin's difference and its variance, in effective events, after fitting the scale.

    `rate` is the standardised difference of that scale from the given one, if one was given.
    """

    steps: Floats
    variances: Floats
    rate: Floats | None
    total: Floats
    residuals: Callable[[], Floats]


# From a standard bridge and its times: the statistic, and the logarithm of its p-value.
Distance = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


def kolmogorov_smirnov(bridge: Floats, times: Floats, events: Floats) -> tuple[Floats, Floats]:
    """For counts, the statistic is the largest distance between the cumulative distributions."""
    distance = np.abs(bridge).max(1)
    return distance / np.sqrt(events), ks_logsf(distance, times)


def anderson_darling(bridge: Floats, times: Floats, _: Floats) -> tuple[Floats, Floats]:
    """A², with the integral taken by the trapezoid rule over the bin edges."""
    statistic = (ad_weights(times) * ratio(bridge**2, times * (1 - times))).sum(1)
    return statistic, ad_logsf(statistic, times)


def judge(walk: Walk, distance: Distance, bins: Floats) -> Outcome:
    """Test the shape, and join the independent test of the rate by Fisher's rule."""
    bridge, times, events, widest, ordered = _bridge(walk)
    statistic, log_pvalue = distance(bridge, times, events)
    if walk.rate is not None:
        log_rate = np.log(2) + special.log_ndtr(-np.abs(walk.rate))
        log_pvalue = np.where(ordered, chi2_logsf(-2 * (log_pvalue + log_rate), 4), log_rate)
    residuals = walk.residuals
    few = Finding(widest < _FEWEST_EVENTS / 2, _FEW)
    return Outcome(
        statistic,
        bins - (walk.rate is None),
        walk.total,
        lambda: Details(residuals(), doubts=(few,)),
        log_pvalue=log_pvalue,
        failures=(Finding(~ordered & (walk.rate is None), _ONE_BIN),),
    )


def _bridge(walk: Walk) -> tuple[Floats, Floats, Floats, Floats, Bools]:
    """The bridge and its times; each row's events, widest margin, and whether it kept an edge."""
    clock = np.cumsum(walk.variances, axis=1)
    events, clock = clock[:, -1:].copy(), clock[:, :-1]
    margin = np.minimum(clock, events - clock)
    widest = margin.max(1, keepdims=True, initial=0)
    least = np.minimum(END_EVENTS, widest / 2) * (1 + 1e-9)
    kept = margin > np.maximum(least, _AGREEMENT * events)
    times = np.where(kept, clock / events, 2 * clock > events)
    bridge = kept * np.cumsum(walk.steps, axis=1)[:, :-1] / np.sqrt(events)
    bridge[np.abs(bridge) < _AGREEMENT] = 0
    if bridge.shape[1] == 0:
        bridge = times = np.zeros_like(events)
    return bridge, times, events[:, 0], widest[:, 0], np.asarray(kept.any(1))


def against_hypothesis(s: Sample, distance: Distance) -> Outcome:
    """The one-sample test."""
    return judge(_walk(s), distance, s.bins)


def _weight_scale(s: Sample) -> Floats:
    trend = fit_trend(s.sumw, s.sumw2, trend_terms(s.p, s.shape, s.ordered), s.log_size[:, None])
    return levelled(trend.value + shrink(trend.departure, trend.events), s.sumw, s.sumw2)


def _walk(s: Sample) -> Walk:
    scale = _weight_scale(s)
    events, squares = row_sum(s.sumw / scale), row_sum(s.sumw2 / scale**2)
    size, per_total = magnitude(events, squares), row_sum(s.p / scale)
    share = s.p / scale / per_total
    total = events / per_total if s.total is None else s.total[:, None]
    rate = None
    if s.total is not None:
        # A third of the observed variance takes out the skewness of the sum.
        expected = total * per_total
        variance = squares * (1 + 2 * expected / size) / 3
        rate = ((events - expected) / np.sqrt(variance))[:, 0]
    # Weights that cancel leave no total to speak of, yet they have a variance.
    level = size / per_total if s.total is None else total

    def residuals() -> Floats:
        return ratio(s.sumw - total * s.p, np.sqrt(level * s.p * scale))

    # A heavy event brings its own variance to where it fell. For counts this adds nothing.
    heavy = s.sumw2 / scale**2 - s.sumw / scale * squares / size
    variances = np.maximum(squares * share + HEAVY_SHARE * heavy, squares * share / 2)
    variances = with_pooling_cost(variances, s.counts)
    return Walk(s.sumw / scale - events * share, variances, rate, total[:, 0], residuals)


def with_pooling_cost(variances: Floats, counts: Bools) -> Floats:
    """Allow for weight scales that were estimated from the same events."""
    return variances * (1 + POOLING_COST * ~counts[:, None] / row_sum(variances))


def order_refusal(name: str, ordered: tuple[bool, ...]) -> str | None:
    """Why a test that uses the order of bins cannot take these axes."""
    if ordered == (True,):
        return None
    fault = "are categories" if len(ordered) == 1 else f"lie along {len(ordered)} axes"
    return (
        f"'{name}' needs one ordered axis, and these bins {fault}. "
        "Project, batch with over, or use method='auto'."
    )


_ONE_BIN = "Nearly all events lie in one bin, so there is no order to test. Use method='auto'."
_FEW = (
    f"This test needs a bin edge with {_FEWEST_EVENTS // 2} effective events on each side. "
    "Use toys, or method='auto'."
)
