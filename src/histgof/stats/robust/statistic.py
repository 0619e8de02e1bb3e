"""The sum Σ (d² - V) / σ² over the groups, and the χ² distribution with its first three moments."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.rows import quotient, row_sum
from histgof.stats.robust.variance import VarianceModel

LEAST_NDF = 0.5  # below this a χ² distribution piles up at zero, and its own mean is unlikely
CHI2_CAUTION = 0.5  # a sum over many groups needs only this share of the caution with deficits
NOISE_LIMIT = 5.0  # the most that chance adds to the variance of log φ, times the events


def matched_chi2(
    pair_sums: Floats, variance: Floats, events: Floats, model: VarianceModel, fitted: int
) -> tuple[Floats, Floats]:
    """The statistic and its degrees of freedom, after so many parameters were `fitted`.

    `pair_sums` are the groups' d² - V, and `events` their expected effective events.
    """
    used, gamma = variance > 0, model.gamma
    groups = row_sum(used)
    free = np.maximum(groups - fitted, 1)
    own = model.own_share / (1 + events)

    squares = row_sum(quotient(pair_sums, variance))
    centred = squares + (groups - free) - gamma * np.maximum(gamma - 1, 0) * row_sum(own)
    inflation = 1 + row_sum(np.minimum(model.scatter, NOISE_LIMIT * own)) / groups
    skewness2 = gamma**2 * row_sum(used / np.maximum(events, 1)) / groups
    return chi2_of_moments(centred, 2 * free * inflation, (8 + 4 * skewness2) * free * inflation**3)


def chi2_of_moments(centred: Floats, second: Floats, third: Floats) -> tuple[Floats, Floats]:
    """A centred statistic as a χ², with the ndf that gives these second and third cumulants."""
    ndf = np.maximum(8 * second**3 / third**2, LEAST_NDF)
    return np.maximum(ndf + centred * np.sqrt(2 * ndf / second), 0)[:, 0], ndf[:, 0]
