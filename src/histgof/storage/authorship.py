"""How histgof marks the files that it writes, and tells them from any other."""

from __future__ import annotations

import hashlib
import mmap
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from histgof.display.tables import PAGE_START
from histgof.errors import HistgofError
from histgof.formats.root.keys import (
    RESULTS_SUFFIX,
    SIGNATURE,
    UHI_SUFFIX,
    key_of_cycle,
    newest_keys,
    open_root,
)
from histgof.storage.reading import mismatch, names_with_results, read_record

_CREATOR = "histgof"
# The arguments of matplotlib's `savefig` that name the creator in each format.
PICTURE_MARKS: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"Creator": _CREATOR}},
    "png": {"metadata": {"Software": _CREATOR}},
    "svg": {"metadata": {"Creator": _CREATOR}},
    "jpg": {"pil_kwargs": {"comment": _CREATOR}},
    "jpeg": {"pil_kwargs": {"comment": _CREATOR}},
    "eps": {"metadata": {"Creator": _CREATOR}},
}

# How such a file begins. An editor that saves it again changes that.
_OWN_FILES = (
    re.escape(PAGE_START.encode()),
    rb"%PDF-1\.4\n%\xac\xdc \xab\xba\n.*?/Creator \(histgof\)[^%]*%%EOF\n\Z",
    rb"\x89PNG.{,100}Software\0histgof",
    rb"<\?xml .{,1000}<dc:title>histgof</dc:title>",
    rb"\xff\xd8.{,100}\xff\xfe..histgof",
    rb"%!PS.{,200}%%Creator: histgof\n",
    rb'\{\n "format_version": \d+,\n "title": [^\n]*\n "runs": ',  # a study
)
_ROOT_HEADER_BYTES, _SEAL_BYTES = 100, 8


def is_own_page(path: Path) -> bool:
    """Whether this is a web page that histgof wrote."""
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(len(PAGE_START)) == PAGE_START.encode()
    return False


def is_own_output(path: Path, successor: Path) -> bool:
    """Whether histgof wrote all that is in the file. A table needs its `successor`'s columns."""
    with suppress(OSError, HistgofError), path.open("rb") as stream:
        if not (first_line := stream.readline(2**16)):
            return True
        if first_line.startswith(SIGNATURE):
            return _holds_only_results(path)
        if path.suffix.lower() == ".csv":
            with successor.open("rb") as new:
                return new.readline() == first_line
        with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as contents:
            return any(re.match(own, contents, re.DOTALL) for own in _OWN_FILES)
    return False


def seal(path: Path) -> None:
    """Mark a finished ROOT file: the end of its UUID becomes a hash of all that follows the header.

    A histogram without results has no other sign of who wrote it, and any update breaks the seal.
    """
    with open_root(path) as top:
        identifier = top.file.uuid.bytes
    with path.open("r+b") as stream:
        end = stream.read(_ROOT_HEADER_BYTES).index(identifier) + len(identifier)
        stream.seek(end - _SEAL_BYTES)
        stream.write(_hash_of_body(path))


def _hash_of_body(path: Path) -> bytes:
    with path.open("rb") as stream:
        stream.seek(_ROOT_HEADER_BYTES)
        return hashlib.file_digest(stream, "sha256").digest()[:_SEAL_BYTES]


def _holds_only_results(path: Path) -> bool:
    """Raises InputError for results that are damaged or in a newer format."""
    with open_root(path) as top:
        keys = newest_keys(top)
        tested = {name: read_record(keys, name).digest for name in names_with_results(keys)}
        if top.file.uuid.bytes.endswith(_hash_of_body(path)):
            return True
        # Earlier versions set no seal, but a record vouches for the contents of its histogram.
        own = {name + suffix for name in tested for suffix in ("", RESULTS_SUFFIX, UHI_SUFFIX)}
        older = (
            key_of_cycle(key, cycle) for key in keys.values() for cycle in range(1, key.fCycle)
        )
        return (
            bool(tested)
            and keys.keys() <= own
            and not any(older)
            and not any(mismatch(keys[name], tested[name]) for name in tested if name in keys)
        )
