"""Sums over all bins but bin k, for every k at once and in linear time.

"The sum of all, less bin k" loses its digits when bin k dominates, so it is never formed.
"""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices


def sum_without_each(terms: Floats) -> Floats:
    """For every k, the sum over the bins before k plus the sum over those after it."""
    sums = np.zeros(terms.shape)
    sums[:, 1:] = np.cumsum(terms[:, :-1], 1)
    sums[:, :-1] += np.cumsum(terms[:, :0:-1], 1)[:, ::-1]
    return sums


def scatter_without_each(values: Floats, weight: Floats) -> Floats:
    """For every k, Σ weight (value - mean)² over the other bins, about their own weighted mean."""

    def about(centre: Indices) -> Floats:
        offset = values - in_bin(values, centre)[:, None]
        first, second = (sum_without_each(x) for x in (weight * offset, weight * offset * offset))
        return np.maximum(second - first**2 / sum_without_each(weight), 0)

    # Measured from the heaviest bin that is kept, the shift to the mean loses few digits.
    heaviest = weight.argmax(1)
    is_heaviest = np.arange(weight.shape[1]) == heaviest[:, None]
    runner_up = np.where(is_heaviest, -1.0, weight).argmax(1)
    return np.where(is_heaviest, about(runner_up), about(heaviest))


def median_of(values: Floats, valid: Bools) -> Floats:
    """The median of each row's valid entries; NaN where there are none."""
    # Replacing the others by as many -inf as +inf leaves the middle where it was.
    padding = np.where(np.cumsum(~valid, 1) % 2 == 1, np.inf, -np.inf)
    bins, count = values.shape[1], valid.sum(1)
    first = (bins - count) // 2
    low, high = first + (count - 1) // 2, first + count // 2
    middle = np.clip(np.arange(bins // 2 - 2, bins // 2 + 1), 0, None)
    arranged = np.partition(np.where(valid, values, padding), middle, 1)
    return np.where(count > 0, (in_bin(arranged, low) + in_bin(arranged, high)) / 2, np.nan)


def in_bin(values: Floats, k: Indices) -> Floats:
    """Each row's value in its own bin k."""
    return np.take_along_axis(values, k[:, None], 1)[:, 0]
