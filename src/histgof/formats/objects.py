"""What the reader of each format says about the objects in a file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

from histgof.errors import InputError


class Kind(Enum):
    """What an object in a file is, as far as can be told without reading it."""

    HISTOGRAM = "histogram"
    PROFILE = "profile"
    EFFICIENCY = "efficiency"
    OTHER = "other"  # no test applies, and reading it raises an error that says what to do
    DAMAGED = "damaged"  # a directory or a list whose contents cannot be listed

    @property
    def has_bins(self) -> bool:
        """Whether objects of this kind can be compared."""
        return self not in (Kind.OTHER, Kind.DAMAGED)


@dataclass(frozen=True, slots=True)
class StoredObject:
    """An object in an open file. Its contents are read anew by each call of `read`."""

    kind: Kind
    classname: str  # the format's own name for its type, such as "TH1F" or "Histo1D"
    title: str
    read: Callable[[], Any]  # returns what `gof` and `compare` accept, or raises InputError
    key: Any = None  # uproot's key, if the object has one of its own in a ROOT file


@dataclass(frozen=True)
class Listing:
    """The objects of a file by path, in the order in which they are stored."""

    objects: dict[str, StoredObject]
    warning: str = ""  # about the file as a whole


def unusable(classname: str, title: str, reason: str, kind: Kind = Kind.OTHER) -> StoredObject:
    """An object that cannot be tested, for the given reason."""

    def refuse() -> None:
        raise InputError(reason)

    return StoredObject(kind, classname, title, refuse)


def unique_name(name: str, counts: dict[str, int]) -> str:
    """`name` when it is first used, and then "name#2" and so on. `counts` remembers the uses."""
    counts[name] = counts.get(name, 0) + 1
    return name if counts[name] == 1 else f"{name}#{counts[name]}"
