"""Weighted ridge regression along the bins, for each histogram of a batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Floats

_CONSTANT_RIDGE = 1e-9  # only keeps the matrix invertible


@dataclass(frozen=True)
class Regression:
    """A fit to `terms` of shape (histograms, terms, bins), the first of which is a constant."""

    terms: Floats
    weight: Floats
    coefficients: Floats
    covariance: Floats

    @classmethod
    def fit(
        cls,
        y: Floats,
        weight: Floats,
        terms: Floats,
        ridges: Sequence[float],
        origin: Floats | float = 0.0,
    ) -> Regression:
        """Minimise Σ weight (y - fit)² + Σ ridge slope². With no data the constant is `origin`."""
        weighted = terms * weight[:, None, :]
        matrix = weighted @ terms.mT + np.diag([_CONSTANT_RIDGE, *ridges])
        covariance = np.linalg.inv(matrix).astype(np.float64, copy=False)
        projections = weighted @ y[..., None]
        projections[:, 0] += _CONSTANT_RIDGE * origin
        return cls(terms, weight, (covariance @ projections)[..., 0], covariance)

    def fitted(self, terms: slice = slice(None)) -> Floats:
        """The fitted value in every bin, from all terms or from some."""
        return (self.coefficients[:, None, terms] @ self.terms[:, terms])[:, 0]

    def leverages(self) -> Floats:
        """How much of each bin's fitted value comes from the bin itself."""
        spread = np.einsum("rtb,rtb->rb", self.covariance @ self.terms, self.terms)
        return np.asarray(self.weight * spread)
