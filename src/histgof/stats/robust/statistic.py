"""The sum over groups, and the χ² law that has its first three moments."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.pieces import summed
from histgof.stats.core.rows import divide, ratio, row_dot, row_sum
from histgof.stats.robust.variance import Variance

LEAST_NDF = 0.5  # below this a χ² law piles up at zero, and calls its own mean unlikely
NOISE_LIMIT = 5.0  # the most that chance adds to the variance of log φ, times the events


def fitted_total(sumw: Floats, p: Floats, scale: Floats) -> Floats:
    """The total of least squares."""
    events, rate = _in_events(sumw, p, scale)
    return events / rate


@summed
def _in_events(sumw: Floats, p: Floats, scale: Floats) -> tuple[Floats, Floats]:
    weight = ratio(p, p * scale)
    return row_dot(weight, sumw), row_dot(weight, p)


def variance_growth(total: Floats, fitted: Floats, model: Variance) -> Floats:
    """The factor on the variances if the expected total is `total`, and not the one observed."""
    growth = np.maximum(1 + (total - fitted) / model.level, total / model.level / 2)
    # A low total has usually missed the rare large weights, and more of the variance with them.
    return growth ** np.where(growth > 1, np.maximum(model.gamma, 1), 1)


def matched_chi2(
    sumw: Floats, sumw2: Floats, p: Floats, total: Floats, growth: Floats | float,
    model: Variance, fitted: int,
) -> tuple[Floats, Floats]:  # fmt: skip
    """The statistic and its ndf, after `fitted` parameters were taken from the data."""
    groups, squares, own, errors, lumps = _sums(sumw, sumw2, p, total, growth, *model[:4])
    free = np.maximum(groups - fitted, 1)
    gamma = model.gamma

    centred = squares + (groups - free) - gamma * np.maximum(gamma - 1, 0) * own
    inflation = 1 + errors / groups
    skewness2 = gamma**2 * lumps / groups
    second = 2 * free * inflation
    third = (8 + 4 * skewness2) * free * inflation**3
    return chi2_of_moments(centred, second, third)


def chi2_of_moments(centred: Floats, second: Floats, third: Floats) -> tuple[Floats, Floats]:
    """A centred statistic as a χ², with the ndf at which that has these central moments."""
    ndf = np.maximum(8 * second**3 / third**2, LEAST_NDF)
    return np.maximum(ndf + centred * np.sqrt(2 * ndf / second), 0), ndf


@summed
def _sums(
    sumw: Floats, sumw2: Floats, p: Floats, total: Floats, growth: Floats,
    scale: Floats, own_share: Floats, scatter: Floats, level: Floats,
) -> tuple[Floats, ...]:  # fmt: skip
    mean = level * p
    variance, events = mean * scale * growth, mean / scale
    used = variance > 0
    deviation = sumw - total * p
    own = own_share / (1 + events)
    return (
        row_sum(used),
        row_sum(divide(deviation * deviation - sumw2, variance, used)),
        row_sum(own),
        row_sum(np.minimum(scatter, NOISE_LIMIT * own)),
        row_sum(used / np.maximum(events, 1)),
    )
