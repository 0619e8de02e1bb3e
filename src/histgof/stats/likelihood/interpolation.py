"""How a parameter θ changes a quantity between, and beyond, its variations at θ = ±1."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof.stats.likelihood.description import Formula, Variation

# Stands in for a factor of zero, so that derivatives of logarithms stay finite.
_ALMOST_ZERO = 1e-60

# Matrices that act on the coefficients of 1, θ, …, θ⁶: to derive them 0, 1 and 2 times, and to find
# all but the first from those three derivatives at θ = −1 and θ = 1.
_DERIVATIVES = np.array(
    [np.linalg.matrix_power(np.diag(np.arange(1.0, 7), 1), n) for n in range(3)]
)
_FROM_ENDS = np.linalg.inv(
    np.vstack([side ** np.arange(7) @ _DERIVATIVES for side in (-1.0, 1.0)])[:, 1:]
)

Placed = Sequence[tuple[int, Variation]]  # variations, each with the position of its sample


def nonzero(factor: Floats) -> Floats:
    """`factor`, with zeros replaced by a number too small to matter."""
    return np.where(np.abs(factor) < _ALMOST_ZERO, _ALMOST_ZERO, factor)


class Morph:
    """The shift θ (U − L)/2 + θ S(θ/w) (U + L)/2, summed over parameters.

    U and L are the shifts up and down. S(u) = (3u⁵ − 10u³ + 15u)/8 for |u| < 1, and sign(u) beyond.
    This is Combine's vertical morphing, and HistFactory's code 4p for w = 1.
    """

    def __init__(self, placed: Placed, shape: tuple[int, ...], columns: Mapping[str, int]) -> None:
        self.width = placed[0][1].width
        self.columns, down, up = _tabulate(placed, shape, columns)
        self.odd, self.even = (up - down) / 2, (up + down) / 2

    @classmethod
    def by_width(
        cls, placed: Placed, shape: tuple[int, ...], columns: Mapping[str, int]
    ) -> list[Morph]:
        """One `Morph` for each width among the variations."""
        widths = sorted({variation.width for _, variation in placed})
        return [cls([x for x in placed if x[1].width == w], shape, columns) for w in widths]

    def shift(self, values: Floats) -> Floats:
        """The sum of the shifts, for each row of `values`."""
        theta = values[:, self.columns]
        u = np.clip(theta / self.width, -1, 1)
        rounded = theta * u * (15 + u * u * (3 * u * u - 10)) / 8
        odd, even = (x.reshape(-1, len(self.columns)) for x in (self.odd, self.even))
        return (theta @ odd.T + rounded @ even.T).reshape(-1, *self.odd.shape[:-1])

    def even_derivatives(self, values: Floats) -> tuple[Floats, Floats]:
        """The first and second derivative of θ S(θ/w)."""
        u = np.clip(values[:, self.columns] / self.width, -1, 1)
        square = u * u
        first = u * (15 + square * (9 * square - 20)) / 4
        return first, 15 * (1 - square) * (1 - 3 * square) / (4 * self.width)


class Factors(NamedTuple):
    """A factor on each sample, and derivatives of its logarithm by each of its parameters."""

    value: Floats  # rows, samples
    slope: Floats  # rows, parameters, samples
    curvature: Floats | None = None  # the same; None if it has no part in steering the minimiser


class Normalisation(Protocol):
    """Parameters that multiply whole samples."""

    columns: Indices

    def __call__(self, values: Floats) -> Factors:
        """The factors at each row of `values`."""


class LogNormal:
    """The exponential of a `Morph`: κ^θ, and Combine's form of it for unequal κ."""

    def __init__(self, morph: Morph) -> None:
        self.morph, self.columns = morph, morph.columns

    def __call__(self, values: Floats) -> Factors:
        """The factors at each row of `values`."""
        first, second = self.morph.even_derivatives(values)
        odd, even = self.morph.odd.T, self.morph.even.T
        return Factors(
            np.exp(self.morph.shift(values)),
            odd + first[:, :, None] * even,
            second[:, :, None] * even,
        )


