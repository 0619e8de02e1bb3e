"""The deviance of a model: −2 ln L, less that of a model which fits every measurement exactly."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Bools, Floats, Indices
from histgof.prediction.barlow_beeston import BinParameters
from histgof.prediction.description import Constraints, ModelDescription, poisson_deviance
from histgof.prediction.yields import ChannelYields

NUMBERS_AT_ONCE = 2_000_000
_MOST_ROWS_AT_ONCE = 500


class Observations(NamedTuple):
    """Data sets, one in each row."""

    counts: Floats
    auxiliary: Floats  # the measurements that constrain the parameters
    bin_auxiliary: Floats  # the same for the parameters of single bins

    def take(self, rows: Indices | Bools | slice) -> Observations:
        """Some of the data sets."""
        return Observations(*(x[rows] for x in self))


class Likelihood:
    """A model as arrays, with all channels' bins end to end. `used` marks those that count."""

    def __init__(self, model: ModelDescription, used: Bools) -> None:
        self.parameters, self.used = Constraints(model.acting()), used
        columns = {name: i for i, name in enumerate(self.parameters.names)}
        self.channels = [ChannelYields(channel.templates, columns) for channel in model.channels]
        self.bin_parameters = BinParameters(model.channels)
        self.bins = _slices([channel.nominal.shape[1] for channel in self.channels])
        self.cells = _slices([channel.nominal.size for channel in self.channels])

    @property
    def has_asymmetries(self) -> bool:
        """Whether some systematic's effect down is far from the opposite of its effect up."""
        return any(channel.has_asymmetries for channel in self.channels)

    @property
    def numbers_per_row(self) -> int:
        """About the size of the largest arrays that one data set needs."""
        samples = sum(len(channel.nominal) for channel in self.channels)
        size, cells = len(self.parameters), int(self.cells[-1].stop)
        return size * (len(self.used) + samples + size // 4) + 4 * cells

    @property
    def rows_at_once(self) -> int:
        """How many data sets to work on together, so that memory stays bounded."""
        return min(max(NUMBERS_AT_ONCE // self.numbers_per_row, 1), _MOST_ROWS_AT_ONCE)

    def observations(self, counts: Floats) -> Observations:
        """One data set: these counts, with the auxiliary measurements that the model came with."""
        given = counts, self.parameters.observed, self.bin_parameters.constraints.observed
        return Observations(*(x[None] for x in given))


class LikelihoodPoint:
    """The likelihood of each data set at its row of `values`, with bin parameters profiled.

    Derivatives are those of half the deviance. `force` replaces this point's own in the curvature:
    away from the minimum, the force that the last step foresaw is the better guess of that there.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        values: Floats,
        data: Observations,
        force: Floats | None = None,
    ) -> None:
        self.likelihood, self.values, self.data, self._force = likelihood, values, data, force
        self._yields = [channel.yields(values) for channel in likelihood.channels]
        own = likelihood.bin_parameters
        self._contents = np.hstack([y.contents.reshape(len(values), -1) for y in self._yields])
        self._squared_norms = np.hstack(
            [np.repeat(y.normalisation**2, y.contents.shape[2], axis=1) for y in self._yields]
        )
        self._errors = np.sqrt(own.absolute(self._squared_norms))
        self.totals = np.hstack([y.contents.sum(axis=1) for y in self._yields])
        self.profile = own.profile(
            self.totals,
            own.relative(self._contents) + self._errors,
            data.counts,
            data.bin_auxiliary,
            likelihood.used,
        )

    @cached_property
    def bin_terms(self) -> Floats:
        """The deviance of each bin, with the terms of its own parameters."""
        own = self.likelihood.bin_parameters
        terms = poisson_deviance(self.data.counts, self.profile.expected)
        terms += own.by_bin(own.constraints.deviance(self.profile.values, self.data.bin_auxiliary))
        return np.where(self.likelihood.used, terms, 0)

    @cached_property
    def deviance(self) -> Floats:
        """The whole deviance of each data set."""
        constraints = self.likelihood.parameters.deviance(self.values, self.data.auxiliary)
        return np.asarray(self.bin_terms.sum(axis=1) + constraints.sum(axis=1))

    @cached_property
    def own_variances(self) -> Floats:
        """The variance that each bin's expectation has from the bin's own parameters."""
        own = self.likelihood.bin_parameters
        return own.by_bin(self.profile.coefficients**2 * own.variances(self.profile))

    @cached_property
    def weights(self) -> Floats:
        """The inverse variance of each bin's count about its expectation; 0 if it is left out."""
        return self.likelihood.used / (self.profile.expected + self.own_variances)

    @cached_property
    def samples(self) -> list[Floats]:
        """The contents of each channel by row, sample and bin, moved by the bin parameters."""
        own = self.likelihood.bin_parameters
        # An error that several samples share moves each in proportion to its variance.
        shares = own.absolute.back(self._moves / np.maximum(self._errors, 1e-150))
        return self._by_channel(self._contents * self._gain + shares * self._squared_norms)

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        """∂ν/∂θ by row, parameter and bin; and the curvature that the interpolations add."""
        jacobian = np.zeros((*self.values.shape, len(self.likelihood.used)))
        curvature = np.zeros(self.values.shape)
        force = self.profile.force if self._force is None else self._force
        gains = self._by_channel(self._gain)
        for i, bins in enumerate(self.likelihood.bins):
            self.likelihood.channels[i].add_derivatives(
                self.values,
                self._yields[i],
                gain=gains[i],
                fitted=self.samples[i],
                force=np.ascontiguousarray(force[:, bins]),
                jacobian=jacobian[:, :, bins],
                curvature=curvature,
            )
        return jacobian, curvature

    @property
    def jacobian(self) -> Floats:
        """∂ν/∂θ by row, parameter and bin, at fixed bin parameters."""
        return self.derivatives[0]

    @cached_property
    def scaled_jacobian(self) -> Floats:
        """The same, in units of each bin's standard deviation."""
        return self.jacobian * np.sqrt(self.weights)[:, None, :]

    def force_after(self, move: Floats) -> Floats:
        """The force on each bin after a small change of the parameters."""
        return self.profile.force + (move[:, None, :] @ self.jacobian)[:, 0] * self.weights

    @cached_property
    def constraint_derivatives(self) -> tuple[Floats, Floats]:
        """The slope and the curvature of the constraint terms."""
        return self.likelihood.parameters.derivatives(self.values, self.data.auxiliary)

    @cached_property
    def gradient(self) -> Floats:
        """By row and parameter. The bin parameters, being at their minimum, add nothing to it."""
        from_bins = self.jacobian @ self.profile.force[:, :, None]
        return from_bins[:, :, 0] + self.constraint_derivatives[0]

    @cached_property
    def _moves(self) -> Floats:
        return np.asarray(self.profile.values - self.likelihood.bin_parameters.neutral)

    @cached_property
    def _gain(self) -> Floats:
        return 1 + self.likelihood.bin_parameters.relative.back(self._moves)

    def _by_channel(self, cells: Floats) -> list[Floats]:
        return [
            np.ascontiguousarray(cells[:, at]).reshape(yields.contents.shape)
            for at, yields in zip(self.likelihood.cells, self._yields, strict=True)
        ]


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
