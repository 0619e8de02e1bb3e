"""The weight scale φ = E[w²]/E[w], which turns a bin's mean into its variance.

A bin's own V/W is correlated with its content, and a test that relies on it rejects too often.
So log φ is estimated as a trend over the bins, with steps where the weights change abruptly, plus
the part of each bin's departure from the trend that is too large to be chance. `caution` then says
how far that estimate may be too low.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.notes import Severity
from histgof.stats.default.regression import Regression, StepFit, fit_with_steps
from histgof.stats.geometry import largest_nearby
from histgof.stats.outcome import Finding
from histgof.stats.rows import divide, quotient, row_dot, row_max, row_sum
from histgof.stats.sample import cancelling, magnitude

# How much of a bin's own log φ is believed. All are calibrated.
NOISE = 30.0  # events times the variance of log φ, for the widest weights allowed for
MOST_NOISE = 1.5  # that variance in a bin of one event
NOISE_FLOOR = 0.3  # added to it when bins are averaged, so that no full bin decides alone
LEAST_STRUCTURE = 2e-3  # above zero, so that a full bin always ends up with its own φ
HALF_PRECISION_EVENTS = 3.0  # a bin with so many events counts half in the fit of the trend

# How much of the trend is believed. All are calibrated.
CHANCE_TERMS = 6.0  # by chance, a trend has as much variance as the scatter of so many bins
SPARSE_BIAS = 0.3  # log(V/W) is too low in sparse bins, which fakes this share of the scatter
CANCELLATION_RIDGE = 4.0  # holds back the slopes of what negative weights hide

# The wary estimate, which only p-values in the far tail are checked with. All are calibrated.
LIGHT_EVIDENCE = 100.0  # the χ² by which a region must show that its weights are light
MOST_CHANCE = 10.0  # a bin's events times squared misfit counts as noise up to this
PRIOR_NOISE = 1.0  # counts as one more bin, since a fit to few bins leaves no misfit
WARY_ERRORS = 1.0  # standard errors by which φ is raised for a deficit, even above ΣV/ΣW

_NEWTON_STEPS = 6  # the level of a wary fit is then right to a few percent

# Negative weights.
NEGATIVE_SIGMAS = 3.0  # by convention, a content so far below 0 is not negative by chance
LEAST_NET_SHARE = 0.25  # calibrated: at least this share of Σ|W| is taken to survive cancelling

# How far φ is raised where it may be too low. All but the third are calibrated.
STANDARD_ERRORS = 2.0  # of the trend, by which it is raised for a deficit
TYPICAL_NOISE = 2.0  # the most of events times squared departure that is put down to chance
MISSED_EVENTS = 3.0  # the 95% upper limit on a Poisson mean, where no event was seen
POOLING_COST = 4.0  # in effective events: the weight scales come from the same data
WIDE_SCATTER = 0.05  # the variance of log φ about its estimate at which half of that cost is due
CHI2_CAUTION = 0.5  # a sum over many groups needs only this share of the caution with deficits

# Where simulation shows that no caution holds the size, so that the result is doubtful.
LARGE_JUMP = 12.0  # the factor between the φ of neighbouring bins
SPARSE = 10.0  # the effective events that the lighter bin expects, counted at the heavier φ

JUMPS = Finding(
    "weights-jump",
    Severity.APPROXIMATION,
    "The typical weight jumps between bins that hold few events, so the p-value may be too "
    "small. Use wider bins, or test each range of similar weights on its own.",
)


class ScaleTrend(NamedTuple):
    """log φ as a `value` plus each bin's `departure`, known from so many effective `events`.

    A field that is the same in all bins may be a column.
    """

    value: Floats
    departure: Floats
    events: Floats
    headroom: Floats  # how much higher the value is across a step, or across a run of empty bins
    uncertainty: Floats  # the variance of the value, over that of the departures

    @property
    def weights_vary(self) -> Bools:
        """The histograms that are no counts, scaled or not."""
        return np.asarray(self.departure.any(1))

    @property
    def sure_events(self) -> Floats:
        """`events`, lowered in the bins that may only seem full for lack of heavy events."""
        return self.events * np.exp(np.minimum(self.departure, 0) / 2)


def net_content(sumw: Floats, sumw2: Floats) -> Floats:
    """W, which is unbiased however sparse a bin is; but |W| where it is negative by over 3σ."""
    return np.where(sumw * sumw > NEGATIVE_SIGMAS**2 * sumw2, np.abs(sumw), sumw)


def precision(events: Floats) -> Floats:
    """The weight of a bin's own log φ in a fit. It levels off, since no trend is exact."""
    return events / (events + HALF_PRECISION_EVENTS)


