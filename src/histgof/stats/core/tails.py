"""The χ² tail, in logarithms, beyond the point where the probability underflows."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from histgof._util.arrays import Floats, everywhere

_UNDERFLOW = 1e-290
LOG_UNDERFLOW = math.log(_UNDERFLOW)
_FRACTION_DEPTH = 40  # ample: this far out the fraction converges within a few terms


def chi2_logsf(statistic: ArrayLike, ndf: ArrayLike) -> Floats:
    """Natural log of the probability that χ² with `ndf` degrees exceeds `statistic`."""
    x, a = np.maximum(statistic, 0.0) / 2, np.divide(ndf, 2)
    tail = special.gammaincc(a, x)
    if everywhere(tail >= _UNDERFLOW):
        return np.asarray(np.log(tail))
    x, a = np.broadcast_arrays(x, a)
    with np.errstate(divide="ignore"):
        logsf = np.array(np.log(tail), dtype=np.float64)
    far = (tail < _UNDERFLOW) & np.isfinite(x) & (a > 0)
    if far.any():
        logsf[far] = _log_upper_gamma(a[far], x[far])
    return logsf


def _log_upper_gamma(a: Floats, x: Floats) -> Floats:
    """Legendre's continued fraction for the regularised upper incomplete gamma function."""
    rest = np.zeros_like(x)
    for k in range(_FRACTION_DEPTH, 0, -1):
        rest = k * (k - a) / (x + 2 * k + 1 - a - rest)
    return np.asarray(a * np.log(x) - x - special.gammaln(a) - np.log(x + 1 - a - rest))
