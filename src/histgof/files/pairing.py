"""Pair each object of file A with its counterpart in file B."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from histgof.errors import InputError
from histgof.formats.objects import StoredObject, split_source
from histgof.formats.reading import HistogramFile, open_file

_Objects = dict[str, StoredObject]


class Pairing(NamedTuple):
    """Two open files, and the selected objects of both by name."""

    pairs: dict[str, tuple[StoredObject | None, StoredObject | None]]
    file_a: HistogramFile
    file_b: HistogramFile


@contextmanager
def open_pairs(a: str, b: str) -> Iterator[Pairing]:
    """The objects of two FILE[:PATTERN] by name, with None for a side that lacks the object."""
    (path_a, pattern_a), (path_b, pattern_b) = split_source(a), split_source(b)
    pattern_a, pattern_b = pattern_a.strip("/"), pattern_b.strip("/")
    pattern_a, pattern_b = pattern_a or _no_cycle(pattern_b), pattern_b or _no_cycle(pattern_a)
    with open_file(path_a) as file_a, open_file(path_b) as file_b:
        sides, faults = [], []
        for file, pattern in (file_a, pattern_a), (file_b, pattern_b):
            try:
                sides.append(file.select(pattern))
            except InputError as error:
                sides.append({})
                faults.append(error)
        # One pattern that finds objects on one side only shows that the other lacks them.
        if len(faults) > (pattern_a == pattern_b):
            raise faults[0]
        in_a, in_b = sides
        in_b = _renamed(in_b, _no_cycle(pattern_b), in_a, _no_cycle(pattern_a))
        pairs = {name: (in_a.get(name), in_b.get(name)) for name in in_a | in_b}
        yield Pairing(pairs, file_a, file_b)


def _no_cycle(pattern: str) -> str:
    return re.sub(r";\d+$", "", pattern)


def _renamed(objects: _Objects, old: str, others: _Objects, new: str) -> _Objects:
    """B's objects under A's names, if each side names one object or one directory."""
    if _all_under(objects, old) and _all_under(others, new):
        return {new + name.removeprefix(old): stored for name, stored in objects.items()}
    return objects


def _all_under(objects: _Objects, place: str) -> bool:
    return all(f"{name}/".startswith(f"{place}/") for name in objects)