def fit_scale_trend(
    sumw: Floats,
    sumw2: Floats,
    terms: Callable[[], Floats],
    shape: tuple[int, ...],
    ordered: tuple[bool, ...],
    *,
    wary: bool,
) -> ScaleTrend:
    """Regress each bin's own log φ on `terms` and on steps. Every histogram must hold events.

    A `wary` fit does not believe in a region of light weights unless it holds many events.
    """
    size, filled = magnitude(sumw, sumw2), sumw2 > 0
    own = divide(sumw2, size, filled, otherwise=1.0)
    own, events = np.log(own), divide(size, own, filled)
    weight = precision(events)
    total_weight = row_sum(weight)
    level = row_dot(weight, own) / total_weight
    own = (own - level) * filled
    varies = ((np.abs(own) > ROUNDING) | (sumw < 0)).any(1, keepdims=True)
    zero = np.zeros_like(level)
    if not varies.any():  # counts need no fit
        return ScaleTrend(level, zero, events, zero, zero)

    fit = fit_with_steps(own, weight, terms(), shape, ordered)
    # Wide weights fake a trend. So it is kept as far as it stands out from the scatter about it.
    variance = row_dot(weight, fit.value**2) / total_weight
    faked = fit.scatter * (SPARSE_BIAS + CHANCE_TERMS / row_sum(filled))
    kept = variance**2 / (variance**2 + faked**2)
    value = _within_observed(kept * fit.value, own, filled)
    if wary:
        value = np.maximum(value, _least_believed(value, own, events, fit))
    value = level + value
    value = np.where(varies, np.log(normalised_scale(value, sumw, sumw2)), level)
    if (rows := (cancelling(sumw, sumw2) & varies).any(1)).any():
        value[rows] += _hidden_by_cancelling(sumw[rows], sumw2[rows], value[rows], terms()[rows])

    headroom = zero
    if fit.steps.any():
        headroom = kept * (largest_nearby(fit.steps, filled, shape, ordered) - fit.steps)
    if not filled.all():
        headroom = np.where(filled, headroom, largest_nearby(value, filled, shape, ordered) - value)
    return ScaleTrend(
        value, (own + level - value) * (filled & varies), events, headroom, fit.uncertainty
    )


def _within_observed(trend: Floats, own: Floats, filled: Bools) -> Floats:
    """The trend, kept between the least and the largest value that a filled bin shows."""
    low, high = -row_max(np.where(filled, -own, -np.inf)), row_max(np.where(filled, own, -np.inf))
    return np.minimum(np.maximum(trend, low), high)


def _least_believed(trend: Floats, own: Floats, events: Floats, fit: StepFit) -> Floats:
    """The level below which the trend rests on so few events that they may all be light by chance.

    It is where the χ² of lifting the lower bins to it reaches `LIGHT_EVIDENCE`, and at most the
    log(ΣV/ΣW) of the whole histogram.
    """
    chance = np.minimum(events * (own - fit.value) ** 2, MOST_CHANCE)
    noise = (row_sum(chance) + PRIOR_NOISE) / (fit.free + 1)
    wanted = np.sqrt(LIGHT_EVIDENCE * np.minimum(noise, TYPICAL_NOISE))
    level = row_max(own) + np.log(_overall_scale(own - row_max(own), events))
    for _ in range(_NEWTON_STEPS):
        lift = np.maximum(level - trend, 0)
        sigmas = np.sqrt(row_dot(events, lift**2))
        level = level - quotient(np.maximum(sigmas - wanted, 0) * sigmas, row_dot(events, lift))
    return level


def _overall_scale(log_own: Floats, events: Floats) -> Floats:
    """ΣV/ΣW of a histogram, from each bin's own log φ and its effective events."""
    own = np.exp(log_own)
    return row_dot(events, own * own) / row_dot(events, own)


