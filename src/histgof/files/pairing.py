"""Pair each object of file A with its counterpart in file B."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from histgof.errors import InputError
from histgof.formats.files import open_root
from histgof.formats.selection import select, split_source

Pairs = dict[str, tuple[Any, Any]]


@contextmanager
def open_pairs(a: str, b: str) -> Iterator[Pairs]:
    """The keys of two FILE[:PATTERN] by name, with None for a side that lacks the object."""
    (path_a, pattern_a), (path_b, pattern_b) = split_source(a), split_source(b)
    pattern_a, pattern_b = pattern_a.strip("/"), pattern_b.strip("/")
    pattern_a, pattern_b = pattern_a or _no_cycle(pattern_b), pattern_b or _no_cycle(pattern_a)
    with open_root(path_a) as top_a, open_root(path_b) as top_b:
        # Each object is read once. A cache would only slow the garbage collector.
        top_a.file.object_cache = top_b.file.object_cache = None
        sides, faults = [], []
        for source in (top_a, path_a, pattern_a), (top_b, path_b, pattern_b):
            try:
                sides.append(select(*source))
            except InputError as error:
                sides.append({})
                faults.append(error)
        # One pattern that finds objects on one side only shows that the other lacks them.
        if len(faults) > (pattern_a == pattern_b):
            raise faults[0]
        keys_a, keys_b = sides
        keys_b = _renamed(keys_b, _no_cycle(pattern_b), keys_a, _no_cycle(pattern_a))
        yield {name: (keys_a.get(name), keys_b.get(name)) for name in keys_a | keys_b}


def _no_cycle(pattern: str) -> str:
    return re.sub(r";\d+$", "", pattern)


def _renamed(keys: dict[str, Any], old: str, others: dict[str, Any], new: str) -> dict[str, Any]:
    """B's keys under A's names, if each side names one object or one directory."""
    if _all_under(keys, old) and _all_under(others, new):
        return {new + name.removeprefix(old): key for name, key in keys.items()}
    return keys


def _all_under(keys: dict[str, Any], place: str) -> bool:
    return all(f"{name}/".startswith(f"{place}/") for name in keys)
