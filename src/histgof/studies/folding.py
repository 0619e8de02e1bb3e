"""Fold densities of the true value with a detector's acceptance and resolution, by quadrature."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from histgof._util.arrays import Floats, as_floats
from histgof.errors import InputError, InputTypeError

_PANELS = 2048
_NODES = 8


@dataclass(frozen=True)
class Grid:
    """Quadrature points in the true value, and their weights."""

    x: Floats
    dx: Floats

    @classmethod
    def over(cls, support: Floats, edges: Floats) -> Grid:
        """Gauss-Legendre panels that never straddle a bin edge."""
        cuts = np.union1d(np.linspace(support[0], support[1], _PANELS + 1), edges.clip(*support))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        half = np.diff(cuts)[:, None] / 2
        return cls((cuts[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel())

    def values(self, function: Any, name: str, most: float = np.inf) -> Floats:
        """A number, or a function of the true value, at every point."""
        found = as_floats(function(self.x.copy()) if callable(function) else function, name)
        if found.shape not in ((), self.x.shape):
            raise InputError(f"{name} has shape {found.shape}. Give one value for each x.")
        found = np.broadcast_to(found, self.x.shape)
        if (bad := ~(np.isfinite(found) & (found >= 0) & (found <= most))).any():
            wanted = "finite values of 0 or more" if most == np.inf else f"values from 0 to {most}"
            raise InputError(f"{name} is {found[bad][0]:g} at {self.x[bad][0]:g}. Give {wanted}.")
        return found

    def masses(self, density: Any, name: str) -> Floats:
        """The probability of each point under a density, normalised on the support."""
        function = getattr(density, "pdf", density)
        if isinstance(density, str) and density == "uniform":
            function = 1.0
        elif not callable(function):
            raise InputTypeError(
                f"{name} is {density!r}. Give a density function, a SciPy distribution "
                "or 'uniform'."
            )
        masses = self.values(function, name) * self.dx
        if not masses.any():
            raise InputError(f"{name} is 0 all over the support. Check the support.")
        return np.asarray(masses / masses.sum())

    def responses(self, edges: Floats, accepted: Floats, sigma: Floats) -> Iterator[Floats]:
        """Each point's probability to land in the underflow, each bin, the overflow, or nowhere."""
        for low, high in pairwise([-np.inf, *edges, np.inf]):
            probability = ((low <= self.x) & (self.x < high)).astype(np.float64)
            if (smeared := sigma > 0).any():
                a, b = ((edge - self.x[smeared]) / sigma[smeared] for edge in (low, high))
                # Taken in the nearer tail, where the difference keeps its digits.
                side = np.where(a > 0, -1.0, 1.0)
                probability[smeared] = np.abs(special.ndtr(side * b) - special.ndtr(side * a))
            yield accepted * probability
        yield 1 - accepted
