"""What a model is made of. `Prediction` and both readers describe theirs in these terms.

The yield of a sample in a bin is (nominal + shifts) × factors. Parameters are referred to by name,
so that one name is one parameter in every sample and channel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.toy_sources import repeatable

_TINY = 1e-100


class Parameter(NamedTuple):
    """A parameter θ, and the auxiliary measurement `observed` that constrains it.

    A Gaussian constraint has the width `sigma_below` where θ is less than `observed`, and
    `sigma_above` elsewhere. A Poisson constraint has the mean `tau` × θ. A parameter with neither
    is free, and one whose bounds are equal is fixed.
    """

    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    observed: float = 0.0
    sigma_below: float = math.inf
    sigma_above: float = math.inf
    tau: float = 0.0

    @classmethod
    def standard_normal(cls, name: str, bound: float) -> Parameter:
        """A parameter that was measured as 0 ± 1, and stays within ± `bound`."""
        return cls(name, 0.0, -bound, bound, sigma_below=1.0, sigma_above=1.0)

    def fixed_at(self, value: float) -> Parameter:
        """The same parameter, held at `value`."""
        return self._replace(start=value, lower=value, upper=value)


class Variation(NamedTuple):
    """What a parameter adds to a quantity at θ = −1 and θ = +1, were the interpolation linear.

    The two straight lines are joined smoothly for |θ| < `width`.
    """

    parameter: str
    down: Floats | float
    up: Floats | float
    width: float = 1.0

    @classmethod
    def log_normal(cls, parameter: str, down: float, up: float) -> Variation:
        """The factors `down` and `up` as a variation of the log of a yield, as in Combine."""
        return cls(parameter, math.log(down), math.log(up), width=0.5)


class Formula(NamedTuple):
    """A factor that is a function of parameters, each given as an array."""

    function: Callable[..., Floats]
    parameters: tuple[str, ...]


@dataclass
class Template:
    """One sample in one channel.

    Attributes
    ----------
    shifts
        Variations of the bin contents or, if `logarithmic`, of their logarithms.
    floor
        The least content of a bin after the shifts.
    total
        If given, the contents are scaled to this sum after the shifts and the floor.
    log_factors
        Variations of the logarithm of the normalisation.
    normsys
        Variations of the same, interpolated as HistFactory does.
    factors
        Parameters, or formulas of them, that multiply the normalisation.
    bin_factors
        Pairs of a bin and a parameter that multiplies its content.
    """

    name: str
    nominal: Floats
    shifts: list[Variation] = field(default_factory=list)
    logarithmic: bool = False
    floor: Floats | float = -math.inf
    total: float | None = None
    log_factors: list[Variation] = field(default_factory=list)
    normsys: list[Variation] = field(default_factory=list)
    factors: list[str | Formula] = field(default_factory=list)
    bin_factors: list[tuple[int, str]] = field(default_factory=list)

    def parameters(self) -> set[str]:
        """The names of the parameters that this sample depends on."""
        names = {x.parameter for x in self.shifts + self.log_factors + self.normsys}
        for factor in self.factors:
            names.update([factor] if isinstance(factor, str) else factor.parameters)
        return names | {name for _, name in self.bin_factors}


class BinParameter(NamedTuple):
    """A constrained parameter z that acts on one bin, such as the error of its Monte Carlo events.

    It adds (z − `neutral`) × c to the bin. `relative` and `absolute` map samples, by position, to
    their part in c: a multiple of the sample's yield, or an error that scales with the sample's
    normalisation and is summed in quadrature. A sample has at most one such parameter in a bin.
    """

    parameter: Parameter
    bin: int
    neutral: float
    relative: Mapping[int, float] = {}
    absolute: Mapping[int, float] = {}


@dataclass
class ChannelModel:
    """The samples that are summed in one histogram."""

    name: str
    templates: list[Template]
    bin_parameters: list[BinParameter] = field(default_factory=list)


@dataclass(frozen=True)
class ModelDescription:
    """A whole model. `parameters` are those that act on more than one bin, by name."""

    channels: list[ChannelModel]
    parameters: dict[str, Parameter]

    def acting(self) -> list[Parameter]:
        """The parameters that some sample depends on."""
        templates = (template for channel in self.channels for template in channel.templates)
        names = set[str]().union(*(template.parameters() for template in templates))
        return [parameter for name, parameter in self.parameters.items() if name in names]


def poisson_deviance(observed: Floats, expected: Floats) -> Floats:
    """2 [ν − n + n ln(n/ν)], in a form that keeps its precision for large n."""
    excess = expected - observed
    relative = np.maximum(excess / np.maximum(observed, _TINY), 1e-16 - 1)
    return 2 * (excess - observed * np.log1p(relative))


class Constraints:
    """The fields of `Parameter`, each as an array over the parameters."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.names = [parameter.name for parameter in parameters]
        table = np.array([parameter[1:] for parameter in parameters], dtype=float).reshape(-1, 7)
        self.start, self.lower, self.upper, self.observed, *widths, self.tau = table.T.copy()
        self.sigma_below, self.sigma_above = widths
        self.poisson, self.gaussian = self.tau > 0, np.isfinite(self.sigma_above)
        self.fixed = self.lower == self.upper
        self.free = ~(self.poisson | self.gaussian | self.fixed)

    def __len__(self) -> int:
        return len(self.names)

    def deviance(self, values: Floats, observed: Floats) -> Floats:
        """Each parameter's term: zero where it equals its auxiliary measurement."""
        terms = np.zeros_like(values)
        if self.gaussian.any():
            terms += ((values - observed) / self._sigma(values, observed)) ** 2
        if self.poisson.any():
            terms += poisson_deviance(observed * self.poisson, self.tau * values)
        return terms

    def derivatives(self, values: Floats, observed: Floats) -> tuple[Floats, Floats]:
        """Half the slope of `deviance`, and half its expected curvature."""
        precision = self._sigma(values, observed) ** -2
        slope = (values - observed) * precision
        if self.poisson.any():
            counted, positive = observed * self.poisson, np.maximum(values, _TINY)
            slope += self.tau - counted / positive
            # With a count of zero the term is linear, and must not hold θ back from its bound.
            precision += self.tau**2 / np.maximum(self.tau * positive, np.where(counted, _TINY, 1))
        return slope, precision

    def pulls(self, values: Floats) -> tuple[Floats, Floats]:
        """How far `values` are from the measurements, and the unit of that. NaN where free."""
        counted = np.where(self.poisson, self.observed, np.nan)
        nominal = np.where(self.gaussian, self.observed, counted / self.tau)
        counted_error = np.sqrt(np.where(counted == 0, 1, counted)) / self.tau
        unit = np.where(self.gaussian, self._sigma(values, self.observed), counted_error)
        return (values - nominal) / unit, unit

    def draw(self, values: Floats, toys: int, rng: np.random.Generator) -> Floats:
        """New auxiliary measurements, if the truth is `values`. Fixed parameters keep theirs."""
        observed = np.tile(self.observed, (toys, 1))
        at = self.gaussian & ~self.fixed
        below, above = self.sigma_below[at], self.sigma_above[at]
        noise = rng.standard_normal((toys, len(below)))
        if (below == above).all():
            observed[:, at] = values[at] + noise * above
        else:
            measured_higher = rng.random(noise.shape) < below / (below + above)
            observed[:, at] = values[at] + np.abs(noise) * np.where(measured_higher, below, -above)
        at = self.poisson & ~self.fixed
        observed[:, at] = rng.poisson(repeatable(self.tau * values)[at], (toys, at.sum()))
        return observed

    def _sigma(self, values: Floats, observed: Floats) -> Floats:
        return np.asarray(np.where(values < observed, self.sigma_below, self.sigma_above))
