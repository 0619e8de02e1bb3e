"""Stand a few weights in for many, so that a toy's cost does not grow with its events."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.toys.weights import WeightDistribution

_ATOMS = 3
_BAND = 4.0
# Weights under this share of the root mean square share one band.
_NEGLIGIBLE = 1e-6
# A band narrower than this share of its weights is one weight, but for rounding.
_FLAT = 1e-9


def condense(weights: Floats, masses: Floats) -> WeightDistribution:
    """A law with the first five moments of `weights`, which occur in proportion to `masses`.

    Weights are split by sign and into bands a factor of 4 wide, and each band keeps its own
    probability and moments. So rare large weights stay rare and large, and small ones small.
    """
    weights, masses = weights[masses > 0], masses[masses > 0]
    if not weights.any():
        return WeightDistribution(np.zeros(1), np.ones(1))
    masses = masses / masses.sum()
    largest = np.abs(weights).max()
    relative = np.abs(weights) / largest
    floor = _NEGLIGIBLE * np.sqrt(masses @ relative**2)
    bands = np.sign(weights) * np.floor(1 - np.log(np.maximum(relative, floor)) / np.log(_BAND))
    rules = [_gauss(weights[bands == band], masses[bands == band]) for band in np.unique(bands)]
    values, probabilities = np.concatenate(rules, axis=1)
    return WeightDistribution(values, probabilities / probabilities.sum())


def _gauss(points: Floats, masses: Floats) -> Floats:
    """Nodes and masses of the Gauss rule for a discrete measure, by Lanczos's recurrence."""
    scale = np.abs(points).max() or 1.0
    scaled = points / scale
    basis = [np.sqrt(masses / masses.sum())]
    while len(basis) < _ATOMS:
        following = scaled * basis[-1]
        for earlier in basis * 2:  # twice, since once leaves rounding errors behind
            following -= (following @ earlier) * earlier
        if (norm := np.linalg.norm(following)) < _FLAT:
            break
        basis.append(following / norm)
    vectors = np.array(basis)
    nodes, rotation = np.linalg.eigh(vectors * scaled @ vectors.T)
    return np.stack([nodes * scale, masses.sum() * rotation[0] ** 2])
