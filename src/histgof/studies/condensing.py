"""Replace many event weights by a few, so that a toy's cost does not grow with its events."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.toys.weights import WeightDistribution

_WEIGHTS_IN_A_BAND = 3
_BAND_RATIO = 4.0
# Weights under this fraction of the root mean square all go in one band.
_NEGLIGIBLE = 1e-6
# A band narrower than this fraction of its weights holds a single weight.
_FLAT = 1e-9


def condense(weights: Floats, masses: Floats) -> WeightDistribution:
    """A distribution with the first five moments of `weights`, whose frequencies are `masses`.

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
    bands = np.sign(weights) * np.floor(
        1 - np.log(np.maximum(relative, floor)) / np.log(_BAND_RATIO)
    )
    rules = [_gauss_quadrature(weights[bands == b], masses[bands == b]) for b in np.unique(bands)]
    values, probabilities = np.concatenate(rules, axis=1)
    return WeightDistribution(values, probabilities / probabilities.sum())


def _gauss_quadrature(points: Floats, masses: Floats) -> Floats:
    """Nodes and masses of the Gauss rule for a discrete measure, by Lanczos's recurrence."""
    scale = np.abs(points).max() or 1.0
    scaled = points / scale
    basis = [np.sqrt(masses / masses.sum())]
    while len(basis) < _WEIGHTS_IN_A_BAND:
        following = scaled * basis[-1]
        for earlier in basis * 2:  # twice, since once leaves rounding errors behind
            following -= (following @ earlier) * earlier
        if (norm := np.linalg.norm(following)) < _FLAT:
            break
        basis.append(following / norm)
    vectors = np.array(basis)
    nodes, rotation = np.linalg.eigh(vectors * scaled @ vectors.T)
    return np.stack([nodes * scale, masses.sum() * rotation[0] ** 2])
