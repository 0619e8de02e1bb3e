"""The χ², Poisson and binomial tails, in logarithms, beyond the point where they underflow."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from histgof._util.arrays import Bools, Floats

_CHI2_UNDERFLOW = 1e-290
_FRACTION_DEPTH = 40  # ample: this far out the fraction converges within a few terms

_COUNT_UNDERFLOW = 1e-280
_POISSON_LIMIT = 1e-10  # below this chance of success, the binomial distribution is Poisson's
_NEAR_ONE = 1e-4


def chi2_logsf(statistic: ArrayLike, ndf: ArrayLike) -> Floats:
    """Natural log of the probability that χ² with `ndf` degrees exceeds `statistic`."""
    x, a = np.maximum(statistic, 0.0) / 2, np.divide(ndf, 2)
    tail = special.gammaincc(a, x)
    if np.all(tail >= _CHI2_UNDERFLOW):
        return np.asarray(np.log(tail))
    x, a = np.broadcast_arrays(x, a)
    with np.errstate(divide="ignore"):
        logsf = np.array(np.log(tail), dtype=np.float64)
    far = (tail < _CHI2_UNDERFLOW) & np.isfinite(x) & (a > 0)
    if far.any():
        logsf[far] = _log_upper_gamma(a[far], x[far])
    return logsf


def chi2_with_logsf(log_pvalue: Floats, ndf: Floats) -> Floats:
    """The inverse of `chi2_logsf`: the χ² that has this p-value."""
    chi2: Floats = special.chdtri(ndf, np.exp(log_pvalue))
    if (far := log_pvalue < np.log(_CHI2_UNDERFLOW)).any():
        wanted, ndf = log_pvalue[far], ndf[far]
        # Bisect below the bound of Laurent and Massart.
        low, high = np.zeros_like(ndf), ndf + 2 * np.sqrt(-ndf * wanted) - 2 * wanted
        for _ in range(52):
            middle = (low + high) / 2
            too_low = chi2_logsf(middle, ndf) > wanted
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        chi2[far] = high
    return chi2


def _log_upper_gamma(a: Floats, x: Floats) -> Floats:
    """Legendre's continued fraction for the regularised upper incomplete gamma function."""
    rest = np.zeros_like(x)
    for k in range(_FRACTION_DEPTH, 0, -1):
        rest = k * (k - a) / (x + 2 * k + 1 - a - rest)
    return np.asarray(a * np.log(x) - x - special.gammaln(a) - np.log(x + 1 - a - rest))


def half_deviance_ratio(ratio: Floats) -> Floats:
    """h(ρ) = (ρ log ρ - ρ + 1) / (ρ - 1)², which falls from h(0) = 1 through h(1) = 1/2.

    Half the Poisson deviance of k events where λ are expected is h(k/λ) (k - λ)² / λ.
    """
    excess = ratio - 1
    with np.errstate(all="ignore"):
        exact = (ratio / excess * np.log(np.maximum(ratio, 1e-300)) - 1) / excess
    return np.where(np.abs(excess) < _NEAR_ONE, 0.5 - excess / 6, exact)


def binomial_log_tail(successes: Floats, failures: Floats, chance: Floats, upper: Bools) -> Floats:
    """Log of the probability of at least so many successes where `upper`, else of at most so many.

    Give the rarer outcome as the success. With a tiny `chance` and as many `failures` as give the
    mean λ, this is the Poisson tail. A tail that holds no outcome gives -inf.

    Examples
    --------
    >>> heads, tails, chance = np.array([[3.0], [0.0], [0.5]])
    >>> np.exp(binomial_log_tail(heads, tails, chance, upper=np.array([True]))).round(6)
    array([0.125])
    """
    # The tail lies beyond the boundary between `below` - 1 and `below` successes.
    below, rest = successes + ~upper, failures + upper
    mean = (successes + failures) * chance
    poisson = np.where(upper, special.gammainc(below, mean), special.gammaincc(below, mean))
    tail = poisson
    if not (rare := chance < _POISSON_LIMIT).all():
        binomial = special.betainc(below, rest, chance)
        if not upper.all():
            binomial[~upper] = special.betaincc(below[~upper], rest[~upper], chance[~upper])
        tail = np.where(rare, poisson, binomial)
    tail = np.where(below <= 0, upper, np.where(rest <= 0, ~upper, tail))
    with np.errstate(all="ignore"):
        log_tail = np.log(tail)
        if (far := (tail < _COUNT_UNDERFLOW) & (below > 0) & (rest > 0)).any():
            log_tail[far] = _far_log_tail(successes[far], failures[far], chance[far])
    return np.asarray(log_tail)


def _far_log_tail(successes: Floats, failures: Floats, chance: Floats) -> Floats:
    """The first term by Stirling's formula, and the others as a geometric series."""
    successes, failures = np.maximum(successes, 0), np.maximum(failures, 0)
    trials = successes + failures
    mean, others = trials * chance, trials * (1 - chance)
    halves = half_deviance_ratio(successes / mean) / mean
    halves += half_deviance_ratio(failures / others) / others
    spread = 2 * np.pi * successes * failures / trials + 1
    up = failures * chance / ((successes + 1) * (1 - chance))
    down = successes * (1 - chance) / ((failures + 1) * chance)
    decay = np.minimum(up, down)
    return np.asarray(-((successes - mean) ** 2) * halves - np.log(spread) / 2 - np.log1p(-decay))
