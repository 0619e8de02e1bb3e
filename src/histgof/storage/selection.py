"""FILE:PATTERN: which file, and which objects in it."""

from __future__ import annotations

import difflib
import os
import re
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

from histgof.errors import InputError
from histgof.storage.files import is_directory, local_path, newest_keys, read_object
from histgof.storage.record import RESULTS_SUFFIX, UHI_SUFFIX

_SUGGESTIONS = 5
# The adapters explain why some of these cannot be tested; other classes are not even read.
_HISTOGRAM_CLASS = re.compile(r"TH[123n]|TProfile|TEfficiency")


def split_source(text: str) -> tuple[Path, str]:
    """The file and the pattern. Either may hold colons, so the longest existing file decides."""
    local_path(text)
    for end in reversed([*(at for at, char in enumerate(text) if char == ":"), len(text)]):
        if os.path.isfile(path := local_path(text[:end])):  # noqa: PTH113 (never raises)
            return path, text[end + 1 :]
    named = re.match(r"(.*\.root):", text)
    path = local_path(named[1] if named else text)
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{path} is a directory. Give a file in it.")
    raise InputError(f"There is no file {path}. Check the path.")


def select(top: Any, path: Path, pattern: str) -> dict[str, Any]:
    """The keys that a name, a directory or a pattern stands for, by path; all for no pattern."""
    keys = {
        name: key
        for name, key in newest_keys(top).items()
        if not name.endswith((RESULTS_SUFFIX, UHI_SUFFIX))
    }
    if not keys:
        raise InputError(f"{path} holds no objects.")
    pattern = pattern.strip("/")
    if pattern in keys:
        return {pattern: keys[pattern]}
    name, _, cycle = pattern.rpartition(";")
    if name in keys and cycle.isdecimal():
        return {name: _cycle(top, path, name, int(cycle))}
    if chosen := {name: key for name, key in keys.items() if matches(name, pattern)}:
        return chosen
    raise InputError(f"Nothing in {path} matches {pattern!r}. {_suggestion(pattern, list(keys))}")


def has_bins(key: Any) -> bool:
    """Whether a key stands for a histogram, a profile or an efficiency."""
    return bool(_HISTOGRAM_CLASS.match(key.fClassName))


def read_histogram(key: Any) -> Any:
    """The object of a key, unless its class shows that it is no histogram."""
    if not (has_bins(key) or is_directory(key)):
        raise InputError(f"This is a {key.fClassName}, not a histogram.")
    return read_object(key)


def _cycle(top: Any, path: Path, name: str, cycle: int) -> Any:
    try:
        return top.key(f"{name};{cycle}")
    except KeyError:
        raise InputError(
            f"{name} has no cycle {cycle} in {path}. Leave out ';{cycle}' for the newest."
        ) from None


def matches(name: str, pattern: str) -> bool:
    """Whether `name` lies in this directory or fits these wildcards."""
    if not pattern or name.startswith(f"{pattern}/"):
        return True
    if not any(wildcard in pattern for wildcard in "*?["):
        return False
    return fnmatchcase(name, pattern) or fnmatchcase(name, f"*/{pattern}")


def _suggestion(pattern: str, names: list[str]) -> str:
    wanted = pattern.lower()
    by_lower_case = {name.lower(): name for name in names}
    near = [name for name in names if PurePosixPath(name).name.lower() == wanted] or [
        by_lower_case[name] for name in difflib.get_close_matches(wanted, by_lower_case)
    ]
    shown = near or names
    more = f" and {len(shown) - _SUGGESTIONS} more" if len(shown) > _SUGGESTIONS else ""
    listed = ", ".join(shown[:_SUGGESTIONS]) + more
    return f"Did you mean {listed}?" if near else f"It holds {listed}."
