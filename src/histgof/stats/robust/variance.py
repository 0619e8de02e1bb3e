"""Estimates of the weight scale φ = E[w²]/E[w], which turns a bin's mean into its variance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.pieces import binwise, summed
from histgof.stats.core.regression import leverages, normal_equations, predict, ridge_on, solve
from histgof.stats.core.rows import divide, ratio, row_dot, row_sum
from histgof.stats.core.weight_scales import magnitude, own_scale, trusted_range

ROUGH_RIDGE = 0.3
ROUGH_TRUST = 20.0  # effective events at which a bin's own φ counts as much as the trend
TREND_RIDGE = 4.0
SLOPE_RIDGE = 0.5
SLOPE_PRIOR = 0.3
LEAST_STRUCTURE = 1e-3  # above zero, so that a full group always ends up with its own φ


class Variance(NamedTuple):
    """φ in each group, with what is known of its quality. The variance is `level` p φ."""

    scale: Floats
    own_share: Floats  # how much of log φ comes from the group itself
    scatter: Floats  # the squared departure of the group's own log φ from the trend
    level: Floats  # the total at which φ holds; this and the rest are one for each row
    structure: Floats  # the variance of the true log φ about the trend
    gamma: Floats  # E[w³] E[w] / E[w²]²


def rough_scale(sumw: Floats, sumw2: Floats, terms: Floats, origin: Floats) -> Floats:
    """φ in every bin, however sparse: good enough to decide what to merge."""
    own, events = own_scale(sumw, sumw2)
    ridge = ridge_on(*[ROUGH_RIDGE] * (terms.shape[-2] - 1))
    coefficients, _ = solve(_rough_equations(own, events, terms), ridge, origin)
    low, high = trusted_range(own, sumw2 > 0)
    return _towards_own(own, events, terms, coefficients, low, high, reusing=[own])


@summed
def _rough_equations(own: Floats, events: Floats, terms: Floats) -> tuple[Floats, Floats]:
    return normal_equations(own, events / (events + 3), terms)


@binwise
def _towards_own(
    own: Floats, events: Floats, terms: Floats, coefficients: Floats, low: Floats, high: Floats
) -> Floats:
    trend = np.minimum(np.maximum(predict(coefficients, terms), low), high)
    squared = events * events
    return np.exp(trend + (own - trend) * squared / (squared + ROUGH_TRUST**2))


def observed_level(sumw: Floats, sumw2: Floats, p: Floats, scale: Floats) -> Floats:
    """The total that the contents suggest, kept positive even where the weights cancel."""
    events, squares, rate = _level_sums(sumw, sumw2, p, scale)
    return np.maximum(events, np.sqrt(squares)) / rate


@summed
def _level_sums(sumw: Floats, sumw2: Floats, p: Floats, scale: Floats) -> tuple[Floats, ...]:
    inverse = 1 / scale
    return row_dot(np.abs(sumw), inverse), row_dot(sumw2 * inverse, inverse), row_dot(p, inverse)


def group_variance(
    sumw: Floats, sumw2: Floats, p: Floats, terms: Floats, rough: Floats, origin: Floats
) -> Variance:
    """Shrink each group's own φ towards a trend, after removing what its residual explains.

    That residual is the last of the `terms`. They and `rough` are overwritten.
    """
    level = observed_level(sumw, sumw2, p, rough)
    last = terms[..., -1, :]
    noise, excess, own = _observations(sumw, sumw2, p, rough, level, reusing=[rough, last])
    if excess is not last:
        last[...] = excess
    groups = own, noise, sumw2 > 0, terms
    ridge = ridge_on(*[TREND_RIDGE] * (terms.shape[-2] - 2), SLOPE_RIDGE)

    structure: Floats | float = 0.05
    for _ in range(2):
        fit = structure, *solve(_equations(*groups, structure), ridge, origin)
        beyond_noise, weights = _scatter_sums(*groups, *fit)
        structure = np.maximum(beyond_noise / weights, 0) + LEAST_STRUCTURE

    storage = [own, noise, last]
    scale, own_share, scatter = _shrunk(*groups, *fit, structure, reusing=storage)
    # A fit to logarithms finds a geometric mean; the variance needs the arithmetic one.
    explained, seen, squares = _levelling_sums(sumw, sumw2, p, scale, level)
    scale *= explained / np.maximum(seen, np.sqrt(squares))
    slope = fit[1][-1] if sumw.ndim == 1 else fit[1][:, -1:]
    gamma = np.maximum(1 + SLOPE_PRIOR + slope, 0)
    return Variance(scale, own_share, scatter, level, structure, gamma)  # type: ignore[arg-type]


@binwise
def _observations(
    sumw: Floats, sumw2: Floats, p: Floats, rough: Floats, level: Floats
) -> tuple[Floats, Floats, Floats]:
    mean = level * p
    expects = mean > 0
    noise = divide(rough, mean, expects, otherwise=1.0)  # of log φ: one over the effective events
    size = magnitude(sumw, sumw2)
    limit = 3 * np.sqrt(noise)  # a real mismatch says nothing about the weights
    excess = np.minimum(np.maximum(divide(size - mean, mean, expects), -limit), limit)
    return noise, excess, np.log(ratio(sumw2, size, otherwise=1.0)) - SLOPE_PRIOR * excess


@summed
def _equations(
    own: Floats, noise: Floats, filled: Floats, terms: Floats, structure: Floats
) -> tuple[Floats, Floats]:
    return normal_equations(own, filled / (structure + noise), terms)


def _departures(
    own: Floats, noise: Floats, filled: Floats, terms: Floats, structure: Floats,
    coefficients: Floats, inverse: Floats,
) -> tuple[Floats, ...]:  # fmt: skip
    weight = filled / (structure + noise)
    leverage = leverages(inverse, weight, terms)
    departure = filled * (own - predict(coefficients, terms))
    return weight, leverage, departure, departure * departure / np.maximum(1 - leverage, 0.05)


@summed
def _scatter_sums(own: Floats, noise: Floats, *fit: Floats) -> tuple[Floats, Floats]:
    weight, _, _, scatter = _departures(own, noise, *fit)
    return row_dot(weight * weight, scatter - noise), row_dot(weight, weight)


@binwise
def _shrunk(
    own: Floats, noise: Floats, filled: Floats, terms: Floats, fitted_with: Floats,
    coefficients: Floats, inverse: Floats, structure: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    _, leverage, departure, scatter = _departures(
        own, noise, filled, terms, fitted_with, coefficients, inverse
    )
    trust = filled * structure / (structure + noise)
    scale = np.exp(predict(coefficients[..., :-1], terms[..., :-1, :]) + trust * departure)
    return scale, trust + (1 - trust) * leverage, scatter


@summed
def _levelling_sums(
    sumw: Floats, sumw2: Floats, p: Floats, scale: Floats, level: Floats
) -> tuple[Floats, ...]:
    mean = level * p
    expects = mean > 0
    own = divide(sumw2, mean, expects)
    return (
        row_sum(ratio(own, scale)),
        row_sum(divide(np.abs(sumw), mean, expects)),
        row_sum(ratio(sumw2, mean * mean)),
    )