class NormSys:
    """HistFactory's code 4: κ^|θ| for |θ| > 1, and between them a polynomial of degree 6.

    The polynomial is 1 at θ = 0, and meets both powers in value, slope and curvature.
    """

    def __init__(self, placed: Placed, samples: int, columns: Mapping[str, int]) -> None:
        self.columns, log_down, log_up = _tabulate(placed, (samples,), columns)
        self.log_down, self.log_up = log_down.T, log_up.T
        ends = [
            np.exp(log) * (side * log) ** order - (order == 0)
            for side, log in ((-1.0, self.log_down), (1.0, self.log_up))
            for order in range(3)
        ]
        polynomial = np.insert(_FROM_ENDS @ np.stack(ends, axis=1), 0, 1, axis=1)
        # The coefficients of the polynomial and of its two derivatives, by parameter and power.
        self.coefficients = _DERIVATIVES[:, None] @ polynomial

    def __call__(self, values: Floats) -> Factors:
        """The factors at each row of `values`."""
        theta = values[:, self.columns]
        powers = np.vander(np.clip(theta.T, -1, 1).ravel(), 7, increasing=True)
        inner, first, second = powers.reshape(*theta.T.shape, 7) @ self.coefficients
        inner = nonzero(inner)
        outer = np.maximum(theta - 1, 0) @ self.log_up + np.maximum(-theta - 1, 0) @ self.log_down
        slope = first / inner
        curvature = second / inner - slope**2
        return Factors(
            inner.prod(axis=0) * np.exp(outer), slope.swapaxes(0, 1), curvature.swapaxes(0, 1)
        )


class Product:
    """Parameters that are themselves factors."""

    def __init__(
        self, placed: Sequence[tuple[int, str]], samples: int, columns: Mapping[str, int]
    ) -> None:
        self.columns, where = np.unique([columns[name] for _, name in placed], return_inverse=True)
        self.exponents = np.zeros((len(self.columns), samples))
        for i, (sample, _) in zip(where, placed, strict=True):
            self.exponents[i, sample] += 1

    def __call__(self, values: Floats) -> Factors:
        """The factors at each row of `values`."""
        theta = nonzero(values[:, self.columns])
        size = np.exp(np.log(np.abs(theta)) @ self.exponents)
        sign = 1 - 2 * ((theta < 0) @ self.exponents % 2)
        return Factors(sign * size, self.exponents / theta[:, :, None])


class Computed:
    """One formula, as a factor on the samples that `exponents` marks."""

    def __init__(self, formula: Formula, exponents: Floats, columns: Mapping[str, int]) -> None:
        self.function, self.exponents = formula.function, exponents
        named = [columns[name] for name in formula.parameters]
        self.columns, self.arguments = np.unique(named, return_inverse=True)

    def __call__(self, values: Floats) -> Factors:
        """The factors at each row of `values`, with derivatives from central differences."""
        theta = values[:, self.columns]
        step = 1e-6 * np.maximum(np.abs(theta), 1e-3)
        moves = step[:, :, None] * np.eye(len(self.columns))
        value = self._at(theta)[:, None]
        above, below = self._at(theta[:, None] + moves), self._at(theta[:, None] - moves)
        # At the edge of a formula's domain, only one side has a value.
        slopes = np.stack([above - value, value - below]) / step
        known = np.isfinite(slopes)
        slope = np.where(known, slopes, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        value = nonzero(value)
        return Factors(value**self.exponents, (slope / value)[:, :, None] * self.exponents)

    def _at(self, theta: Floats) -> Floats:
        value = self.function(*(theta[..., i] for i in self.arguments))
        return np.broadcast_to(value, theta.shape[:-1])


def _tabulate(
    placed: Placed, shape: tuple[int, ...], columns: Mapping[str, int]
) -> tuple[Indices, Floats, Floats]:
    """The parameters that occur, and their shifts down and up, with parameters on the last axis."""
    used, where = np.unique([columns[v.parameter] for _, v in placed], return_inverse=True)
    cells = (where, np.array([sample for sample, _ in placed]))
    down, up = np.zeros((2, len(used), *shape))
    np.add.at(down, cells, np.array([variation.down for _, variation in placed]))
    np.add.at(up, cells, np.array([variation.up for _, variation in placed]))
    return used, np.moveaxis(down, 0, -1).copy(), np.moveaxis(up, 0, -1).copy()
