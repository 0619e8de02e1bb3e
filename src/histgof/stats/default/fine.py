"""The test of structure within the groups of bins that the χ² merges."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import ROUNDING, Floats
from histgof.stats.core.differences import Differences
from histgof.stats.core.rows import quotient, row_dot, row_sum
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.default.combination import Part
from histgof.stats.robust.statistic import chi2_of_moments

LEAST_NDF = 1.0  # with fewer, hardly any bin expects two events, and a χ² does not describe the sum


def fine_structure(found: Differences) -> Part:
    """Σ (d² - V) / (σ² + 1) over the unmerged bins, against the χ² with its first three moments.

    d² - V is a sum over pairs of different events, so its mean is 0 whatever the weights. The 1 is
    one effective event, and keeps a nearly empty bin from deciding. The statistic is the sum in
    units of its standard deviation.
    """
    bins, estimated = found.bins, found.variance
    variance = bins.null_variances.sum(0)
    skew, discreteness, one_event = _event_sizes(found)
    denominator = estimated + one_event
    terms = (bins.difference**2 - bins.sides.squares.sum(0)) / denominator

    # Each fitted parameter takes away one typical bin.
    share, fitted = estimated / denominator, found.fits_total + found.ddof
    typical = quotient(row_dot(share * (1 - discreteness), estimated), row_sum(estimated))
    centred = row_sum(terms) + fitted * typical
    free = np.maximum(1 - fitted * quotient(typical**2, row_dot(share, share)), 0.1)

    size = variance / denominator
    second = free * size**2 * (1 - discreteness)
    lumps = skew * quotient(variance, estimated) ** 2 / denominator
    third = row_dot(second, 8 * size * np.maximum(1 - 2 * discreteness, 0) + 4 * lumps)
    second = 2 * row_sum(second)
    # Two counts of even odds have no skewness. The bound keeps their ndf finite.
    chi2, ndf = chi2_of_moments(centred, second, np.maximum(third, 0.01 * second**1.5))
    valid = ndf >= LEAST_NDF
    sigma = (centred / np.sqrt(second))[:, 0]
    return Part.of(np.where(valid, sigma, np.nan), np.where(valid, chi2_logsf(chi2, ndf), np.nan))


def _event_sizes(found: Differences) -> tuple[Floats | float, Floats | float, Floats | float]:
    """What single events do to a bin's d: its squared skewness times σ², 1/events, and their size.

    The variance of two histograms is that given their events together. A bin of N such events has
    N (N - 1) pairs, where a Poisson count with that mean has N².
    """
    if not found.is_comparison:
        return 1.0, 0.0, 1.0
    sides = found.bins.sides
    step_a = quotient(sides.variance[0], found.variance, otherwise=0.5)
    product, skew = step_a * (1 - step_a), (2 * step_a - 1) ** 2
    squares = sides.squares.sum(0)
    single = np.abs(np.abs(sides.content).sum(0) ** 2 - squares) <= ROUNDING * squares
    per_event = np.where(single, 1.0, np.minimum(quotient(product, found.variance), 0.5))
    return skew, per_event, skew + product
