"""Open a ROOT file, and find and read its keys.

An object is refused by the size that its file declares, before memory is spent on it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from histgof._util import limits
from histgof._util.paths import PathLike, first_bytes, local_path
from histgof._util.phrases import cause
from histgof.errors import InputError
from histgof.formats.objects import identify
from histgof.formats.root.buffer import HAS_BYTE_COUNT, ByteSpan, KeyBuffer

SIGNATURE = b"root\0"
# Keys with these endings hold what histgof has stored about the histogram beside them.
RESULTS_SUFFIX = "__histgof"
UHI_SUFFIX = "__histgof_uhi"

_MOST_BYTES = HAS_BYTE_COUNT  # an object's byte count must fit in the bits below this flag
_ON_A_GRID = re.compile(r"TH([123])[CSILFD]|TProfile(?:([23])D)?")


@contextmanager
def open_root(path: PathLike) -> Iterator[Any]:
    """The top directory of a ROOT file, opened for reading."""
    import uproot

    path = local_path(path)
    if not (start := first_bytes(path, 100)):
        raise InputError(f"{path} is empty. Copy or write it again.")
    if not SIGNATURE.startswith(start[:4]):
        advice = f"It is {known}" if (known := identify(start)) else "Copy or write it again."
        raise InputError(f"{path} is not a ROOT file. {advice}")
    try:
        top = uproot.open(
            {str(path.absolute()): None},  # a dict, or uproot would split the path at colons
            # Caches and memory maps would both grow with every object that is read.
            handler=uproot.MultithreadedFileSource,
            use_threads=False,
            object_cache=None,
        )
    except Exception as error:
        raise InputError(
            f"{path} is damaged or incomplete ({cause(error)}). Copy or write it again."
        ) from error
    with top:
        yield top


def truncation(file: Any) -> str:
    """A warning if an open file is shorter than its header says; otherwise empty."""
    if (size := file.source.num_bytes) >= file.fEND:
        return ""
    return f"The file is truncated, to {size:,} of {file.fEND:,} bytes. Copy or write it again."


def newest_keys(top: Any) -> dict[str, Any]:
    """The key of the newest cycle of every object below `top`, by path.

    A directory that cannot be opened is listed in place of what it holds.
    """
    return _keys_below(top, "", set())


def _keys_below(directory: Any, prefix: str, visited: set[int]) -> dict[str, Any]:
    if directory.fSeekKeys and directory.fSeekKeys in visited:
        raise InputError("In a damaged file, a directory can hold itself.")
    visited.add(directory.fSeekKeys)
    newest: dict[str, Any] = {}
    # uproot's look-up by name would take "/", ";" and ":" for syntax.
    for key in directory._keys:
        if key.fName not in newest or abs(key.fCycle) > abs(newest[key.fName].fCycle):
            newest[key.fName] = key
    keys: dict[str, Any] = {}
    for name, key in newest.items():
        if is_directory(key):
            with suppress(Exception):  # reading its key again gives the cause
                keys |= _keys_below(key.get(), f"{prefix}{name}/", visited)
                continue
        keys[prefix + name] = key
    return keys


def key_of_cycle(newest: Any, cycle: int) -> Any | None:
    """The key of another cycle of the same object, if the file has it."""
    wanted = newest.fName, cycle
    return next((key for key in newest.parent._keys if (key.fName, key.fCycle) == wanted), None)


def first_listed_cycle(key: Any) -> Any:
    """The key of this name that its directory lists first, which is the one that ROOT reads."""
    return key if key.fCycle == 1 else next(x for x in key.parent._keys if x.fName == key.fName)


def is_directory(key: Any) -> bool:
    """Whether a key stands for a directory."""
    return key.fClassName in ("TDirectory", "TDirectoryFile")


def read_object(key: Any) -> Any:
    """The object of a key. Raises InputError if it is damaged or too large."""
    with explaining_damage(key.fClassName, key.file):
        buffer = KeyBuffer(key)
        check_declared_size(buffer, buffer.whole)
        unpacked = key.get()
        check_axes(unpacked, key.fClassName)
    return unpacked


@contextmanager
def explaining_damage(classname: str, file: Any) -> Iterator[None]:
    """Turn whatever uproot raises on a damaged object into an InputError."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        fault = f"This {classname} cannot be read"
        if truncated := truncation(file):
            raise InputError(f"{fault}. {truncated}") from error
        raise InputError(f"{fault} ({cause(error)}). The file may be damaged.") from error


def check_record_size(name: str, size: int) -> None:
    """Refuse a record of this many bytes, if no ROOT object can hold it."""
    if size >= _MOST_BYTES:
        raise InputError(
            f"The record of {name} has {size:,} bytes, and a ROOT object holds under "
            f"{_MOST_BYTES:,}. Use wider bins, or keep fewer results."
        )


def check_declared_size(buffer: KeyBuffer, span: ByteSpan) -> None:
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


def _declared_cells(buffer: KeyBuffer, at: int) -> int:
    """TH1::fNcells, which follows the bases TNamed, TAttLine, TAttFill and TAttMarker."""
    # Each class opens with a byte count, which Geant4 may leave out, and a version.
    # TNamed is the last with a count before TObject, its base.
    while not buffer.word(at) & HAS_BYTE_COUNT or buffer.word(at + 6) & HAS_BYTE_COUNT:
        at += 6 if buffer.word(at) & HAS_BYTE_COUNT else 2
    for _ in range(4):
        at = buffer.end_of_class(at)
    return buffer.word(at)
