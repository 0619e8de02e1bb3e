"""What a file holds: its objects, FILE:PATTERN to select among them, or else what file it is."""

from __future__ import annotations

import difflib
import os
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from histgof._util.paths import first_bytes, local_path
from histgof._util.phrases import first_few
from histgof.adapters.raw import ObjectKind
from histgof.errors import InputError

_CONVERT = "Save a table as CSV, and histograms in a ROOT file."
_PICKLE = (
    "a pickle, which could run code and is never opened. If you trust it, load it in Python, and "
    "test its histograms there or write them to a ROOT file with uproot."
)
_DESCRIPTIONS = {
    rb"PK\x03\x04": f"a zip archive, as .xlsx, .ods and .npz files are. {_CONVERT}",
    rb"\xd0\xcf\x11\xe0": f"an Office file, such as .xls. {_CONVERT}",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x04\x22M\x18": "compressed. Unpack it first.",
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"PAR1.*\0": "a Parquet file. Fill a histogram from its events, or save a table as CSV.",
    rb"\x89HDF|%PDF-": f"an HDF5 or PDF file. {_CONVERT}",
    rb"\{\\rtf|(?i:<\?xml|<!doctype|<html)": f"RTF, XML or HTML. {_CONVERT}",
    rb"root\0": "a ROOT file, not text.",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull.",
}
_PICKLE_SUFFIXES = (".pkl", ".pickle", ".coffea")  # coffea compresses its pickles


@dataclass(frozen=True, slots=True)
class StoredObject:
    """An object in an open file. Its contents are read anew by each call of `read`."""

    kind: ObjectKind
    classname: str  # the format's own name for its type, such as "TH1F" or "Histo1D"
    title: str
    read: Callable[[], Any]  # returns what `gof` and `compare` accept, or raises InputError
    key: Any = None  # uproot's key, if the object has one of its own in a ROOT file


@dataclass(frozen=True)
class FileListing:
    """The objects of a file by path, in the order in which they are stored."""

    objects: dict[str, StoredObject]
    warning: str = ""  # about the file as a whole


def unusable(
    classname: str, title: str, reason: str, kind: ObjectKind = ObjectKind.OTHER
) -> StoredObject:
    """An object that cannot be tested, for the given reason."""

    def refuse() -> None:
        raise InputError(reason)

    return StoredObject(kind, classname, title, refuse)


def unique_name(name: str, counts: dict[str, int]) -> str:
    """`name` when it is first used, and then "name#2" and so on. `counts` remembers the uses."""
    unique = name
    while unique in counts:
        counts[name] += 1
        unique = f"{name}#{counts[name]}"
    counts[unique] = 1
    return unique


def split_source(text: str) -> tuple[Path, str]:
    """The file and the pattern. Either may hold colons, so the longest existing file decides."""
    local_path(text)
    for end in reversed([*(at for at, char in enumerate(text) if char == ":"), len(text)]):
        if os.path.isfile(path := local_path(text[:end])):  # noqa: PTH113 (never raises)
            return path, text[end + 1 :]
    named = re.match(r"(.*?\.(?:root|yoda|gz|json|zip|h5|hdf5|csv|ya?ml)):", text, re.DOTALL)
    path = local_path(named[1] if named else text)
    first_bytes(path, 0)  # says why there is no such file
    return path, text[named.end() :] if named else ""  # it has appeared meanwhile


def choose(names: list[str], pattern: str, place: str) -> list[str]:
    """The names that a name, a directory or a pattern stands for. `place` is for the error."""
    pattern = pattern.strip("/")
    if pattern and pattern in names:
        return [pattern]
    if chosen := [name for name in names if matches(name, pattern)]:
        return chosen
    raise InputError(f"Nothing in {place} matches {pattern!r}. {suggestion(pattern, names)}")


def matches(name: str, pattern: str) -> bool:
    """Whether `name` lies in this directory or fits these wildcards."""
    if not pattern or name.startswith(f"{pattern}/"):
        return True
    if not any(wildcard in pattern for wildcard in "*?["):
        return False
    return fnmatchcase(name, pattern) or fnmatchcase(name, f"*/{pattern}")


def suggestion(pattern: str, names: list[str]) -> str:
    """A sentence with the names that are most like `pattern`, or else the first few."""
    wanted = pattern.lower()
    spellings = defaultdict(list)  # users often leave out the directory
    for name in names:
        for spelling in {name.lower(), name.lower().rpartition("/")[2]}:
            spellings[spelling].append(name)
    close = [wanted] if wanted in spellings else difflib.get_close_matches(wanted, spellings)
    near = list(dict.fromkeys(name for spelling in close for name in spellings[spelling]))
    listed = first_few(near or names)
    return f"Did you mean {listed}?" if near else f"It holds {listed}."


def identify(head: bytes, suffix: str = "") -> str:
    """What a file that starts with `head` is, and the remedy; empty if it may be plain text."""
    if suffix.lower() in _PICKLE_SUFFIXES:
        return _PICKLE
    descriptions = (
        text for start, text in _DESCRIPTIONS.items() if re.match(start, head, re.DOTALL)
    )
    return next(descriptions, "")
