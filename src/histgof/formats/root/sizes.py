"""Refuse an object by the size that its file declares, before memory is spent on it."""

from __future__ import annotations

import math
import re
from typing import Any

from histgof._util import limits
from histgof.errors import InputError
from histgof.formats.root.buffer import HAS_BYTE_COUNT, Buffer, Span

_MOST_BYTES = HAS_BYTE_COUNT  # an object's byte count must fit in the bits below this flag
_ON_A_GRID = re.compile(r"TH([123])[CSILFD]|TProfile(?:([23])D)?")


def check_record_size(name: str, size: int) -> None:
    """Refuse a record of this many bytes, if no ROOT object can hold it."""
    if size >= _MOST_BYTES:
        raise InputError(
            f"The record of {name} has {size:,} bytes, and a ROOT object holds under "
            f"{_MOST_BYTES:,}. Use wider bins, or keep fewer results."
        )


def check_declared_size(buffer: Buffer, span: Span) -> None:
    """Refuse an object that declares too many bytes or bins."""
    size, name = span.stop - span.start, f"This {span.classname}"
    if not 0 <= size < _MOST_BYTES + 4:
        raise InputError(
            f"{name} declares {size:,} bytes, which no ROOT object has. The file is damaged."
        )
    if size > limits.MOST_BINS and _ON_A_GRID.fullmatch(span.classname):  # a bin takes a byte
        limits.check_bins(name, [_declared_cells(buffer, span.start)])


def check_axes(h: Any, classname: str) -> None:
    """Refuse axes that declare other bins than `h` holds, before their edges are laid out."""
    if grid := _ON_A_GRID.fullmatch(classname):
        letters = "XYZ"[: int(grid[1] or grid[2] or 1)]
        bins = [int(h.member(f"f{letter}axis").member("fNbins")) for letter in letters]
        cells = len((h.bases[0] if classname.startswith("TProfile") else h).bases[-1])
        if min(bins) < 1 or math.prod(count + 2 for count in bins) != cells:
            raise InputError(
                f"This {classname} declares {' x '.join(f'{count:,}' for count in bins)} bins, "
                f"but holds {cells:,} with its flow bins. The file may be damaged."
            )


def _declared_cells(buffer: Buffer, at: int) -> int:
    """TH1::fNcells, which follows the bases TNamed, TAttLine, TAttFill and TAttMarker."""
    # Each class opens with a byte count, which Geant4 may leave out, and a version.
    # TNamed is the last with a count before TObject, its base.
    while not buffer.word(at) & HAS_BYTE_COUNT or buffer.word(at + 6) & HAS_BYTE_COUNT:
        at += 6 if buffer.word(at) & HAS_BYTE_COUNT else 2
    for _ in range(4):
        at = buffer.end_of_class(at)
    return buffer.word(at)
