"""The yields of one channel's samples, and their derivatives by the parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.likelihood.description import Formula, Template
from histgof.stats.likelihood.interpolation import (
    Computed,
    Factors,
    LogNormal,
    Morph,
    Normalisation,
    NormSys,
    Product,
    nonzero,
)


class Yields(NamedTuple):
    """A channel at some parameter values, with the intermediate steps that its derivatives need."""

    contents: Floats  # rows, samples, bins
    normalisation: Floats  # rows, samples
    factors: list[Factors]
    scale: Floats  # contents over the shifted templates
    response: Floats  # the derivative of the shifted templates by the shifts
    sums: Floats  # of the shifted templates over their bins


class Channel:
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

    def yields(self, values: Floats) -> Yields:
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
        return Yields(shifted * scale, normalisation, factors, scale, response, sums)

    def add_derivatives(
        self,
        values: Floats,
        yields: Yields,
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
    found: list[Normalisation] = [*map(LogNormal, Morph.by_width(log_factors, (samples,), columns))]
    if normsys := [(i, x) for i, t in enumerate(templates) for x in t.normsys]:
        found.append(NormSys(normsys, samples, columns))
    factors = [(i, x) for i, t in enumerate(templates) for x in t.factors]
    if plain := [(i, x) for i, x in factors if isinstance(x, str)]:
        found.append(Product(plain, samples, columns))
    for formula in dict.fromkeys(x for _, x in factors if isinstance(x, Formula)):
        exponents = np.array([float(t.factors.count(formula)) for t in templates])
        found.append(Computed(formula, exponents, columns))
    return found
