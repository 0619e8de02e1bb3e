"""Tail probabilities of KS and AD statistics for a Brownian bridge seen only at bin edges.

`times` holds, for each row, the inner edges on a scale from 0 to 1. Edges may repeat.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from histgof._util.arrays import Floats
from histgof.stats.core.rows import row_dot

_OVERSHOOT = 0.5826  # -ζ(1/2)/√(2π): how far a Gaussian walk jumps past a barrier, in steps
_ANGLES = (np.arange(48) + 0.5) * np.pi / 96
_ONE_TERM = 4.0  # beyond this, Kolmogorov's series equals its first term


def ks_logsf(distance: Floats, times: Floats) -> Floats:
    """Log of the probability that the bridge's largest |value| exceeds `distance`."""
    x = distance[:, None]
    edges = np.pad(times, ((0, 0), (1, 1)), constant_values=(0, 1))
    starts, ends = edges[:, :-1], edges[:, 1:]
    barrier = distance + _OVERSHOOT * _typical_step(starts, ends, x)[:, 0]
    walk = np.where(
        barrier < _ONE_TERM, np.log(special.kolmogorov(barrier)), np.log(2) - 2 * barrier**2
    )
    each = _beyond_at_edge(times, starts[:, :-1], x)
    # One edge alone and the sum over edges bound the answer, and are close for very few bins.
    one = each.max(1)
    each -= np.where(np.isfinite(one), one, 0.0)[:, None]
    with np.errstate(divide="ignore"):
        bounded = np.clip(walk, one, one + np.log(np.exp(each, out=each).sum(1)))
    return np.asarray(np.minimum(bounded, 0))


def _spread(times: Floats) -> Floats:
    return np.sqrt(np.maximum(times * (1 - times), 1e-30))


def _typical_step(starts: Floats, ends: Floats, x: Floats) -> Floats:
    """The steps that matter are those in which the maximum is likely to fall."""
    low, high = (
        special.ndtr((2 * t - 1) * np.maximum(x, 0.5) / _spread(t)) for t in (starts, ends)
    )
    return row_dot(high - low, np.sqrt(ends - starts))


def _beyond_at_edge(times: Floats, before: Floats, x: Floats) -> Floats:
    distinct = (times > before) & (times < 1)
    return np.where(distinct, np.log(2) + special.log_ndtr(-x / _spread(times)), -np.inf)


def ad_weights(times: Floats) -> Floats:
    """The trapezoid rule's weight of each edge, and 0 for edges that have no variance."""
    edges = np.pad(times, ((0, 0), (1, 1)), constant_values=(0, 1))
    return np.where((times > 0) & (times < 1), (edges[:, 2:] - edges[:, :-2]) / 2, 0.0)


def ad_logsf(statistic: Floats, times: Floats) -> Floats:
    """Log of the probability that Σ weight B² / (t (1 - t)) exceeds `statistic`.

    The sum is Σ λ χ²₁ with a largest λ of exactly 1/2. The others are replaced by one λ and a
    constant with the same mean and variance, which is exact for up to three bins.
    """
    weights = ad_weights(times)
    odds = np.where(weights > 0, times / (1 - times), 1.0)
    before = np.cumsum(weights * odds, axis=1) - weights * odds
    squares = (weights**2 + 2 * weights * before / odds).sum(1)
    second = np.sqrt(np.maximum(squares - 0.25, 0))
    constant = np.maximum(weights.sum(1) - 0.5 - second, 1e-12)
    # The constant stands for terms that can be small, so it fades out near 0.
    rest = statistic - constant * np.tanh(statistic / constant)
    radial = np.cos(_ANGLES) ** 2 + 2 * second[:, None] * np.sin(_ANGLES) ** 2
    mean = special.logsumexp(-rest[:, None] / radial, axis=1) - np.log(_ANGLES.size)
    return np.asarray(np.minimum(mean, 0))
