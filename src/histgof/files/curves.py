"""What is drawn of an object: a value and its interval in each bin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Floats
from histgof.files.contents import Contents, Kind
from histgof.stats.bin_by_bin.efficiencies import Efficiency
from histgof.stats.bin_by_bin.means import Profile


@dataclass(frozen=True)
class Curve:
    """Values with their 68% intervals; NaN where there is none."""

    values: Floats
    low: Floats
    high: Floats


def curve_of(tested: Contents, scale: float = 1.0) -> Curve:
    """The curve of flattened contents. `scale` multiplies a histogram."""
    if tested.kind is Kind.EFFICIENCY:
        efficiency = Efficiency(*tested.sums)
        return Curve(efficiency.value, *efficiency.interval)
    if tested.kind is Kind.PROFILE:
        profile = Profile(*tested.sums)
        values, errors = profile.mean, profile.error
    else:
        values, errors = scale * tested.sums[0], abs(scale) * np.sqrt(tested.sums[1])
    return Curve(values, values - errors, values + errors)
