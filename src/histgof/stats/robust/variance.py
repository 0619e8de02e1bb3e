"""The variance of each group of bins under the hypothesis.

The groups are given in effective events, so their variance would equal their mean if the bins'
weight scales were exact. Here that is corrected, with the better estimates that groups allow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import ROUNDING, Floats
from histgof.stats.core.regression import Regression
from histgof.stats.core.rows import quotient, row_dot, row_sum
from histgof.stats.core.weight_scales import LEAST_STRUCTURE, magnitude, net_content, shrink

TREND_RIDGE = 4.0
SLOPE_RIDGE = 0.5
SLOPE_PRIOR = 0.3  # γ - 1 for weights that vary


@dataclass(frozen=True, kw_only=True)
class VarianceModel:
    """The variance of each group over its mean, with what is known of the quality of that ratio."""

    ratio: Floats
    pooled_ratio: Floats  # an estimate that depends less on the group's own events
    own_share: Floats  # how much of log `ratio` comes from the group itself
    scatter: Floats  # the squared departure of the group's own log ratio from the trend
    structure: Floats  # the variance of the true log ratio about the trend, as a column
    gamma: Floats  # E[w³] E[w] / E[w²]², as a column


def fit_variance(
    content: Floats, squares: Floats, mean: Floats, terms: Callable[[], Floats]
) -> VarianceModel:
    """Shrink each group's own log(V/W) towards a trend in `terms`.

    A chance excess raises V/W as well as W. So the group's relative excess is one more term of the
    regression: its slope measures γ - 1, and is left out of the variance.
    """
    weighted = (np.abs(squares - content) > ROUNDING * squares).any(1, keepdims=True)
    if not weighted.any():
        one, zero = np.broadcast_to(1.0, mean.shape), np.broadcast_to(0.0, mean.shape)
        return VarianceModel(
            ratio=one,
            pooled_ratio=one,
            own_share=zero,
            scatter=zero,
            structure=zero[:, :1],
            gamma=one[:, :1],
        )

    size, filled = magnitude(content, squares), squares > 0
    own = np.log(quotient(squares, size, otherwise=1.0))
    noise = quotient(1.0, mean, otherwise=1.0)  # the variance of `own`
    limit = 3 * np.sqrt(noise)  # a real mismatch says nothing about the weights
    excess = np.minimum(np.maximum(quotient(size - mean, mean), -limit), limit)
    prior = SLOPE_PRIOR * weighted
    own -= prior * excess
    regressors = np.concatenate([terms(), excess[:, None]], axis=1)
    ridges = [TREND_RIDGE] * (regressors.shape[1] - 2) + [SLOPE_RIDGE]

    structure = np.full_like(prior, 0.05)
    for _ in range(2):
        fit = Regression.fit(own, filled / (structure + noise), regressors, ridges)
        leverage, departure = fit.weight * fit.variances(), filled * (own - fit.fitted())
        scatter = departure**2 / np.maximum(1 - leverage, 0.05)
        beyond_noise = row_dot(fit.weight**2, scatter - noise) / row_dot(fit.weight, fit.weight)
        structure = np.maximum(beyond_noise, 0) + LEAST_STRUCTURE
    trend, trust = fit.fitted(slice(-1)), filled * structure / (structure + noise)

    # A fit to logarithms finds a geometric mean; the variance needs the arithmetic one.
    relative = quotient(squares, mean)
    seen = np.abs(row_sum(quotient(net_content(content, squares), mean)))
    ratios = np.exp([trend + trust * departure, trend + shrink(departure, mean * filled)])
    ratios *= row_sum(relative / ratios) / np.maximum(seen, np.sqrt(row_dot(relative, noise)))
    return VarianceModel(
        ratio=ratios[0],
        pooled_ratio=ratios[1],
        own_share=(trust + (1 - trust) * leverage) * weighted,
        scatter=scatter,
        structure=structure,
        gamma=np.maximum(1 + prior + fit.coefficients[:, -1:], 0),
    )
