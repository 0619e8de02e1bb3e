"""The objects of a file as each format lists them, and FILE:PATTERN, which selects among them."""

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
    counts[name] = counts.get(name, 0) + 1
    return name if counts[name] == 1 else f"{name}#{counts[name]}"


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
