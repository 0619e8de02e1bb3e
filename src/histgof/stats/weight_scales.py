"""The weight scale φ = E[w²]/E[w] of every bin, for tests that must not lean on a bin's own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof.binned import Floats
from histgof.stats.regression import leverages, normal_equations, predict, ridge_on, solve
from histgof.stats.rows import ratio, row_sum

RIDGE = 3.0  # on the slopes of the trend, in units of the scatter about it
PRIOR_SCATTER = 0.2  # counts as one more bin, so that a few bins cannot be fitted exactly
NOISE = 20.0  # events times the variance of log φ, for the widest weights allowed for
POOLING_COST = 4.0  # in effective events: the weight scales come from the same data
LEAST_STRUCTURE = 2e-3  # above zero, so that a full bin always ends up with its own φ


@dataclass(frozen=True)
class Trend:
    """log φ as a smooth `value` plus each bin's `departure`, known from so many `events`."""

    value: Floats
    departure: Floats
    events: Floats


def magnitude(sumw: Floats, sumw2: Floats) -> Floats:
    """The size of a sum of weights, raised where they cancel to that of one effective event."""
    return np.maximum(np.abs(sumw), np.sqrt(sumw2))


def fit_trend(sumw: Floats, sumw2: Floats, terms: Floats, origin: Floats | float = 0.0) -> Trend:
    """Regress log φ on `terms`, whose first is a constant. The more scatter, the flatter."""
    filled = sumw2 > 0
    size = magnitude(sumw, sumw2)
    events = ratio(size**2, sumw2)
    own = np.log(np.where(filled, ratio(sumw2, size), 1.0))
    weight = events / (events + 3)
    ridge = ridge_on(*[1.0] * (terms.shape[1] - 1))
    scatter = np.full((len(sumw), 1), 0.01)
    for _ in range(2):
        precision = weight / (RIDGE * scatter)
        coefficients, inverse = solve(normal_equations(own, precision, terms), ridge, origin)
        value = predict(coefficients, terms)
        free = row_sum(filled * (1 - leverages(inverse, precision, terms)))
        scatter = (row_sum(weight * (own - value) ** 2) + PRIOR_SCATTER) / (free + 1)
    value += _from_neighbours(own - value, weight)
    value = np.clip(
        value,
        own.min(axis=-1, keepdims=True, where=filled, initial=np.inf),
        own.max(axis=-1, keepdims=True, where=filled, initial=-np.inf),
    )
    return Trend(value, filled * (own - value), events)


def _from_neighbours(departure: Floats, weight: Floats) -> Floats:
    """What the bins on either side, never the bin itself, predict of its departure."""

    def around(values: Floats) -> Floats:
        padded = np.pad(values, ((0, 0), (2, 2)))
        return padded[:, 1:-3] + padded[:, 3:-1] + (padded[:, :-4] + padded[:, 4:]) / 2

    nearby = around(weight * departure) / (around(weight) + 0.2)
    slope = ratio(row_sum(weight * nearby * departure), row_sum(weight * nearby**2))
    return np.clip(slope, 0, 1.5) * nearby


def shrink(departure: Floats, events: Floats) -> Floats:
    """The part of each departure that is more than wide weights could cause by chance."""
    weight = (events / (NOISE + 0.05 * events)) ** 2
    beyond_noise = ratio(
        row_sum(weight * (departure**2 - ratio(np.full_like(events, NOISE), events))),
        row_sum(weight),
    )
    structure = np.maximum(beyond_noise, 0) + LEAST_STRUCTURE
    return departure * structure * events / (structure * events + NOISE)


def levelled(log_scale: Floats, sumw: Floats, sumw2: Floats) -> Floats:
    """φ, at the level where it explains the observed V: logarithms find a geometric mean."""
    scale = np.exp(log_scale)
    events, squares = sumw / scale, row_sum(sumw2 / scale**2)
    # The signed sum is unbiased however sparse the bins, unless whole regions are negative.
    seen = np.maximum(np.abs(row_sum(events)), row_sum(np.abs(events)) / 4)
    seen = np.maximum(seen, row_sum(np.maximum(np.abs(events) - np.sqrt(sumw2) / scale, 0)))
    return scale * squares / np.maximum(seen, np.sqrt(squares))
