"""A set of parameters as arrays, and the terms that their constraints add to the deviance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.likelihood.description import Parameter

_TINY = 1e-100


def poisson_deviance(observed: Floats, expected: Floats) -> Floats:
    """2 [ν − n + n ln(n/ν)], in a form that keeps its precision for large n."""
    excess = expected - observed
    relative = np.maximum(excess / np.maximum(observed, _TINY), 1e-16 - 1)
    return 2 * (excess - observed * np.log1p(relative))


class Constraints:
    """The fields of `Parameter`, each as an array over the parameters."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.names = [parameter.name for parameter in parameters]
        table = np.array([parameter[1:] for parameter in parameters], dtype=float).reshape(-1, 7)
        self.start, self.lower, self.upper, self.observed, *widths, self.tau = table.T.copy()
        self.sigma_below, self.sigma_above = widths
        self.poisson, self.gaussian = self.tau > 0, np.isfinite(self.sigma_above)
        self.fixed = self.lower == self.upper
        self.free = ~(self.poisson | self.gaussian | self.fixed)

    def __len__(self) -> int:
        return len(self.names)

    def deviance(self, values: Floats, observed: Floats) -> Floats:
        """Each parameter's term: zero where it equals its auxiliary measurement."""
        terms = np.zeros_like(values)
        if self.gaussian.any():
            terms += ((values - observed) / self._sigma(values, observed)) ** 2
        if self.poisson.any():
            terms += poisson_deviance(observed * self.poisson, self.tau * values)
        return terms

    def derivatives(self, values: Floats, observed: Floats) -> tuple[Floats, Floats]:
        """Half the slope of `deviance`, and half its expected curvature."""
        precision = self._sigma(values, observed) ** -2
        slope = (values - observed) * precision
        if self.poisson.any():
            counted, positive = observed * self.poisson, np.maximum(values, _TINY)
            slope += self.tau - counted / positive
            # With a count of zero the term is linear, and must not hold θ back from its bound.
            precision += self.tau**2 / np.maximum(self.tau * positive, np.where(counted, _TINY, 1))
        return slope, precision

    def pulls(self, values: Floats) -> tuple[Floats, Floats]:
        """How far `values` are from the measurements, and the unit of that. NaN where free."""
        counted = np.where(self.poisson, self.observed, np.nan)
        nominal = np.where(self.gaussian, self.observed, counted / self.tau)
        counted_error = np.sqrt(np.where(counted == 0, 1, counted)) / self.tau
        unit = np.where(self.gaussian, self._sigma(values, self.observed), counted_error)
        return (values - nominal) / unit, unit

    def draw(self, values: Floats, toys: int, rng: np.random.Generator) -> Floats:
        """New auxiliary measurements, if the truth is `values`. Fixed parameters keep theirs."""
        observed = np.tile(self.observed, (toys, 1))
        at = self.gaussian & ~self.fixed
        below, above = self.sigma_below[at], self.sigma_above[at]
        noise = rng.standard_normal((toys, len(below)))
        if (below == above).all():
            observed[:, at] = values[at] + noise * above
        else:
            measured_higher = rng.random(noise.shape) < below / (below + above)
            observed[:, at] = values[at] + np.abs(noise) * np.where(measured_higher, below, -above)
        at = self.poisson & ~self.fixed
        observed[:, at] = rng.poisson((self.tau * values)[at], (toys, at.sum()))
        return observed

    def _sigma(self, values: Floats, observed: Floats) -> Floats:
        return np.where(values < observed, self.sigma_below, self.sigma_above)