def _hidden_by_cancelling(sumw: Floats, sumw2: Floats, log_scale: Floats, terms: Floats) -> Floats:
    """What to add to log φ, since a sparse bin does not show how far negative weights cancel.

    V - φW has the mean 0 however sparse the bin. This is a Newton step towards the trend that
    leaves it uncorrelated with the terms.
    """
    scale = np.exp(log_scale)
    content, squares = sumw / scale, sumw2 / scale / scale
    content = net_content(np.where(row_sum(content) < 0, -content, content), squares)
    misfit, weight = quotient(squares - content, squares), squares / (1 + squares / NOISE)
    ridges = [CANCELLATION_RIDGE] * (terms.shape[1] - 1)
    return Regression.fit(misfit, weight, terms, ridges).fitted()


def shrink(departure: Floats, events: Floats) -> Floats:
    """The part of each departure that is more than wide weights could cause by chance."""
    if not departure.any():
        return departure
    noise = NOISE / (events + NOISE / MOST_NOISE)
    weight = (events > 0) / (noise + NOISE_FLOOR) ** 2
    beyond_noise = quotient(row_dot(weight, departure**2 - noise), row_sum(weight))
    evidence = (np.maximum(beyond_noise, 0) + LEAST_STRUCTURE) * events
    return departure * evidence / (evidence + NOISE)


def normalised_scale(log_scale: Floats, sumw: Floats, sumw2: Floats) -> Floats:
    """φ, normalised to explain the observed V, since a fit to logarithms finds a geometric mean."""
    scale = np.exp(log_scale)
    events, squares = sumw / scale, sumw2 / scale / scale
    seen = row_sum(events)
    if sumw.min() < 0:
        # The signed sum is unbiased however sparse the bins, unless whole regions are negative.
        significant = row_sum(np.maximum(np.abs(events) - np.sqrt(squares), 0))
        seen = np.maximum(np.abs(seen), LEAST_NET_SHARE * row_sum(np.abs(events)))
        seen = np.maximum(seen, significant)
    squares = row_sum(squares)
    return np.broadcast_to(scale * (squares / np.maximum(seen, np.sqrt(squares))), sumw.shape)


class CautionFactors(NamedTuple):
    """Factors on a bin's variance: one that always applies, and one more for a deficit."""

    always: Floats
    for_deficit: Floats
    falls_short: Bools  # the histograms whose weights jump too far for these to hold the size


def caution(trend: ScaleTrend, shrunk: Floats, expected: Floats, *, wary: bool) -> CautionFactors:
    """A bin that has missed its heavy events shows a deficit and too low a φ, both at once.

    `shrunk` is what φ took over of the departures, and `expected` each bin's effective events.
    """
    if not trend.departure.any():
        one = np.ones((len(expected), 1))
        return CautionFactors(one, one, np.zeros(len(expected), dtype=bool))
    weight, squared = precision(trend.events), (trend.departure - shrunk) ** 2
    scatter = row_dot(weight, squared) / row_sum(weight)

    # The trend is raised by its error, but not above the ΣV/ΣW of the whole histogram.
    relative = trend.value - row_max(trend.value)
    overall = _overall_scale(relative + trend.departure, trend.events)
    # The error follows from the scatter, or from the chance of the few events in a sparse region.
    noise = np.minimum(row_dot(trend.events, squared) / row_sum(trend.events > 0), TYPICAL_NOISE)
    error = np.maximum(scatter, noise / np.maximum(trend.events, 1))
    error = np.sqrt(error * np.minimum(trend.uncertainty, 1))
    raised = np.minimum(np.exp(STANDARD_ERRORS * error), overall / np.exp(relative + shrunk))
    if wary:
        raised = np.maximum(raised, np.exp(WARY_ERRORS * error * (trend.events > 0)))

    # An empty bin does not show its φ. With 1/φ gamma distributed, it is empty with the probability
    # exp(-λ log(1 + x)/x), where λ are the expected events and x is λ times the scatter.
    spread = np.where(trend.events > 0, 0.0, expected * scatter)
    unseen = quotient(spread, np.log1p(spread), otherwise=1.0)

    # A bin beside heavier events may have been due a few of them.
    heavier = np.exp(trend.headroom)
    beside = 1 + (heavier - 1) * np.minimum(quotient(MISSED_EVENTS * heavier, expected), 1)
    sparse_beside_heavy = (heavier > LARGE_JUMP) & (expected > 0) & (expected < SPARSE * heavier)

    return CautionFactors(
        always=1 + POOLING_COST * scatter / (scatter + WIDE_SCATTER) / row_sum(trend.events),
        for_deficit=np.maximum(raised, 1) * np.maximum(unseen, beside),
        falls_short=np.asarray(sparse_beside_heavy.any(1)),
    )
