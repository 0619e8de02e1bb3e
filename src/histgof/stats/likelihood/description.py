"""What a model is made of. `Prediction` and both readers describe theirs in these terms.

The yield of a sample in a bin is (nominal + shifts) × factors. Parameters are referred to by name,
so that one name is one parameter in every sample and channel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from histgof._util.arrays import Floats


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
class Description:
    """A whole model. `parameters` are those that act on more than one bin, by name."""

    channels: list[ChannelModel]
    parameters: dict[str, Parameter]

    def acting(self) -> list[Parameter]:
        """The parameters that some sample depends on."""
        templates = (template for channel in self.channels for template in channel.templates)
        names = set[str]().union(*(template.parameters() for template in templates))
        return [parameter for name, parameter in self.parameters.items() if name in names]
