"""A histogram as its library stores it, before anything is checked or left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Floats, as_floats
from histgof._util.limits import check_bins
from histgof.binned import Axis
from histgof.notes import Note

Numbers: TypeAlias = NDArray[Any]  # real numbers of any type, byte order and strides


class FillRecord(NamedTuple):
    """ROOT's running totals: fEntries, and fTsumw and fTsumw2, which leave out the flow bins."""

    entries: float
    sumw: float
    sumw2: float


@dataclass(frozen=True, eq=False)
class Cells:
    """Every bin of a histogram, flow bins included, with one array dimension for each axis.

    The arrays may be the histogram's own memory: never write to them, and copy what is kept.
    """

    values: Numbers
    squares: Numbers | None
    axes: tuple[Axis, ...]
    names: tuple[tuple[str, ...], ...] = ()  # other names by which `over` may pick each axis
    stored_as: str = "float64"
    record: FillRecord | None = None
    maybe_weighted: bool = False  # the library cannot tell whether the values are counts
    notes: tuple[Note, ...] = ()

    @property
    def sumw(self) -> Floats:
        """The values as float64."""
        return np.asarray(self.values, dtype=float)

    @property
    def sumw2(self) -> Floats | None:
        """The squares as float64."""
        return None if self.squares is None else np.asarray(self.squares, dtype=float)


def as_numbers(values: Any, name: str) -> Numbers:
    """`values` itself if it is an array of real numbers, and otherwise a conversion to one."""
    if type(values) is np.ndarray and values.dtype.kind in "iuf":
        return values
    return as_floats(values, name)


def check_size(bins: Sequence[int]) -> None:
    """Refuse axes that are too long however they are batched, before their edges are made."""
    check_bins("The histogram", bins if len(bins) == 1 else (*bins, 1))
