"""The tests of the slope along the ordered axes, and of the total."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.differences import Differences
from histgof.stats.core.geometry import positions, spatial_axes
from histgof.stats.core.rows import quotient, row_dot, row_sum
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.default.combination import Part

LEAST_LEFT = 0.05  # a direction of which a fit has left less than this share is not tested


def slope(found: Differences) -> Part:
    """Score tests of a factor exp(βx) on the expectation, one for each ordered axis.

    Their χ² gives the p-value. The statistic is the largest of their signed significances.
    """
    variance = found.variance
    taken = [quotient(variance, np.sqrt(row_sum(variance))), *found.absorbed.swapaxes(0, 1)]
    if not found.fits_total and found.derivatives is not None:
        taken = [
            *taken[1:],
            _unit(_orthogonal(np.ones(1), taken[1:], variance), variance) * variance,
        ]
    sigmas = []
    for axis in spatial_axes(found.shape, found.ordered):
        x = positions(found.shape, axis)
        centred = x - quotient(row_sum(variance * x), row_sum(variance))
        lever = _unit(_orthogonal(centred, taken, variance), variance)
        sigmas.append(_significance(found, lever, cautious=True))
        taken.append(lever * variance)
    each = np.array(sigmas)
    tested, each = np.isfinite(each).sum(0), np.nan_to_num(each)
    steepest = np.take_along_axis(each, np.abs(each).argmax(0)[None], axis=0)[0]
    log_pvalue = chi2_logsf((each**2).sum(0), np.maximum(tested, 1))
    return Part(np.where(tested, steepest, np.nan), np.where(tested, log_pvalue, np.nan))


def rate(found: Differences) -> Part:
    """The score test of a factor on the whole expectation."""
    lever = _orthogonal(np.ones(1), list(found.absorbed.swapaxes(0, 1)), found.variance)
    sigma = _significance(found, _unit(lever, found.variance), cautious=False)
    return Part(sigma, chi2_logsf(sigma**2, 1))


def _orthogonal(lever: Floats, taken: list[Floats], variance: Floats) -> Floats:
    """The lever without the directions `taken`, or 0 if next to nothing of it is left."""
    left = lever + 0 * variance
    before = row_dot(left * left, variance)
    for direction in taken:
        left -= row_dot(left, direction) * quotient(direction, variance)
    return np.asarray(left * (row_dot(left * left, variance) > LEAST_LEFT * before))


def _unit(lever: Floats, variance: Floats) -> Floats:
    """Scaled so that Σ lever d has the variance 1."""
    return quotient(lever, np.sqrt(row_dot(lever * lever, variance)))


def _significance(found: Differences, lever: Floats, *, cautious: bool) -> Floats:
    """That of a lever from `_unit`; NaN if it is 0."""
    sigma = found.significance(lever * np.sqrt(row_sum(found.variance)), cautious=cautious)
    return np.where(lever.any(1), sigma, np.nan)
