"""Open a file of histograms, whatever its format.

A format is a module in `_FORMATS` with two functions. `recognises(path, head)` decides from the
first bytes, and the context manager `open_listing(path)` gives a `FileListing` of the objects.
"""

from __future__ import annotations

import re
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from histgof._util.paths import PathLike, first_bytes, local_path
from histgof.display.text import printable
from histgof.errors import InputError
from histgof.formats import hepdata, uhi, yoda
from histgof.formats.objects import StoredObject, choose, identify, suggestion
from histgof.formats.root import listing as root
from histgof.formats.root.keys import key_of_cycle

_FORMATS = (root, yoda, uhi, hepdata)
_HEAD_BYTES = 2**16
_ORIGINS: dict[int, Path] = {}  # by the identity of each histogram that is still in use


def open_file(path: PathLike) -> HistogramFile:
    """Open a ROOT, YODA, UHI or HEPData file, and read its histograms by path.

    ROOT's lists, folders, stacks and canvases are addressed like directories. Each histogram is
    read when it is asked for, so the file may be larger than memory.

    Returns
    -------
    mapping
        From each path in the file to a histogram that `gof`, `compare`, `fit` and `to_binned`
        accept. Use it in a ``with`` block to close the file at once.

    Raises
    ------
    InputError
        If the file cannot be read. Looking up a path that is missing, or that holds no
        histogram, raises it too.

    Examples
    --------
    >>> import histgof
    >>> with histgof.open_file("fixtures/containers.root") as file:
    ...     result = histgof.compare(file["task/array/pt"], file["task/array/reversed"])
    >>> print(result.pvalue < 1e-100)
    True
    """
    return HistogramFile(local_path(path))


def format_of(path: Path) -> ModuleType | None:
    """The module that reads this file, if any."""
    head = first_bytes(path, _HEAD_BYTES)
    return next((module for module in _FORMATS if module.recognises(path, head)), None)


def origin_of(h: Any) -> Path | None:
    """The file that `open_file` read this very histogram from."""
    return _ORIGINS.get(id(_core(h)))


def _remember_origin(h: Any, path: Path) -> None:
    """An attribute would be stored with the histogram, and give away the path."""
    _ORIGINS[id(core := _core(h))] = path
    weakref.finalize(core, _ORIGINS.pop, id(core), None)


def _core(h: Any) -> Any:
    """A boost histogram takes no weak reference, but the C++ object inside it does."""
    return getattr(h, "_hist", h)


class MissingObjectError(InputError, KeyError):
    """A file has no object of this name."""

    def __str__(self) -> str:
        return str(InputError(*self.args))  # a KeyError would put its message in quotes


class HistogramFile(Mapping[str, Any]):
    """An open file, as a mapping from path to histogram."""

    __eq__, __hash__ = object.__eq__, object.__hash__  # a Mapping would read everything to compare

    def __init__(self, path: Path) -> None:
        if (module := format_of(path)) is None:
            raise InputError(_unknown_format(path))
        resources = ExitStack()
        listing = resources.enter_context(module.open_listing(path))
        self.path, self._origin = path, path.absolute()
        self.objects: dict[str, StoredObject] = listing.objects
        self.warning: str = listing.warning
        self.close = weakref.finalize(self, resources.close)
        self._lock = threading.Lock()

    def select(self, pattern: str = "", *, samples: bool = False) -> dict[str, StoredObject]:
        """The objects that a name, a directory or a pattern stands for; all for no pattern.

        A THStack stands for its sum, unless its members are selected too, or `samples` is set.
        """
        if older := self._with_cycle(pattern.strip("/")):
            return older
        chosen = choose(list(self.objects), pattern, str(self.path))
        if samples:
            stacks = tuple(f"{n}/" for n in chosen if self.objects[n].classname == "THStack")
            chosen += [name for name in self.objects if name.startswith(stacks)]
        parents = {name.rpartition("/")[0] for name in chosen}
        return {
            name: self.objects[name]
            for name in chosen
            if not (name in parents and self.objects[name].classname == "THStack")
        }

    def _with_cycle(self, pattern: str) -> dict[str, StoredObject]:
        """The object that ROOT's NAME;CYCLE stands for; nothing for any other pattern."""
        name, _, cycle = pattern.rpartition(";")
        if pattern in self.objects or not re.fullmatch("[0-9]{1,9}", cycle):
            return {}
        if name not in self.objects or not (newest := self.objects[name].key):
            return {}
        if key := key_of_cycle(newest, int(cycle)):
            return {name: self.objects[name] if key is newest else root.object_of_key(key)}
        raise InputError(
            f"{name} has no cycle {cycle} in {self.path}. Leave out ';{cycle}' for the newest."
        )

    def __getitem__(self, name: str) -> Any:
        if not self.close.alive:
            raise InputError(f"{self.path} is closed. Read its histograms inside the with block.")
        name = str(name).strip("/")
        stored = self.objects.get(name) or next(iter(self._with_cycle(name).values()), None)
        if stored is None:
            advice = suggestion(name, list(self.objects))
            raise MissingObjectError(f"{self.path} has no histogram {name!r}. {advice}")
        with self._lock:  # readers share one position in the file
            h = stored.read()
        _remember_origin(h, self._origin)
        return h

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name.strip("/") in self.objects

    def __iter__(self) -> Iterator[str]:
        return (name for name, stored in self.objects.items() if stored.kind.has_bins)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return printable(f"<{self.path}: {len(self)} histograms>")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _unknown_format(path: Path) -> str:
    if not (head := first_bytes(path, _HEAD_BYTES)):
        return f"{path} is empty. Copy or write it again."
    if known := identify(head, path.suffix):
        return f"{path} is {known}"
    return (
        f"{path} is not a ROOT file, nor YODA, UHI or HEPData. Save its histograms in one of those "
        "formats. A plain table of yields can serve only as the expectation."
    )
