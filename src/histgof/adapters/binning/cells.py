"""A histogram as its library stores it, before anything is checked or left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Floats, as_floats
from histgof._util.limits import check_bins
from histgof._util.threads import cut, in_threads
from histgof.binned import Axis

Numbers: TypeAlias = NDArray[Any]  # real, of any type, byte order and strides

_PIECE = 2**15  # cells that stay in the cache
_PIECES_OF_A_THREAD = 16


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
    def sums(self) -> list[Numbers]:
        """The values, and the squares if there are any."""
        return [self.values] if self.squares is None else [self.values, self.squares]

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


def check_size(bins: Sequence[int]) -> None:
    """Refuse axes that are too long however they are batched, before their edges are made."""
    check_bins("The histogram", bins if len(bins) == 1 else (*bins, 1))


def copied(arrays: Sequence[Numbers]) -> list[Floats]:
    """C-ordered float64 copies of arrays of one shape.

    Large ones are copied side by side in pieces, as Weight storage interleaves its two sums.
    """
    first = arrays[0]
    if first.size <= _PIECE:
        return [array.astype(float, order="C") for array in arrays]
    copies = [np.empty(first.shape) for _ in arrays]
    pieces = cut(len(first), max(_PIECE * len(first) // first.size, 8))

    def copy(share: slice) -> None:
        for piece in pieces[share]:
            for source, target in zip(arrays, copies, strict=True):
                target[piece] = source[piece]

    in_threads(copy, cut(len(pieces), _PIECES_OF_A_THREAD))
    return copies
