"""--mask: leave the bins of a signal region out of a test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from histgof._util.arrays import Bools
from histgof.adapters.layout import lay_out
from histgof.adapters.readers import read_raw
from histgof.errors import InputError

# A range that ends on a bin's edge, up to rounding, does not reach into that bin.
_TOLERANCE = 1e-6


def blinded_bins(h: Any, ranges: Sequence[tuple[float, float]], *, flow: bool) -> Bools | None:
    """The mask of the bins that overlap any of `ranges` along the first axis."""
    if not ranges:
        return None
    axes = lay_out(read_raw(h).axes, (), flow=flow).axes
    if axes[0].edges is None:
        raise InputError("--mask gives a range, but the bins are categories. Leave --mask out.")
    edges = np.array(axes[0].edges)
    lows, highs = edges[:-1], edges[1:]
    margin = _TOLERANCE * np.diff(edges).min()
    blinded = np.zeros([len(axis) for axis in axes], dtype=bool)
    for low, high in ranges:
        overlap = (lows + margin < high) & (highs - margin > low)
        if not overlap.any():
            raise InputError(
                f"--mask {low:g}:{high:g} covers no bin, as the axis runs from {edges[0]:g} to "
                f"{edges[-1]:g}. Check the range and its unit."
            )
        blinded[overlap] = True
    return blinded
