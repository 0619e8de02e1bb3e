"""The yields of a channel's samples as functions of the parameters, and their derivatives.

A parameter θ changes a quantity by interpolation between its variations at θ = ±1, and beyond.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof.prediction.description import Formula, Template, Variation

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


class FreeFactors:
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


class FormulaFactor:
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


class SampleYields(NamedTuple):
    """A channel at some parameter values, with the intermediate steps that its derivatives need."""

    contents: Floats  # rows, samples, bins
    normalisation: Floats  # rows, samples
    factors: list[Factors]
    scale: Floats  # contents over the shifted templates
    response: Floats  # the derivative of the shifted templates by the shifts
    sums: Floats  # of the shifted templates over their bins


class ChannelYields:
    """Templates as arrays. `columns` gives the position of each parameter among the values."""

    def __init__(self, templates: Sequence[Template], columns: Mapping[str, int]) -> None:
        self.nominal = np.array([t.nominal for t in templates], dtype=float)
        samples, bins = self.nominal.shape
        self.floor = np.array([np.broadcast_to(t.floor, bins) for t in templates])
        self.logarithmic = np.array([t.logarithmic for t in templates])
        self.total = np.array([np.nan if t.total is None else t.total for t in templates])
        self.renormalised = ~np.isnan(self.total)
        shifts = [(i, x) for i, t in enumerate(templates) for x in t.shifts]
        self.morphs = Morph.by_width(shifts, (samples, bins), columns)
        self.normalisations = _normalisations(templates, columns)
        cells = [
            (i, at, columns[name]) for i, t in enumerate(templates) for at, name in t.bin_factors
        ]
        self.bin_factors = np.array(cells, dtype=np.intp).reshape(-1, 3).T
        variations = (x for t in templates for x in t.shifts + t.log_factors + t.normsys)
        self.has_asymmetries = any(
            np.abs(x.up + x.down).sum() > 0.3 * np.abs(x.up - x.down).sum() for x in variations
        )

    def yields(self, values: Floats) -> SampleYields:
        """The contents of each sample, for each row of `values`."""
        shift = np.zeros((len(values), *self.nominal.shape))
        for morph in self.morphs:
            shift += morph.shift(values)
        shifted = self.nominal + shift
        response = np.ones_like(shifted)
        if (logs := self.logarithmic).any():
            shifted[:, logs] = response[:, logs] = self.nominal[logs] * np.exp(shift[:, logs])
        response *= shifted >= self.floor
        shifted = np.maximum(shifted, self.floor)

        factors = [normalisation(values) for normalisation in self.normalisations]
        normalisation = np.ones(shifted.shape[:2])
        for factor in factors:
            normalisation = normalisation * factor.value
        sums = nonzero(shifted.sum(axis=2))
        scale = (normalisation * np.where(self.renormalised, self.total / sums, 1))[:, :, None]
        if self.bin_factors.size:
            samples, bins, columns = self.bin_factors
            scale = np.repeat(scale, shifted.shape[2], axis=2)
            np.multiply.at(scale.T, (bins, samples), nonzero(values[:, columns]).T)
        return SampleYields(shifted * scale, normalisation, factors, scale, response, sums)

    def add_derivatives(
        self,
        values: Floats,
        yields: SampleYields,
        *,
        gain: Floats,
        fitted: Floats,
        force: Floats,
        jacobian: Floats,
        curvature: Floats,
    ) -> None:
        """Add this channel's derivatives to `jacobian` and `curvature`.

        Parameters
        ----------
        gain, fitted
            The factor that the bins' own parameters put on each content, and the contents with
            all their effects.
        force
            Half the derivative of the deviance by each bin's expectation ν.
        jacobian
            ∂ν/∂θ, by row, parameter and bin.
        curvature
            Σ force × ∂²ν/∂θ², by row and parameter, as far as it comes from the interpolations.
        """
        sample_force = (fitted @ force[:, :, None])[:, :, 0]
        for normalisation, factor in zip(self.normalisations, yields.factors, strict=True):
            jacobian[:, normalisation.columns] += factor.slope @ fitted
            if factor.curvature is not None:
                bend = np.einsum("rps,rs->rp", factor.curvature, sample_force)
                curvature[:, normalisation.columns] += bend

        if self.morphs:
            response = yields.response * yields.scale * gain
            # Where the total is held, whatever a shift adds to one bin is taken from them all.
            held = yields.contents * gain * (self.renormalised / yields.sums)[:, :, None]
        for morph in self.morphs:
            first, second = morph.even_derivatives(values)
            odd, even = (_sum_over_samples(response, x) for x in (morph.odd, morph.even))
            if self.renormalised.any():
                odd -= _sum_over_bins(yields.response, morph.odd) @ held
                even -= _sum_over_bins(yields.response, morph.even) @ held
            jacobian[:, morph.columns] += odd + first[:, :, None] * even
            curvature[:, morph.columns] += second * (even @ force[:, :, None])[:, :, 0]

        if self.bin_factors.size:
            samples, bins, columns = self.bin_factors
            slopes = fitted[:, samples, bins] / nonzero(values[:, columns])
            np.add.at(jacobian.T, (bins, columns), slopes.T)


def _sum_over_samples(weights: Floats, shifts: Floats) -> Floats:
    """(rows, samples, bins) and (samples, bins, parameters) to (rows, parameters, bins)."""
    by_bin = np.ascontiguousarray(weights.transpose(2, 0, 1)) @ shifts.swapaxes(0, 1)
    return by_bin.transpose(1, 2, 0)


def _sum_over_bins(weights: Floats, shifts: Floats) -> Floats:
    """(rows, samples, bins) and (samples, bins, parameters) to (rows, parameters, samples)."""
    return (weights.swapaxes(0, 1) @ shifts).transpose(1, 2, 0)


def _normalisations(
    templates: Sequence[Template], columns: Mapping[str, int]
) -> list[Normalisation]:
    samples = len(templates)
    log_factors = [(i, x) for i, t in enumerate(templates) for x in t.log_factors]
    normalisations: list[Normalisation] = [
        *map(LogNormal, Morph.by_width(log_factors, (samples,), columns))
    ]
    if normsys := [(i, x) for i, t in enumerate(templates) for x in t.normsys]:
        normalisations.append(NormSys(normsys, samples, columns))
    factors = [(i, x) for i, t in enumerate(templates) for x in t.factors]
    if plain := [(i, x) for i, x in factors if isinstance(x, str)]:
        normalisations.append(FreeFactors(plain, samples, columns))
    for formula in dict.fromkeys(x for _, x in factors if isinstance(x, Formula)):
        exponents = np.array([float(t.factors.count(formula)) for t in templates])
        normalisations.append(FormulaFactor(formula, exponents, columns))
    return normalisations
