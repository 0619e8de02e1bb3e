"""The χ² tail, in logarithms, beyond the point where the probability underflows."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from histgof._util.arrays import Floats

_UNDERFLOW = 1e-290
_FRACTION_DEPTH = 40  # ample: this far out the fraction converges within a few terms


def chi2_logsf(statistic: ArrayLike, ndf: ArrayLike) -> Floats:
    """Natural log of the probability that χ² with `ndf` degrees exceeds `statistic`."""
    x, a = np.maximum(statistic, 0.0) / 2, np.divide(ndf, 2)
    tail = special.gammaincc(a, x)
    if np.all(tail >= _UNDERFLOW):
        return np.asarray(np.log(tail))
    x, a = np.broadcast_arrays(x, a)
    with np.errstate(divide="ignore"):
        logsf = np.array(np.log(tail), dtype=np.float64)
    far = (tail < _UNDERFLOW) & np.isfinite(x) & (a > 0)
    if far.any():
        logsf[far] = _log_upper_gamma(a[far], x[far])
    return logsf


def chi2_with_logsf(log_pvalue: Floats, ndf: Floats) -> Floats:
    """The inverse of `chi2_logsf`: the χ² that has this p-value."""
    chi2: Floats = special.chdtri(ndf, np.exp(log_pvalue))
    if (far := log_pvalue < np.log(_UNDERFLOW)).any():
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
