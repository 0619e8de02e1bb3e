"""The weight scale φ = E[w²]/E[w], which turns a bin's mean into its variance.

A bin's own V/W is correlated with its content, and a test that relies on it rejects too often.
So log φ is estimated as a trend over the bins, with steps where the weights change abruptly, plus
the part of each bin's departure from the trend that is too large to be chance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.core.geometry import largest_nearby
from histgof.stats.core.regression import fit_with_steps
from histgof.stats.core.rows import divide, quotient, row_dot, row_max, row_sum

NOISE = 30.0  # events times the variance of log φ, for the widest weights allowed for
MOST_NOISE = 1.5  # that variance in a bin of one event
LEAST_STRUCTURE = 2e-3  # above zero, so that a full bin always ends up with its own φ
CHANCE_TERMS = 6.0  # by chance, a trend has as much variance as the scatter of so many bins
SPARSE_BIAS = 0.3  # log(V/W) is too low in sparse bins, which fakes this share of the scatter
CAUTION = 2.0  # standard errors of the trend


class Trend(NamedTuple):
    """log φ as a `value` plus each bin's `departure`, known from so many `events`.

    `step` is how much higher the trend is in the next bin, where it has a step.
    """

    value: Floats
    departure: Floats
    events: Floats
    step: Floats

    @property
    def sure_events(self) -> Floats:
        """`events`, lowered in the bins that may only seem full for lack of heavy events."""
        return self.events * np.exp(np.minimum(self.departure, 0) / 2)


def magnitude(sumw: Floats, sumw2: Floats) -> Floats:
    """|W|, raised where the weights cancel to the weight of one effective event."""
    return np.maximum(np.abs(sumw), np.sqrt(sumw2))


def cancelling(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins whose W and V prove that some weights are negative."""
    return np.asarray(sumw < np.sqrt(sumw2) * (1 - ROUNDING))


def fit_trend(
    sumw: Floats, sumw2: Floats, terms: Floats, shape: tuple[int, ...], ordered: tuple[bool, ...]
) -> Trend:
    """Regress each bin's own log φ on `terms` and on steps. Every histogram must hold events."""
    size, filled = magnitude(sumw, sumw2), sumw2 > 0
    own = divide(sumw2, size, filled, otherwise=1.0)
    own, events = np.log(own), divide(size, own, filled)
    weight = _precision(events)
    level = row_dot(weight, own) / row_sum(weight)
    relative = (own - level) * filled
    if np.abs(relative).max() < ROUNDING and sumw.min() >= 0:  # counts need no fit
        return Trend(level + 0 * own, 0 * own, events, 0 * own)

    fit = fit_with_steps(relative, weight, terms, shape, ordered)
    # Wide weights fake a trend. So it is kept as far as it stands out from the scatter about it.
    variance = row_dot(weight, fit.value**2) / row_sum(weight)
    faked = fit.scatter * (SPARSE_BIAS + CHANCE_TERMS / row_sum(filled))
    kept = variance**2 / (variance**2 + faked**2)
    value = level + _within_observed(kept * fit.value, relative, filled)
    value = np.log(normalised_scale(value, sumw, sumw2))
    step = kept * (largest_nearby(fit.steps, shape, ordered) - fit.steps)
    return Trend(value, (own - value) * filled, events, step)


def _precision(events: Floats) -> Floats:
    """The weight of a bin's own log φ. It levels off, since no trend is exact."""
    return events / (events + 3)


def _within_observed(trend: Floats, own: Floats, filled: Bools) -> Floats:
    """The trend, kept between the least and the largest value that a filled bin shows."""
    low, high = -row_max(np.where(filled, -own, -np.inf)), row_max(np.where(filled, own, -np.inf))
    return np.minimum(np.maximum(trend, low), high)


def shrink(departure: Floats, events: Floats) -> Floats:
    """The part of each departure that is more than wide weights could cause by chance."""
    noise = NOISE / (events + NOISE / MOST_NOISE)
    weight = (events > 0) / (noise + 0.3) ** 2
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
        seen = np.maximum(np.maximum(np.abs(seen), row_sum(np.abs(events)) / 4), significant)
    squares = row_sum(squares)
    return np.asarray(scale * (squares / np.maximum(seen, np.sqrt(squares))))


def caution(trend: Trend, shrunk: Floats, expected: Floats) -> Floats:
    """The factor by which φ may be too low in a bin that has missed its heavy events.

    `shrunk` is what φ took over of the departures, and `expected` the bin's effective events.
    """
    weight, filled = _precision(trend.events), trend.events > 0
    scatter = row_dot(weight, (trend.departure - shrunk) ** 2) / row_sum(weight)
    error = np.sqrt(scatter * np.minimum(4 / row_sum(filled), 1))  # the trend has four terms
    # The trend is raised by its error, but not above the ΣV/ΣW of the whole histogram.
    top = row_max(trend.value)
    own = np.exp(trend.value + trend.departure - top)
    overall = row_dot(trend.events, own * own) / row_dot(trend.events, own)
    room = overall / np.exp(trend.value + shrunk - top)
    factor = np.maximum(np.minimum(np.exp(CAUTION * error), room), 1)
    # An empty bin does not show its φ. With 1/φ gamma distributed it is empty with the probability
    # exp(-λ log(1 + x)/x), where x is λ times the scatter.
    spread = np.abs(expected) * scatter
    unseen = np.where(filled, 1.0, quotient(spread, np.log1p(spread), otherwise=1.0))
    return np.asarray(np.maximum(factor * unseen, np.exp(trend.step)))
