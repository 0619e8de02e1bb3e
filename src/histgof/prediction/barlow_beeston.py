"""Profile the parameters that act on one bin each, without the minimiser.

Barlow and Beeston, Comput. Phys. Commun. 77 (1993) 219. A bin expects ν = y + Σ c (z − z₀) and has
n events. With t = 1 − n/ν, the deviance is least at z = a − t c σ² for a Gaussian measurement a,
and at z = a/(τ + t c) for a count a. That leaves one equation for each bin, (1 − t) ν(t) = n.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from histgof._util.arrays import Bools, Floats
from histgof.prediction.description import ChannelModel, Constraints, Parameter

LEAST_EXPECTED = 1e-9  # in a bin, as in Combine
_LEAST_COUNT = 1e-7  # turns the step of z(t) for a count of zero into a narrow pole
_DENSE_UP_TO = 4000  # entries, below which a sparse product is mostly overhead
_MOST_STEPS = 60
_LINEAR_BELOW = 1e-4  # a last step this short is taken along the tangent


class ProfiledBins(NamedTuple):
    """The solution, by row and then by bin or by parameter."""

    values: Floats  # z
    coefficients: Floats  # c
    expected: Floats  # ν
    force: Floats  # t


class BinParameters:
    """Those of all channels, in the order of their bins. A cell is one bin of one sample."""

    def __init__(self, channels: Sequence[ChannelModel]) -> None:
        parameters: list[Parameter] = []
        bins, neutral, relative, absolute = [], [], [], []
        first_bin = first_cell = 0
        for channel in channels:
            size = len(channel.templates[0].nominal)
            for own in sorted(channel.bin_parameters, key=lambda own: own.bin):
                cell, column = first_cell + own.bin, len(parameters)
                relative += [(column, cell + i * size, x) for i, x in own.relative.items()]
                absolute += [(column, cell + i * size, x * x) for i, x in own.absolute.items()]
                parameters.append(own.parameter)
                bins.append(first_bin + own.bin)
                neutral.append(own.neutral)
            first_bin += size
            first_cell += size * len(channel.templates)
        self.constraints = Constraints(parameters)
        self.bins, self.neutral = np.array(bins, dtype=np.intp), np.array(neutral, dtype=float)
        self.relative = _Map(relative, len(parameters), first_cell)
        self.absolute = _Map(absolute, len(parameters), first_cell)
        self.by_bin = _Map([(at, i, 1.0) for i, at in enumerate(bins)], first_bin, len(parameters))
        k = self.constraints
        self._any_gaussian, self._any_poisson = k.gaussian.any(), k.poisson.any()
        self._variances = np.where(k.gaussian, k.sigma_above**2, 0)
        # The first Poisson parameter of each bin, then the second, and so on; −1 for none.
        counts = np.flatnonzero(k.poisson)
        ranks = np.arange(len(counts)) - np.searchsorted(self.bins[counts], self.bins[counts])
        self._in_each_bin = np.full((ranks.max(initial=-1) + 1, first_bin), -1)
        self._in_each_bin[ranks, self.bins[counts]] = counts

    def profile(
        self, totals: Floats, coefficients: Floats, counts: Floats, observed: Floats, used: Bools
    ) -> ProfiledBins:
        """Solve every bin, given its `totals` y, its `counts` n and the measurements `observed`."""
        k, c = self.constraints, coefficients
        if not len(k):
            expected = np.maximum(totals, LEAST_EXPECTED)
            force = np.where(used & ((counts > 0) | (totals > 0)), 1 - counts / expected, 0)
            return ProfiledBins(c, c, expected, force)
        # With the rows adjacent in memory, the sums and look-ups by bin are several times quicker.
        totals, c, counts, observed = map(np.asfortranarray, (totals, c, counts, observed))
        observed = np.maximum(observed, np.where(k.poisson, _LEAST_COUNT, -np.inf))
        base = totals - self.by_bin(c * self.neutral)
        t = np.zeros_like(base)
        lower, upper = np.full_like(t, -np.inf), np.ones_like(t)
        for _ in range(_MOST_STEPS):
            values, slopes, nearness = self._respond(t, c, observed)
            expected, softness = base + self.by_bin(c * values), self.by_bin(c * slopes)
            step = _towards_root(t, expected, softness, nearness, counts) * used
            unsettled = np.abs(step) * (1 + nearness + np.sqrt(softness)) > _LINEAR_BELOW
            if not (unsettled := unsettled & (np.abs(step) > 1e-14 * np.abs(t))).any():
                break
            # Bounds on z bend ν(t), and a step may overshoot. Then the bracket is halved.
            np.copyto(lower, t, where=step > 0)
            np.copyto(upper, t, where=step < 0)
            t = t + step
            outside = (t <= lower) | ((t >= upper) & (upper < 1))
            np.copyto(t, (lower + upper) / 2, where=outside & unsettled)
        values = np.clip(values - slopes * step[:, self.bins], k.lower, k.upper)
        expected = np.maximum(base + self.by_bin(c * values), LEAST_EXPECTED)
        return ProfiledBins(values, c, expected, t + step)

    def variances(self, profile: ProfiledBins) -> Floats:
        """The variance that each parameter has from its constraint alone; 0 at a bound."""
        k, z = self.constraints, profile.values
        variances = self._variances + z / np.where(k.poisson, k.tau, np.inf)
        return np.where((k.lower < z) & (z < k.upper), variances, 0)

    def _respond(self, t: Floats, c: Floats, observed: Floats) -> tuple[Floats, Floats, Floats]:
        """z(t), −dz/dt, and the inverse of the distance from t to the nearest pole of ν."""
        k, t_here, nearness = self.constraints, t[:, self.bins], np.zeros_like(t)
        if self._any_gaussian:
            slopes = c * self._variances
            best = observed - t_here * slopes
        if self._any_poisson:
            inverse = k.poisson / np.maximum(k.tau + t_here * c, 1e-100)
            counted, poles = observed * inverse, c * inverse
            if self._any_gaussian:
                best, slopes = np.where(k.poisson, counted, best), slopes + counted * poles
            else:
                best, slopes = counted, counted * poles
            poles *= best < k.upper
            for columns in self._in_each_bin:
                nearness = np.maximum(nearness, poles[:, columns] * (columns >= 0))
        values = np.clip(best, k.lower, k.upper)
        return values, slopes * (values == best), nearness


def _towards_root(
    t: Floats, expected: Floats, softness: Floats, nearness: Floats, counts: Floats
) -> Floats:
    """The step δ that solves a bin if ν(t + δ) = ν − v δ/(1 + κ δ), v and κ being the arguments.

    That is exact for one Poisson parameter, and for any number of Gaussian ones.
    """
    nu = np.where(softness > 0, expected, np.maximum(expected, LEAST_EXPECTED))
    a = softness - nu * nearness
    b = nu + a * (1 - t) + counts * nearness
    c = nu * (1 - t) - counts
    root = np.sqrt(np.maximum(b * b - 4 * a * c, 0))
    step = np.where(b > 0, 2 * c / (b + root), (b - root) / (2 * a))
    # An empty bin gains nothing from an expectation below zero.
    below_zero = (softness == 0) & (expected < 0)
    return np.where(counts > 0, step, np.where(below_zero, -t, np.maximum(step, -t)))


class _Map:
    """A sparse matrix that acts on each row of an array."""

    def __init__(self, entries: list[tuple[int, int, float]], outputs: int, inputs: int) -> None:
        rows, columns, weights = np.array(entries, dtype=float).reshape(-1, 3).T
        where = rows.astype(np.intp), columns.astype(np.intp)
        matrix = sparse.csr_array((weights, where), shape=(outputs, inputs))
        self._matrix = matrix.toarray() if outputs * inputs <= _DENSE_UP_TO else matrix
        self._transpose = self._matrix.T

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(self._matrix @ x.T).T

    def back(self, x: Floats) -> Floats:
        return np.asarray(self._transpose @ x.T).T
