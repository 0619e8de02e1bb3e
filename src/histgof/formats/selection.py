"""FILE:PATTERN: which file, and which objects in it."""

from __future__ import annotations

import difflib
import os
import re
from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from histgof._util.paths import first_bytes, local_path
from histgof.errors import InputError
from histgof.formats.root.keys import (
    RESULTS_SUFFIX,
    UHI_SUFFIX,
    is_directory,
    newest_keys,
    read_object,
)

_SUGGESTIONS = 5
# The adapters explain why some of these cannot be tested; other classes are not even read.
_HISTOGRAM_CLASS = re.compile(r"TH[123n]|TProfile|TEfficiency")
_TREE_CLASS = re.compile(r"TTree|TNtuple|.*RNTuple")


def split_source(text: str) -> tuple[Path, str]:
    """The file and the pattern. Either may hold colons, so the longest existing file decides."""
    local_path(text)
    for end in reversed([*(at for at, char in enumerate(text) if char == ":"), len(text)]):
        if os.path.isfile(path := local_path(text[:end])):  # noqa: PTH113 (never raises)
            return path, text[end + 1 :]
    named = re.match(r"(.*?\.root):", text, re.DOTALL)
    path = local_path(named[1] if named else text)
    first_bytes(path, 0)  # says why there is no such file
    return path, text[named.end() :] if named else ""  # it has appeared meanwhile


def select(top: Any, path: Path, pattern: str) -> dict[str, Any]:
    """The keys that a name, a directory or a pattern stands for, by path; all for no pattern."""
    keys = {
        name: key
        for name, key in newest_keys(top).items()
        if not name.endswith((RESULTS_SUFFIX, UHI_SUFFIX))
    }
    if not keys:
        raise InputError(
            f"{path} holds no objects. If its writer was stopped, ROOT may recover some."
        )
    name, _, cycle = pattern.strip("/").rpartition(";")
    if pattern.strip("/") not in keys and name in keys and re.fullmatch("[0-9]{1,9}", cycle):
        return {name: _cycle(keys[name], path, name, int(cycle))}
    return {name: keys[name] for name in choose(list(keys), pattern, str(path))}


def choose(names: list[str], pattern: str, place: str) -> list[str]:
    """The names that a name, a directory or a pattern stands for. `place` is for the error."""
    pattern = pattern.strip("/")
    if pattern and pattern in names:
        return [pattern]
    if chosen := [name for name in names if matches(name, pattern)]:
        return chosen
    raise InputError(f"Nothing in {place} matches {pattern!r}. {_suggestion(pattern, names)}")


def has_bins(key: Any) -> bool:
    """Whether a key stands for a histogram, a profile or an efficiency."""
    return bool(_HISTOGRAM_CLASS.match(key.fClassName))


def read_histogram(key: Any) -> Any:
    """The object of a key, unless its class shows that it is no histogram."""
    if not (has_bins(key) or is_directory(key)):
        remedy = " Fill a histogram from its events." if _TREE_CLASS.match(key.fClassName) else ""
        raise InputError(f"This is a {key.fClassName}, not a histogram.{remedy}")
    found = read_object(key)
    if is_directory(key):  # listed only where its contents could not be
        raise InputError("This directory cannot be listed. The file may be damaged.")
    return found


def _cycle(newest: Any, path: Path, name: str, cycle: int) -> Any:
    for key in newest.parent._keys:
        if (key.fName, key.fCycle) == (newest.fName, cycle):
            return key
    raise InputError(f"{name} has no cycle {cycle} in {path}. Leave out ';{cycle}' for the newest.")


def matches(name: str, pattern: str) -> bool:
    """Whether `name` lies in this directory or fits these wildcards."""
    if not pattern or name.startswith(f"{pattern}/"):
        return True
    if not any(wildcard in pattern for wildcard in "*?["):
        return False
    return fnmatchcase(name, pattern) or fnmatchcase(name, f"*/{pattern}")


def _suggestion(pattern: str, names: list[str]) -> str:
    wanted = pattern.lower()
    spellings = defaultdict(list)  # users often leave out the directory
    for name in names:
        for spelling in {name.lower(), name.lower().rpartition("/")[2]}:
            spellings[spelling].append(name)
    close = [wanted] if wanted in spellings else difflib.get_close_matches(wanted, spellings)
    near = list(dict.fromkeys(name for spelling in close for name in spellings[spelling]))
    shown = near or names
    more = f" and {len(shown) - _SUGGESTIONS} more" if len(shown) > _SUGGESTIONS else ""
    listed = ", ".join(shown[:_SUGGESTIONS]) + more
    return f"Did you mean {listed}?" if near else f"It holds {listed}."
