"""The built-in shapes, exactly as Almeida, Barbi and do Vale print them in (26) to (28)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from histgof._util.arrays import Floats


@dataclass(frozen=True)
class Shape:
    """A peak at `mu` with a width set by `sigma`, as functions of h = (x - mu) / sigma.

    The survival function `sf` is 1 - `cdf`, without the loss of digits in the upper tail.
    """

    density: Callable[[Floats], Floats]
    cdf: Callable[[Floats], Floats]
    sf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    note: str

    def __call__(self, x: Floats, mu: float, sigma: float) -> Floats:
        """The density at `x`; NaN unless `sigma` is positive."""
        return self.density(_standardised(x, mu, sigma)) / sigma

    def integrals(self, edges: Floats, mu: float, sigma: float) -> Floats:
        """The probability of each bin."""
        h = _standardised(edges, mu, sigma)
        return np.where(h[:-1] > 0, -np.diff(self.sf(h)), np.diff(self.cdf(h)))

    def start(self, edges: Floats, sumw: Floats) -> dict[str, float]:
        """The values that match the quartiles of the histogram, which long tails do not upset."""
        levels = np.array([0.25, 0.5, 0.75])
        filled = np.concatenate([[0], np.cumsum(np.maximum(sumw, 0))])
        finite = edges[np.isfinite(edges)]
        seen = np.interp(levels * filled[-1], filled, np.clip(edges, finite[0], finite[-1]))
        standard = self.quantile(levels)
        sigma = (seen[2] - seen[0]) / (standard[2] - standard[0]) or np.ptp(finite)
        return {"mu": float(seen[1] - sigma * standard[1]), "sigma": float(sigma)}


def _standardised(x: Floats, mu: float, sigma: float) -> Floats:
    return (x - mu) / (sigma if sigma > 0 else np.nan)


_ROOT2 = np.sqrt(2)

SHAPES = {
    "gauss": Shape(
        lambda h: np.exp(-(h**2) / 2) / np.sqrt(2 * np.pi),
        special.ndtr,
        lambda h: special.ndtr(-h),
        special.ndtri,
        "",
    ),
    "breit-wigner": Shape(
        lambda h: _ROOT2 / np.pi / (2 + h**2),
        lambda h: np.arctan2(_ROOT2, -h) / np.pi,
        lambda h: np.arctan2(_ROOT2, h) / np.pi,
        lambda q: _ROOT2 * np.tan(np.pi * (q - 0.5)),
        "The shape is 1 / (2 sigma² + (x - mu)²), as Almeida et al. print it: "
        "its full width at half maximum is 2√2 sigma.",
    ),
    "moyal": Shape(
        lambda h: np.exp(-h - np.exp(-h)),
        lambda h: np.exp(-np.exp(-h)),
        lambda h: -np.expm1(-np.exp(-h)),
        lambda q: -np.log(-np.log(q)),
        "The shape is exp(-h - exp(-h)) with h = (x - mu) / sigma, as Almeida et al. print it. "
        "The usual Moyal density, SciPy's too, has half that exponent.",
    ),
}
