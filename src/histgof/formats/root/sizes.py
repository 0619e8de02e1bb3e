"""Refuse an object by the size that its file declares, before memory is spent on it."""

from __future__ import annotations

import math
import re
import struct
from typing import Any

from histgof._util import limits
from histgof.errors import InputError

# ROOT counts the bytes of an object in the 30 bits below this flag.
_HAS_BYTE_COUNT = 1 << 30
_BLOCK_HEADER = 9
_ON_A_GRID = re.compile(r"TH([123])[CSILFD]|TProfile(?:([23])D)?")


def check_record_size(name: str, size: int) -> None:
    """Refuse a record of this many bytes, if no ROOT object can hold it."""
    if size >= _HAS_BYTE_COUNT:
        raise InputError(
            f"The record of {name} has {size:,} bytes, and a ROOT object holds under "
            f"{_HAS_BYTE_COUNT:,}. Use wider bins, or keep fewer results."
        )


def check_declared_size(key: Any) -> None:
    """Refuse a key that declares too many bytes or bins."""
    size, name = key.data_uncompressed_bytes, f"This {key.fClassName}"
    if not 0 <= size < _HAS_BYTE_COUNT + 4:
        raise InputError(
            f"{name} declares {size:,} bytes, which no ROOT object has. The file is damaged."
        )
    if size > limits.MOST_BINS and _ON_A_GRID.fullmatch(key.fClassName):  # a bin takes a byte
        limits.check_bins(name, [_declared_cells(_first_block(key))])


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


def _first_block(key: Any) -> bytes:
    """The start of an object: ROOT compresses in blocks of at most 16 MB."""
    from uproot.compression import decompress

    start = key.data_cursor.index
    chunk = key.file.source.chunk(start, start + min(key.data_compressed_bytes, 2**25))
    if key.is_compressed:
        header = bytes(chunk.raw_data[:_BLOCK_HEADER])
        packed, unpacked = (int.from_bytes(header[at : at + 3], "little") for at in (3, 6))
        chunk = decompress(chunk, key.data_cursor, {}, _BLOCK_HEADER + packed, unpacked)
    return bytes(chunk.raw_data)


def _declared_cells(start: bytes) -> int:
    """TH1::fNcells, which follows the bases TNamed, TAttLine, TAttFill and TAttMarker."""

    def word(at: int) -> int:
        return int(struct.unpack_from(">i", start, at)[0])

    # Each class opens with a byte count, which Geant4 may leave out, and a version.
    # TNamed is the last with a count before TObject, its base.
    at = 0
    while not word(at) & _HAS_BYTE_COUNT or word(at + 6) & _HAS_BYTE_COUNT:
        at += 6 if word(at) & _HAS_BYTE_COUNT else 2
    for _ in range(4):
        at += 4 + (word(at) & ~_HAS_BYTE_COUNT)
    return word(at)
