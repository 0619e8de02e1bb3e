"""Copy histograms that uproot has read from their own files, byte for byte."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from histgof._util.faults import cause
from histgof.errors import HistgofError, InputError
from histgof.formats.root.keys import newest_keys, open_root, read_object, truncation
from histgof.storage.digest import digest


def source_of(h: Any) -> Path | None:
    """The local file that uproot read `h` from, if it is still there."""
    path = getattr(getattr(h, "file", None), "file_path", None)
    return Path(path) if isinstance(path, str) and Path(path).is_file() else None


@contextmanager
def originals(
    histograms: Mapping[str, Any], digests: Mapping[str, str]
) -> Iterator[dict[str, Any]]:
    """The keys of the histograms that are still as their files hold them, by name."""
    by_source: dict[Path, dict[str, Any]] = defaultdict(dict)
    for name, h in histograms.items():
        if source := source_of(h):
            by_source[source][name] = h
    with ExitStack() as files:
        found: dict[str, Any] = {}
        for source, group in by_source.items():
            found |= _find(newest_keys(files.enter_context(open_root(source))), group, digests)
        yield found


def _find(
    keys: dict[str, Any], histograms: dict[str, Any], digests: Mapping[str, str]
) -> dict[str, Any]:
    """A histogram does not remember its key, so look among those of the same name and class."""
    namesakes = defaultdict(list)
    for key in keys.values():
        namesakes[key.fName, key.fClassName].append(key)

    @cache
    def identity(key: Any) -> tuple[Any, ...] | None:
        with suppress(HistgofError):
            stored = read_object(key)
            return _identity(stored, digest(stored))
        return None

    found = {}
    for name, h in histograms.items():
        wanted = _identity(h, digests[name])
        in_place = [keys[name]] if name in keys and keys[name].fClassName == h.classname else []
        candidates = in_place + namesakes[name.rpartition("/")[2], h.classname]
        found[name] = next((key for key in candidates if identity(key) == wanted), None)
    return found


def _identity(h: Any, digest: str) -> tuple[Any, ...]:
    return digest, h.num_bytes, *(str(h.member(m)) for m in ("fName", "fTitle", "fEntries"))


def can_copy(key: Any, h: Any, name: str) -> bool:
    """Whether the bytes of `h` stay valid under `name`.

    Offsets between listed objects count the length of the key, and a copy gets a short key.
    """
    if not key.is_64bit and key.fName == name.rpartition("/")[2]:
        return True
    labels = (h.member(f"f{x}axis").member("fLabels", none_if_missing=True) for x in "XYZ")
    return not (any(labels) or h.member("fFunctions", none_if_missing=True))


def copy_keys(out: Any, keys: Mapping[str, Any]) -> set[str]:
    """Copy each key once, and return the names that were written."""
    by_file: dict[Any, dict[int, str]] = defaultdict(dict)
    for name, key in keys.items():
        by_file[key.file].setdefault(key.fSeekKey, name)
    for file, names in by_file.items():
        try:
            out.copy_from(_directory_of(file, {name: keys[name] for name in names.values()}))
        except Exception as error:
            if isinstance(error, OSError) and error.errno:  # the disk, not the source
                raise
            fault = truncation(file) or f"The file may be damaged ({cause(error)})."
            raise InputError(
                f"Nothing was written, as {file.file_path} cannot be copied from. {fault}"
            ) from error
    return {name for names in by_file.values() for name in names.values()}


def _directory_of(source: Any, chosen: dict[str, Any]) -> Any:
    """Only these keys. In the file itself, uproot would walk damaged directories too."""
    import uproot

    class Chosen(uproot.ReadOnlyDirectory):  # type: ignore[misc]
        file = source

        def __init__(self) -> None:
            pass

        def keys(self, **_: Any) -> list[str]:
            return list(chosen)

        def key(self, where: str) -> Any:
            return chosen[where]

    return Chosen()


def is_copy(key: Any, original: Any) -> bool:
    """Whether two keys hold the same bytes at the same offsets."""
    return _as_stored(key) == _as_stored(original)


def _as_stored(key: Any) -> tuple[Any, ...]:
    start = key.data_cursor.index
    chunk = key.file.source.chunk(start, start + key.data_compressed_bytes)
    return key.fClassName, key.fKeylen, key.fObjlen, chunk.raw_data.tobytes()
