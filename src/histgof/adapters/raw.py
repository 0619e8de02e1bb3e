"""A histogram as its library stores it, before anything is checked or left out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Floats, as_floats
from histgof._util.frozen import altered
from histgof._util.limits import check_bins
from histgof.adapters.axes import in_range, without_flow
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.notes import Note, Text

Numbers: TypeAlias = NDArray[Any]  # real numbers of any type, byte order and strides


class ObjectKind(StrEnum):
    """What an object is. For those that have bins, the value says what a bin holds."""

    HISTOGRAM = "Sum of weights"
    PROFILE = "Mean"
    EFFICIENCY = "Efficiency"
    OTHER = "other"  # no test applies, and reading it raises an error that says what to do
    DAMAGED = "damaged"  # a directory or a list whose contents cannot be listed

    @property
    def has_bins(self) -> bool:
        """Whether objects of this kind can be compared."""
        return self not in (ObjectKind.OTHER, ObjectKind.DAMAGED)


class BadRowsError(InputError):
    """A refusal of some rows of a flattened batch: without those, the others could be tested."""

    def __init__(self, rows: Bools, message: str) -> None:
        super().__init__(message)
        self.rows = rows.ravel()

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args  # rows and bins are of no use in another process


class BadBinsError(BadRowsError):
    """A refusal of some bins only: with those masked, the histogram could be tested."""

    def __init__(self, bins: Bools, fault: str, remedy: str) -> None:
        message = Text("{fault} {remedy}", fault=fault, remedy=remedy)
        super().__init__(np.asarray(bins.any(-1)), message)
        self.bins, self.fault = bins, fault


class FillRecord(NamedTuple):
    """ROOT's running totals: fEntries, and fTsumw and fTsumw2, which leave out the flow bins.

    Each is a number, or an array with one for each histogram of a stack.
    """

    entries: Any
    sumw: Any
    sumw2: Any


@dataclass(frozen=True, eq=False)
class RawHistogram:
    """Every bin of a histogram, profile or efficiency, with one array dimension for each axis.

    `values` and `squares` are Σw and Σw², flow bins included: for an efficiency, of the events that
    passed. `further_sums` are Σwy and Σwy² of a profile, or Σw and Σw² of all events of an
    efficiency. Merging bins adds any of them up.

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
    kind: ObjectKind = ObjectKind.HISTOGRAM
    further_sums: tuple[Numbers, ...] = ()
    is_stack: bool = False  # the first axis runs over separate histograms: see `stacking`

    @classmethod
    def of_sums(
        cls, kind: ObjectKind, axes: tuple[Axis, ...], sums: Floats, **fields: Any
    ) -> RawHistogram:
        """The inverse of `sums`."""
        return cls(sums[0], sums[1], axes, kind=kind, further_sums=tuple(sums[2:]), **fields)

    @property
    def sums(self) -> Floats:
        """All the sums that it keeps, in one new array of shape (sums, bins of each axis...)."""
        squares = self.variances if self.kind is ObjectKind.HISTOGRAM else self.squares
        return np.array([self.values, squares, *self.further_sums], dtype=float)

    def with_bins(
        self, axes: tuple[Axis, ...], change: Callable[[Numbers], Numbers]
    ) -> RawHistogram:
        """The same on other axes, with `change` applied to each of its arrays of bins."""
        arrays = {name: getattr(self, name) for name in ("values", "squares", "mask", "fills")}
        changed: dict[str, Any] = {name: change(x) for name, x in arrays.items() if x is not None}
        further = tuple(map(change, self.further_sums))
        return altered(self, axes=axes, further_sums=further, **changed)

    def without_flow(self) -> RawHistogram:
        """The same, with the flow bins cut off."""
        inner = tuple(map(in_range, self.axes))
        return self.with_bins(tuple(map(without_flow, self.axes)), lambda cells: cells[inner])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "sums" in state:  # earlier comparisons of files kept each side's sums in one array
            state = vars(self.of_sums(state["kind"], state["axes"], state["sums"]))
        vars(self).update(state)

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
        known = self.squares is not None and np.count_nonzero(self.squares)
        return np.asarray(self.squares if known else self.values, dtype=float)


def as_numbers(values: Any, name: str) -> Numbers:
    """`values` itself if it is an array of real numbers, and otherwise a conversion to one."""
    if type(values) is np.ndarray and values.dtype.kind in "iuf":
        return values
    return as_floats(values, name)


def check_size(bins: Sequence[int]) -> None:
    """Refuse axes that are too long however they are batched, before their edges are made."""
    check_bins("The histogram", bins if len(bins) == 1 else (*bins, 1))
