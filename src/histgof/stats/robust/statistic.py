"""The sum over groups, and the χ² law that has its first three moments."""

from __future__ import annotations

import numpy as np

from histgof.binned import Floats
from histgof.stats.robust.rows import ratio, row_sum
from histgof.stats.robust.variance import Variance

LEAST_NDF = 0.5  # below this a χ² law piles up at zero, and calls its own mean unlikely


def fitted_total(sumw: Floats, p: Floats, variance: Floats) -> Floats:
    """The total of least squares."""
    weight = ratio(p, variance)
    return row_sum(weight * sumw) / row_sum(weight * p)


def variance_at(total: Floats, fitted: Floats, model: Variance) -> Floats:
    """The variances if the expected total is `total`, and not the one observed."""
    growth = np.maximum(1 + (total - fitted) / model.level, total / model.level / 2)
    # A low total has usually missed the rare large weights, and more of the variance with them.
    power = np.where(growth > 1, np.maximum(model.gamma, 1), 1)
    return np.asarray(model.value * growth**power)


def matched_chi2(
    deviation: Floats, sumw2: Floats, variance: Floats, model: Variance, fitted: int
) -> tuple[Floats, Floats]:
    """The statistic and its ndf, after `fitted` parameters were taken from the data."""
    used = variance > 0
    groups = row_sum(used)
    free = np.maximum(groups - fitted, 1)
    gamma = model.gamma

    bias = gamma * np.maximum(gamma - 1, 0) * row_sum(model.own_share / (1 + model.events))
    centred = row_sum(ratio(deviation**2 - sumw2, variance)) + (groups - free) - bias
    inflation = 1 + row_sum(model.error) / groups
    skewness2 = gamma**2 * row_sum(used / np.maximum(model.events, 1)) / groups
    second = 2 * free * inflation
    third = (8 + 4 * skewness2) * free * inflation**3

    ndf = np.maximum(8 * second**3 / third**2, LEAST_NDF)
    return np.maximum(ndf + centred * np.sqrt(2 * ndf / second), 0), ndf
