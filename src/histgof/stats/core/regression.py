"""Weighted ridge regression along the bins, on `terms` of shape (terms, bins) for each row."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.core.pieces import summed

_FREE = 1e-9  # the ridge on the constant term


@cache
def ridge_on(*slopes: float) -> Floats:
    """The penalty matrix for a nearly free constant term, followed by these slopes."""
    return np.diag([_FREE, *slopes])


@summed
def normal_equations(y: Floats, weight: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """Their matrix and right-hand side. Both are sums over bins."""
    if terms.ndim == 2:
        weighted = terms * weight
        return weighted.dot(terms.T), weighted.dot(y)
    weighted = terms * weight[:, None, :]
    return weighted @ terms.mT, (weighted @ y[..., None])[..., 0]


def solve(
    equations: tuple[Floats, Floats], ridge: Floats, origin: Floats | float
) -> tuple[Floats, Floats]:
    """The coefficients, and the inverse of the matrix. The constant is drawn towards `origin`."""
    matrix, side = equations
    side[0 if side.ndim == 1 else np.s_[:, :1]] += _FREE * origin
    inverse: Any = np.linalg.inv(matrix + ridge)
    coefficients = inverse.dot(side) if side.ndim == 1 else (inverse @ side[..., None])[..., 0]
    return coefficients, inverse


def predict(coefficients: Floats, terms: Floats) -> Floats:
    """The value of the regression in every bin."""
    if terms.ndim == 2:
        return coefficients.dot(terms)  # type: ignore[no-any-return]
    return (coefficients[:, None, :] @ terms)[:, 0]


def leverages(inverse: Floats, weight: Floats, terms: Floats) -> Floats:
    """How much of each bin's prediction comes from the bin itself."""
    return weight * np.add.reduce((inverse @ terms) * terms, -2)  # type: ignore[no-any-return]
