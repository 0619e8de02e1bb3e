"""A histogram as its library stores it, before anything is checked or left out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from histgof.adapters.axes import without_flow
from histgof.binned import Axis, Floats, as_floats

__all__ = ["Cells", "FillRecord", "Numbers", "borrow", "without_flow"]

Numbers: TypeAlias = NDArray[Any]  # real, of any type, byte order and strides


class FillRecord(NamedTuple):
    """ROOT's running totals: fEntries, and the in-range fTsumw and fTsumw2."""

    entries: float
    sumw: float
    sumw2: float


@dataclass(eq=False, slots=True)
class Cells:
    """Every cell of a histogram, flow included, with one array dimension for each axis.

    The arrays may be the histogram's own memory: never write to them, and copy what is kept.
    """

    values: Numbers
    squares: Numbers | None
    axes: tuple[Axis, ...]
    names: tuple[tuple[str, ...], ...]  # what `over` may call each axis
    stored_as: str = "float64"
    record: FillRecord | None = None
    maybe_weighted: bool = False  # the library itself does not vouch that these are counts
    notes: tuple[str, ...] = ()

    @property
    def sumw(self) -> Floats:
        """The values as float64."""
        return np.asarray(self.values, dtype=float)

    @property
    def sumw2(self) -> Floats | None:
        """The squares as float64."""
        return None if self.squares is None else np.asarray(self.squares, dtype=float)


def borrow(values: Any, name: str) -> Numbers:
    """`values` itself if it is an array of real numbers, or else converted to one."""
    if type(values) is np.ndarray and values.dtype.kind in "iuf":
        return values
    return as_floats(values, name)
