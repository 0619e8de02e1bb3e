"""Open a file of histograms, whatever its format."""

from __future__ import annotations

import re
from contextlib import ExitStack
from typing import Self

from histgof._util.paths import PathLike, local_path
from histgof.errors import InputError
from histgof.formats.objects import StoredObject
from histgof.formats.root.keys import key_of_cycle
from histgof.formats.root.listing import object_of_key, open_listing
from histgof.formats.selection import choose


class HistogramFile:
    """An open file of histograms."""

    def __init__(self, path: PathLike) -> None:
        self.path = local_path(path)
        self._resources = ExitStack()
        listing = self._resources.enter_context(open_listing(self.path))
        self.objects, self.warning = listing.objects, listing.warning

    def select(self, pattern: str = "") -> dict[str, StoredObject]:
        """The objects that a name, a directory or a pattern stands for; all for no pattern."""
        name, _, cycle = pattern.strip("/").rpartition(";")
        has_cycle = pattern.strip("/") not in self.objects and re.fullmatch("[0-9]{1,9}", cycle)
        if has_cycle and name in self.objects and (newest := self.objects[name].key):
            if key := key_of_cycle(newest, int(cycle)):
                return {name: object_of_key(key)}
            raise InputError(
                f"{name} has no cycle {cycle} in {self.path}. Leave out ';{cycle}' for the newest."
            )
        chosen = choose(list(self.objects), pattern, str(self.path))
        return {name: self.objects[name] for name in chosen}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()


def open_file(path: PathLike) -> HistogramFile:
    """Open a file of histograms."""
    return HistogramFile(path)
