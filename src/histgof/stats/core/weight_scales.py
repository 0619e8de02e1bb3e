"""The weight scale φ = E[w²]/E[w], which turns a bin's mean into its variance.

A bin's own V/W is correlated with its content, and a test that relies on it rejects too often.
So φ is estimated as a smooth trend over the bins, plus the part of each bin's departure from the
trend that is too large to be chance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.stats.core.regression import Regression
from histgof.stats.core.rows import divide, quotient, row_dot, row_max, row_sum
from histgof.stats.core.sample import Sample
from histgof.stats.core.units import power_of_two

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
    """|W|, raised where the weights cancel to the weight of one effective event."""
    return np.maximum(np.abs(sumw), np.sqrt(sumw2))


def cancelling(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins whose W and V prove that some weights are negative."""
    return np.asarray(sumw < np.sqrt(sumw2) * (1 - ROUNDING))


def own_log_scale(sumw: Floats, sumw2: Floats) -> tuple[Floats, Floats]:
    """Each bin's own log φ, which is 0 if it is empty, and its effective events."""
    size, filled = magnitude(sumw, sumw2), sumw2 > 0
    scale = divide(sumw2, size, filled, otherwise=1.0)
    return np.log(scale), divide(size, scale, filled)


def rough_log_scale(s: Sample) -> Floats:
    """An order of magnitude for log φ. A fit that starts from it does not depend on the unit."""
    return np.asarray(np.log(power_of_two(s.sumw2)) * ~s.is_unweighted)[:, None]


def within_observed(trend: Floats, own: Floats, filled: Bools) -> Floats:
    """The trend, kept between the least and the largest value that a filled bin shows."""
    low, high = -row_max(np.where(filled, -own, -np.inf)), row_max(np.where(filled, own, -np.inf))
    return np.minimum(np.maximum(trend, low), high)


def fit_trend(sumw: Floats, sumw2: Floats, terms: Floats, origin: Floats | float = 0.0) -> Trend:
    """Regress log φ on `terms`. The more the bins scatter, the flatter is the trend."""
    filled = sumw2 > 0
    own, events = own_log_scale(sumw, sumw2)
    weight = events / (events + 3)
    ridges = [1.0] * (terms.shape[1] - 1)

    rough = Regression.fit(own, weight / (RIDGE * 0.01), terms, ridges, origin)
    squares = row_dot(weight, (own - rough.fitted()) ** 2)
    scatter = (squares + PRIOR_SCATTER) / (row_sum(filled * (1 - rough.leverages())) + 1)
    value = Regression.fit(own, weight / (RIDGE * scatter), terms, ridges, origin).fitted()

    value = within_observed(value + _from_neighbours(own - value, weight), own, filled)
    return Trend(value, (own - value) * filled, events)


def _from_neighbours(departure: Floats, weight: Floats) -> Floats:
    """What the bins on either side, never the bin itself, predict of its departure."""
    nearby = _neighbour_sum(weight * departure) / (_neighbour_sum(weight) + 0.2)
    slope = quotient(row_dot(weight * nearby, departure), row_dot(weight * nearby, nearby))
    return nearby * np.clip(slope, 0, 1.5)


def _neighbour_sum(values: Floats) -> Floats:
    """The next bin on each side, and half of the one after it."""
    padded = np.pad(values, ((0, 0), (2, 2)))
    return padded[:, 1:-3] + padded[:, 3:-1] + (padded[:, :-4] + padded[:, 4:]) / 2


def shrink(departure: Floats, events: Floats) -> Floats:
    """The part of each departure that is more than wide weights could cause by chance."""
    weight = (events / (NOISE + 0.05 * events)) ** 2
    beyond_noise = row_dot(weight, departure**2 - quotient(NOISE, events))
    structure = np.maximum(quotient(beyond_noise, row_sum(weight)), 0) + LEAST_STRUCTURE
    return departure * structure * events / (structure * events + NOISE)


def normalised_scale(log_scale: Floats, sumw: Floats, sumw2: Floats) -> Floats:
    """φ, normalised to explain the observed V, since a fit to logarithms finds a geometric mean."""
    scale = np.exp(log_scale)
    events, squares = sumw / scale, row_sum(sumw2 / scale**2)
    significant = row_sum(np.maximum(np.abs(events) - np.sqrt(sumw2) / scale, 0))
    # The signed sum is unbiased however sparse the bins, unless whole regions are negative.
    seen = np.max([np.abs(row_sum(events)), row_sum(np.abs(events)) / 4, significant], axis=0)
    return np.asarray(scale * (squares / np.maximum(seen, np.sqrt(squares))))
