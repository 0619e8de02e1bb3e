"""The weight scale φ = E[w²]/E[w] of every bin, for tests that must not lean on a bin's own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats, everywhere
from histgof.stats.core.pieces import binwise, summed
from histgof.stats.core.regression import leverages, normal_equations, predict, ridge_on, solve
from histgof.stats.core.rows import divide, ratio, row_dot, row_max, row_min, row_sum

RIDGE = 3.0  # on the slopes of the trend, in units of the scatter about it
PRIOR_SCATTER = 0.2  # counts as one more bin, so that a few bins cannot be fitted exactly
NOISE = 20.0  # events times the variance of log φ, for the widest weights allowed for
POOLING_COST = 4.0  # in effective events: the weight scales come from the same data
LEAST_STRUCTURE = 2e-3  # above zero, so that a full bin always ends up with its own φ


class Trend(NamedTuple):
    """log φ as a smooth `value` plus each bin's `departure`, known from so many `events`."""

    value: Floats
    departure: Floats
    events: Floats


def magnitude(sumw: Floats, sumw2: Floats) -> Floats:
    """The size of a sum of weights, raised where they cancel to that of one effective event."""
    return np.maximum(np.abs(sumw), np.sqrt(sumw2))


def cancelling(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins that hold what no positive weights can add up to."""
    return np.asarray(sumw < np.sqrt(sumw2) * (1 - ROUNDING))


@binwise
def own_scale(sumw: Floats, sumw2: Floats) -> tuple[Floats, Floats]:
    """Each bin's own log φ, 0 if it is empty, and the effective events behind that."""
    size = magnitude(sumw, sumw2)
    filled = sumw2 > 0
    scale = divide(sumw2, size, filled, otherwise=1.0)
    return np.log(scale), divide(size, scale, filled)


def trusted_range(own: Floats, filled: Bools) -> tuple[Floats, Floats]:
    """The least and the largest value in the filled bins, beyond which no trend is trusted."""
    if everywhere(filled):
        return row_min(own), row_max(own)
    return row_min(np.where(filled, own, np.inf)), row_max(np.where(filled, own, -np.inf))


def fit_trend(sumw: Floats, sumw2: Floats, terms: Floats, origin: Floats | float = 0.0) -> Trend:
    """Regress log φ on `terms`, whose first is a constant. The more scatter, the flatter."""
    filled = sumw2 > 0
    own, events = own_scale(sumw, sumw2)
    weight = events / (events + 3)
    ridge = ridge_on(*[1.0] * (terms.shape[1] - 1))
    scatter = np.full((len(sumw), 1), 0.01)
    for _ in range(2):
        matrix, side = normal_equations(own, weight, terms)
        strength = 1 / (RIDGE * scatter)
        matrix *= strength[..., None]
        coefficients, inverse = solve((matrix, side * strength), ridge, origin)
        inverse *= strength[..., None]
        squares, free = _misfit(own, weight, filled, terms, coefficients, inverse)
        scatter = (squares + PRIOR_SCATTER) / (free + 1)
    value = predict(coefficients, terms)
    value += _from_neighbours(own - value, weight)
    low, high = trusted_range(own, filled)
    np.minimum(np.maximum(value, low, out=value), high, out=value)
    own -= value
    own *= filled
    return Trend(value, own, events)


@summed
def _misfit(
    own: Floats, weight: Floats, filled: Bools, terms: Floats, coefficients: Floats, inverse: Floats
) -> tuple[Floats, Floats]:
    departure = own - predict(coefficients, terms)
    free = row_sum(filled * (1 - leverages(inverse, weight, terms)))
    return row_dot(weight * departure, departure), free


def _from_neighbours(departure: Floats, weight: Floats) -> Floats:
    """What the bins on either side, never the bin itself, predict of its departure."""
    departure *= weight
    nearby = _around(departure)
    nearby /= _around(weight) + 0.2
    slope = ratio(row_dot(nearby, departure), row_dot(weight * nearby, nearby))
    nearby *= np.clip(slope, 0, 1.5)
    return nearby


def _around(values: Floats) -> Floats:
    """The next bin on each side, and half of the one after it."""
    sums = np.zeros(values.shape)
    for step, then_times in (2, 0.5), (1, 1.0):
        sums[:, step:] += values[:, :-step]
        sums[:, :-step] += values[:, step:]
        sums *= then_times
    return sums


def shrink(departure: Floats, events: Floats) -> Floats:
    """The part of each departure that is more than wide weights could cause by chance."""
    beyond_noise = ratio(*_beyond_noise(departure, events))
    return _shrunk(departure, events, np.maximum(beyond_noise, 0) + LEAST_STRUCTURE)


@summed
def _beyond_noise(departure: Floats, events: Floats) -> tuple[Floats, Floats]:
    weight = (events / (NOISE + 0.05 * events)) ** 2
    noise = ratio(np.full_like(events, NOISE), events)
    return row_dot(weight, departure**2 - noise), row_sum(weight)


@binwise
def _shrunk(departure: Floats, events: Floats, structure: Floats) -> Floats:
    return departure * structure * events / (structure * events + NOISE)


def levelled(log_scale: Floats, sumw: Floats, sumw2: Floats) -> Floats:
    """φ, at the level where it explains the observed V: logarithms find a geometric mean."""
    scale = np.exp(log_scale)
    squares, signed, unsigned, significant = _events_seen(sumw, sumw2, scale)
    # The signed sum is unbiased however sparse the bins, unless whole regions are negative.
    seen = np.maximum(np.maximum(np.abs(signed), unsigned / 4), significant)
    scale *= squares / np.maximum(seen, np.sqrt(squares))
    return scale


@summed
def _events_seen(sumw: Floats, sumw2: Floats, scale: Floats) -> tuple[Floats, ...]:
    events = sumw / scale
    significant = np.maximum(np.abs(events) - np.sqrt(sumw2) / scale, 0)
    return tuple(map(row_sum, (sumw2 / scale**2, events, np.abs(events), significant)))
