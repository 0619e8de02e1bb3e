"""Score tests of smooth factors on the expectation: a constant, a slope and a curvature."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.default.differences import LEAST_LEFT, Differences, PartFigures
from histgof.stats.geometry import positions, spatial_axes
from histgof.stats.rows import quotient, row_dot, row_sum
from histgof.stats.tails import chi2_logsf


def rate(differences: Differences) -> PartFigures:
    """The test of a factor on the whole expectation."""
    return _score_test(differences, [np.ones_like(differences.variance)])


def slope(differences: Differences) -> PartFigures:
    """The test of a factor exp(βx) along each ordered axis, where x counts the bins."""
    axes = spatial_axes(differences.shape, differences.ordered)
    return _score_test(differences, [next(_polynomials(differences, axis)) for axis in axes])


def curvature(differences: Differences) -> PartFigures:
    """The test of the lowest power of x, from the second up, that a fit has not absorbed."""
    absorbed, levers = _absorbed(differences), []
    for axis in spatial_axes(differences.shape, differences.ordered):
        lever = np.zeros_like(differences.variance)
        for polynomial in islice(_polynomials(differences, axis), 1, len(absorbed) + 2):
            left = _what_is_left(polynomial, absorbed, differences.variance)
            lever = np.where(lever.any(1, keepdims=True), lever, left)
        levers.append(lever)
    return _score_test(differences, levers)


def _score_test(differences: Differences, levers: Iterable[Floats]) -> PartFigures:
    """The χ² of the sums Σ lever d gives the p-value. The statistic is the largest, in sigmas."""
    taken, sigmas, ndf = _absorbed(differences), [], np.zeros(len(differences.variance))
    for lever in levers:
        taken.append(_what_is_left(lever, taken, differences.variance))
        sigmas.append(differences.significance(taken[-1]))
        ndf += taken[-1].any(1)
    each = np.array(sigmas)
    ndf[ndf == 0] = np.nan
    largest = each[np.abs(each).argmax(0), np.arange(len(ndf))]
    return PartFigures.of(largest + 0 * ndf, chi2_logsf((each * each).sum(0), ndf))


def _polynomials(differences: Differences, axis: int) -> Iterator[Floats]:
    """The orthogonal polynomials in the position along one axis, from the first degree up."""
    variance, x = differences.variance, positions(differences.shape, axis).astype(np.float64)
    x = x - row_dot(variance, x) / row_sum(variance)
    lower: list[Floats] = [np.ones_like(x), _what_is_left(x, [], variance)]
    while True:
        yield lower[-1]
        lower.append(_what_is_left(x * lower[-1], lower, variance))


def _absorbed(differences: Differences) -> list[Floats]:
    """The levers that a fit has used up."""
    if differences.derivatives is None:
        return []
    levers = (
        quotient(differences.absorbed, differences.variance[:, None])
        * np.sqrt(row_sum(differences.variance))[:, None]
    )
    return list(levers.swapaxes(0, 1))


def _what_is_left(lever: Floats, taken: list[Floats], variance: Floats) -> Floats:
    """The part of a lever that is uncorrelated with those `taken`; 0 if that is next to nothing.

    Those and the result have a mean square of 1, with the variances as weights.
    """
    shares = variance / row_sum(variance)
    before = left = row_dot(lever * lever, shares)
    for other in taken:
        lever = lever - row_dot(lever * other, shares) * other
        left = row_dot(lever * lever, shares)
    return quotient(lever, np.sqrt(left) * (left > LEAST_LEFT * before))
