"""The variance of each group of bins under the hypothesis, from its weight scale φ."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.regression import Regression
from histgof.stats.core.rows import divide, quotient, row_dot, row_sum
from histgof.stats.core.weight_scales import magnitude, own_log_scale, within_observed

ROUGH_RIDGE = 0.3
ROUGH_TRUST = 20.0  # effective events at which a bin's own φ counts as much as the trend
TREND_RIDGE = 4.0
SLOPE_RIDGE = 0.5
SLOPE_PRIOR = 0.3
LEAST_STRUCTURE = 1e-3  # above zero, so that a full group always ends up with its own φ


@dataclass(frozen=True, kw_only=True)
class VarianceModel:
    """φ in each group, with what is known of its quality. The variance is `level` p φ."""

    scale: Floats
    own_share: Floats  # how much of log φ comes from the group itself
    scatter: Floats  # the squared departure of the group's own log φ from the trend
    level: Floats  # the total at which φ holds; this and the rest are columns
    structure: Floats  # the variance of the true log φ about the trend
    gamma: Floats  # E[w³] E[w] / E[w²]²


def rough_scale(sumw: Floats, sumw2: Floats, terms: Floats, origin: Floats) -> Floats:
    """φ in every bin, however sparse: good enough to decide which bins to merge."""
    own, events = own_log_scale(sumw, sumw2)
    ridges = [ROUGH_RIDGE] * (terms.shape[1] - 1)
    trend = Regression.fit(own, events / (events + 3), terms, ridges, origin).fitted()
    trend = within_observed(trend, own, sumw2 > 0)
    return np.exp(trend + (own - trend) * events**2 / (events**2 + ROUGH_TRUST**2))


def observed_level(sumw: Floats, sumw2: Floats, p: Floats, scale: Floats) -> Floats:
    """The total that the contents suggest, kept positive even where the weights cancel."""
    r = 1 / scale
    return np.maximum(row_dot(np.abs(sumw), r), np.sqrt(row_dot(sumw2 * r, r))) / row_dot(p, r)


def fit_variance(
    sumw: Floats, sumw2: Floats, p: Floats, terms: Floats, rough: Floats, origin: Floats
) -> VarianceModel:
    """Shrink each group's own log φ towards a trend in `terms`.

    A chance excess raises V/W as well as W. So the group's relative excess is one more term of the
    regression: its slope measures γ - 1, and is left out of φ.
    """
    level = observed_level(sumw, sumw2, p, rough)
    mean, size, filled = level * p, magnitude(sumw, sumw2), sumw2 > 0
    noise = quotient(rough, mean, otherwise=1.0)  # the variance of log φ: 1 / effective events
    limit = 3 * np.sqrt(noise)  # a real mismatch says nothing about the weights
    excess = np.minimum(np.maximum(quotient(size - mean, mean), -limit), limit)
    own = np.log(quotient(sumw2, size, otherwise=1.0)) - SLOPE_PRIOR * excess
    ridges = [TREND_RIDGE] * (terms.shape[1] - 1) + [SLOPE_RIDGE]
    terms = np.concatenate([terms, excess[:, None]], axis=1)

    structure = np.full_like(level, 0.05)
    for _ in range(2):
        fit = Regression.fit(own, filled / (structure + noise), terms, ridges, origin)
        leverage, departure = fit.leverages(), filled * (own - fit.fitted())
        scatter = departure**2 / np.maximum(1 - leverage, 0.05)
        beyond_noise = row_dot(fit.weight**2, scatter - noise) / row_dot(fit.weight, fit.weight)
        structure = np.maximum(beyond_noise, 0) + LEAST_STRUCTURE

    trust = filled * structure / (structure + noise)
    scale = np.exp(fit.fitted(slice(-1)) + trust * departure)
    # A fit to logarithms finds a geometric mean; the variance needs the arithmetic one.
    explained = row_sum(quotient(divide(sumw2, mean, mean > 0), scale))
    seen = row_sum(quotient(np.abs(sumw), mean))
    scale *= explained / np.maximum(seen, np.sqrt(row_sum(quotient(sumw2, mean * mean))))
    return VarianceModel(
        scale=scale,
        own_share=trust + (1 - trust) * leverage,
        scatter=scatter,
        level=level,
        structure=structure,
        gamma=np.maximum(1 + SLOPE_PRIOR + fit.coefficients[:, -1:], 0),
    )
