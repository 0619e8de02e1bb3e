"""The weight scale φ = E[w²]/E[w], which turns a bin's mean into its variance.

A bin's own V/W is correlated with its content, and a test that relies on it rejects too often.
So log φ is estimated as a trend over the bins, with steps where the weights change abruptly, plus
the part of each bin's departure from the trend that is too large to be chance.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.core.geometry import largest_nearby
from histgof.stats.core.regression import Regression, fit_with_steps
from histgof.stats.core.rows import divide, quotient, row_dot, row_max, row_sum

NOISE = 30.0  # events times the variance of log φ, for the widest weights allowed for
MOST_NOISE = 1.5  # that variance in a bin of one event
LEAST_STRUCTURE = 2e-3  # above zero, so that a full bin always ends up with its own φ
CHANCE_TERMS = 6.0  # by chance, a trend has as much variance as the scatter of so many bins
SPARSE_BIAS = 0.3  # log(V/W) is too low in sparse bins, which fakes this share of the scatter
CANCELLATION_RIDGE = 4.0


class Trend(NamedTuple):
    """log φ as a `value` plus each bin's `departure`, known from so many effective `events`.

    A field that is the same in all bins may be a column.
    """

    value: Floats
    departure: Floats
    events: Floats
    headroom: Floats  # how much higher the value is across a step, or across a run of empty bins
    uncertainty: Floats  # the variance of the value, over that of the departures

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


def net_content(sumw: Floats, sumw2: Floats) -> Floats:
    """W, which is unbiased however sparse a bin is; but |W| where it is negative by over 3σ."""
    return np.where(sumw * sumw > 9 * sumw2, np.abs(sumw), sumw)


def precision(events: Floats) -> Floats:
    """The weight of a bin's own log φ in a fit. It levels off, since no trend is exact."""
    return events / (events + 3)


def fit_trend(
    sumw: Floats,
    sumw2: Floats,
    terms: Callable[[], Floats],
    shape: tuple[int, ...],
    ordered: tuple[bool, ...],
) -> Trend:
    """Regress each bin's own log φ on `terms` and on steps. Every histogram must hold events."""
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
        return Trend(level, zero, events, zero, zero)

    fit = fit_with_steps(own, weight, terms(), shape, ordered)
    # Wide weights fake a trend. So it is kept as far as it stands out from the scatter about it.
    variance = row_dot(weight, fit.value**2) / total_weight
    faked = fit.scatter * (SPARSE_BIAS + CHANCE_TERMS / row_sum(filled))
    kept = variance**2 / (variance**2 + faked**2)
    value = level + _within_observed(kept * fit.value, own, filled)
    value = np.where(varies, np.log(normalised_scale(value, sumw, sumw2)), level)
    if (rows := cancelling(sumw, sumw2).any(1)).any():
        value[rows] += _hidden_by_cancelling(sumw[rows], sumw2[rows], value[rows], terms()[rows])

    headroom = zero
    if fit.steps.any():
        headroom = kept * (largest_nearby(fit.steps, filled, shape, ordered) - fit.steps)
    if not filled.all():
        headroom = np.where(filled, headroom, largest_nearby(value, filled, shape, ordered) - value)
    return Trend(
        value, (own + level - value) * (filled & varies), events, headroom, fit.uncertainty
    )


def _within_observed(trend: Floats, own: Floats, filled: Bools) -> Floats:
    """The trend, kept between the least and the largest value that a filled bin shows."""
    low, high = -row_max(np.where(filled, -own, -np.inf)), row_max(np.where(filled, own, -np.inf))
    return np.minimum(np.maximum(trend, low), high)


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
    return np.broadcast_to(scale * (squares / np.maximum(seen, np.sqrt(squares))), sumw.shape)
