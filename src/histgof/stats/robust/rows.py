"""Sums and regressions done for every row of a batch at once."""

from __future__ import annotations

import numpy as np

from histgof.binned import Bools, Floats


def row_sum(values: Floats | Bools) -> Floats:
    """The sum over bins, as a column."""
    return np.asarray(values.sum(axis=-1, keepdims=True), dtype=np.float64)


def ratio(numerator: Floats, denominator: Floats, otherwise: float = 0.0) -> Floats:
    """The quotient where the denominator is positive, and `otherwise` elsewhere."""
    out = np.full(np.broadcast_shapes(numerator.shape, denominator.shape), otherwise)
    np.divide(numerator, denominator, out=out, where=denominator > 0)
    return out


def regress(terms: Floats, y: Floats, weight: Floats, ridge: Floats) -> tuple[Floats, Floats]:
    """Coefficients (rows, terms) and leverages (rows, bins) of a weighted ridge regression."""
    weighted = terms * weight[:, None, :]
    solver = np.linalg.inv(weighted @ terms.mT + np.diag(ridge)) @ weighted
    return (solver @ y[..., None])[..., 0], np.einsum("rtb,rtb->rb", solver, terms)


def predict(coefficients: Floats, terms: Floats) -> Floats:
    """The value of a regression in every bin."""
    return (coefficients[:, None, :] @ terms)[:, 0]
