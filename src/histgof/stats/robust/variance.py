"""Estimates of the weight scale φ = E[w²]/E[w], which turns a bin's mean into its variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof.binned import Floats
from histgof.stats.robust.rows import predict, ratio, regress, row_sum

_FREE = 1e-9  # the ridge on the constant term
ROUGH_RIDGE = 0.3
ROUGH_TRUST = 20.0  # effective events at which a bin's own φ counts as much as the trend
TREND_RIDGE = 4.0
SLOPE_RIDGE = 0.5
SLOPE_PRIOR = 0.3
LEAST_STRUCTURE = 1e-3  # above zero, so that a full group always ends up with its own φ
NOISE_LIMIT = 5.0  # the most that chance adds to the variance of log φ, times the events


@dataclass(frozen=True)
class Variance:
    """The variance of each group's sum of weights, with what is known of its quality."""

    value: Floats
    level: Floats  # the total at which `value` holds
    events: Floats  # effective events expected at that total
    own_share: Floats  # how much of log φ comes from the group itself
    error: Floats  # the variance of log `value`
    structure: Floats  # the variance of the true log φ about the trend, one for each row
    gamma: Floats  # E[w³] E[w] / E[w²]², one for each row


def rough_scale(sumw: Floats, sumw2: Floats, terms: Floats) -> Floats:
    """φ in every bin, however sparse: good enough to decide what to merge."""
    size = _magnitude(sumw, sumw2)
    events = ratio(size**2, sumw2)
    own = np.log(ratio(sumw2, size, otherwise=1.0))
    ridge = np.array([_FREE] + [ROUGH_RIDGE] * (terms.shape[1] - 1))
    coefficients, _ = regress(terms, own, events / (events + 3), ridge)
    trend = np.clip(
        predict(coefficients, terms),
        own.min(axis=-1, keepdims=True, where=sumw2 > 0, initial=np.inf),
        own.max(axis=-1, keepdims=True, where=sumw2 > 0, initial=-np.inf),
    )
    return np.exp(trend + (own - trend) * events**2 / (events**2 + ROUGH_TRUST**2))


def observed_level(sumw: Floats, sumw2: Floats, p: Floats, scale: Floats) -> Floats:
    """The total that the contents suggest, kept positive even where the weights cancel."""
    events = np.maximum(row_sum(np.abs(sumw) / scale), np.sqrt(row_sum(sumw2 / scale**2)))
    return events / row_sum(p / scale)


def group_variance(
    sumw: Floats, sumw2: Floats, p: Floats, terms: Floats, rough: Floats
) -> Variance:
    """Shrink each group's own φ towards a trend, after removing what its residual explains."""
    filled = sumw2 > 0
    level = observed_level(sumw, sumw2, p, rough)
    mean = level * p
    noise = ratio(rough, mean, otherwise=1.0)  # of log φ: one over the effective events

    size = _magnitude(sumw, sumw2)
    limit = 3 * np.sqrt(noise)  # a real mismatch says nothing about the weights
    excess = np.clip(ratio(size - mean, mean), -limit, limit)
    own = np.log(ratio(sumw2, size, otherwise=1.0)) - SLOPE_PRIOR * excess
    with_excess = np.concatenate([terms, excess[:, None]], axis=1)
    ridge = np.array([_FREE] + [TREND_RIDGE] * (terms.shape[1] - 1) + [SLOPE_RIDGE])

    structure = np.full_like(level, 0.05)
    for _ in range(2):
        weight = filled / (structure + noise)
        coefficients, leverage = regress(with_excess, own, weight, ridge)
        departure = filled * (own - predict(coefficients, with_excess))
        scatter = departure**2 / np.maximum(1 - leverage, 0.05)
        beyond_noise = row_sum(weight**2 * (scatter - noise)) / row_sum(weight**2)
        structure = np.maximum(beyond_noise, 0) + LEAST_STRUCTURE

    trust = filled * structure / (structure + noise)
    scale = np.exp(predict(coefficients[:, :-1], terms) + trust * departure)
    # A fit to logarithms finds a geometric mean; the variance needs the arithmetic one.
    seen = np.maximum(row_sum(ratio(np.abs(sumw), mean)), np.sqrt(row_sum(ratio(sumw2, mean**2))))
    scale *= row_sum(ratio(sumw2, mean * scale)) / seen

    events = mean / scale
    own_share = trust + (1 - trust) * leverage
    return Variance(
        value=mean * scale,
        level=level,
        events=events,
        own_share=own_share,
        error=np.minimum(scatter, NOISE_LIMIT * own_share / (1 + events)),
        structure=structure,
        gamma=np.maximum(1 + SLOPE_PRIOR + coefficients[:, -1:], 0),
    )


def _magnitude(sumw: Floats, sumw2: Floats) -> Floats:
    """The sum of weights, raised where weights cancel to that of one effective event."""
    return np.maximum(np.abs(sumw), np.sqrt(sumw2))
