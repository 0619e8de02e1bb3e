"""A histogram as its library stores it, before anything is checked or left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats, as_floats
from histgof._util.limits import check_bins
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.notes import Note, Text

Numbers: TypeAlias = NDArray[Any]  # real numbers of any type, byte order and strides


class BadBinsError(InputError):
    """A refusal of some bins only: with those masked, the histogram could be tested."""

    def __init__(self, bins: Bools, fault: str, remedy: str) -> None:
        super().__init__(Text("{fault} {remedy}", fault=fault, remedy=remedy))
        self.bins, self.fault = bins, fault

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args  # the bins are of no use in another process


class FillRecord(NamedTuple):
    """ROOT's running totals: fEntries, and fTsumw and fTsumw2, which leave out the flow bins."""

    entries: float
    sumw: float
    sumw2: float


@dataclass(frozen=True, eq=False)
class RawHistogram:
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
    name: str = ""
    title: str = ""
    quantity: str = ""  # what the histogram calls its contents, such as "Events / GeV"
    mask: Bools | None = None
    fills: Numbers | None = None  # the number of fills in each cell, where the format has it
    not_events: Text | None = None  # why the contents are not sums of weights, if that is known

    @property
    def sumw(self) -> Floats:
        """The values as float64."""
        return np.asarray(self.values, dtype=float)

    @property
    def sumw2(self) -> Floats | None:
        """The squares as float64."""
        return None if self.squares is None else np.asarray(self.squares, dtype=float)

    @property
    def variances(self) -> Floats:
        """The squares, or the values where Sumw2 is missing or all zero, as for counts."""
        return self.sumw if self.sumw2 is None or not self.sumw2.any() else self.sumw2


def as_numbers(values: Any, name: str) -> Numbers:
    """`values` itself if it is an array of real numbers, and otherwise a conversion to one."""
    if type(values) is np.ndarray and values.dtype.kind in "iuf":
        return values
    return as_floats(values, name)


def check_size(bins: Sequence[int]) -> None:
    """Refuse axes that are too long however they are batched, before their edges are made."""
    check_bins("The histogram", bins if len(bins) == 1 else (*bins, 1))
