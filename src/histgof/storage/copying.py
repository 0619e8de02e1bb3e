"""Copy histograms that uproot has read from their own files, byte for byte."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from histgof.errors import HistgofError
from histgof.storage.digest import digest
from histgof.storage.files import newest_keys, open_root, read_object


def source_of(h: Any) -> Path | None:
    """The local file that uproot read `h` from, if it is still there."""
    path = getattr(getattr(h, "file", None), "file_path", None)
    return Path(path) if isinstance(path, str) and Path(path).is_file() else None


def copy_originals(out: Any, histograms: Mapping[str, Any]) -> set[str]:
    """Copy the histograms that are still as their files hold them, and return their names."""
    by_source: dict[Path, dict[str, Any]] = defaultdict(dict)
    for name, h in histograms.items():
        if source := source_of(h):
            by_source[source][name] = h
    return {name for source, group in by_source.items() for name in _copy(out, source, group)}


def _copy(out: Any, source: Path, histograms: dict[str, Any]) -> list[str]:
    with open_root(source) as top:
        keys = newest_keys(top)
        new_names: dict[str, str] = {}
        for name, h in histograms.items():
            if (old := _find(keys, name, h)) and old not in new_names:
                new_names[old] = name
        if new_names:
            out.copy_from(top, filter_name=new_names.__contains__, rename=new_names.__getitem__)
    return list(new_names.values())


def _find(keys: dict[str, Any], name: str, h: Any) -> str | None:
    """Where a file holds `h`, which does not remember its key.

    The last part of the name must stay: an object's bytes hold offsets that count its length.
    """
    if name in keys and _stands_for(keys[name], h):
        return name
    last = name.rpartition("/")[2]
    return next((p for p, key in keys.items() if key.fName == last and _stands_for(key, h)), None)


def _stands_for(key: Any, h: Any) -> bool:
    # A copy gets a short key, and the offsets between listed objects count the key's length.
    if key.fClassName != h.classname or (key.is_64bit and _lists_objects(h)):
        return False
    try:
        return _identity(read_object(key)) == _identity(h)
    except HistgofError:
        return False


def _lists_objects(h: Any) -> bool:
    labels = (h.member(f"f{x}axis").member("fLabels", none_if_missing=True) for x in "XYZ")
    return any(labels) or bool(h.member("fFunctions", none_if_missing=True))


def _identity(h: Any) -> tuple[Any, ...]:
    return digest(h), h.num_bytes, *(str(h.member(m)) for m in ("fName", "fTitle", "fEntries"))
