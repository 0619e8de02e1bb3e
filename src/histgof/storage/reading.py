"""Read results back from a ROOT file: all of them, or those of a histogram that came from it."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any
from uuid import UUID

from histgof._util.paths import PathLike, local_path
from histgof.adapters.from_root import is_pyroot, is_uproot, root_name
from histgof.errors import HistgofError, InputError
from histgof.formats.root.keys import (
    RESULTS_SUFFIX,
    explaining_damage,
    newest_keys,
    open_root,
    read_object,
)
from histgof.formats.root.listing import object_of_key
from histgof.result import Result
from histgof.storage.record import DIGEST, ResultsRecord, digest, digest_of_bytes
from histgof.storage.root_objects import unpacked_bytes

_LOCK = threading.Lock()  # an open file can serve only one reader at a time


@dataclass(frozen=True, kw_only=True)
class StoredResults:
    """The results that a file holds for one histogram.

    Attributes
    ----------
    results
        Newest last.
    matches
        Whether the histogram in the file still has the contents that were tested.
    reason
        Why not; empty if it has.
    """

    results: tuple[Result, ...]
    matches: bool
    reason: str


def read_results(path: PathLike) -> dict[str, StoredResults]:
    """The results in a ROOT file, by the path of their histogram; empty if it holds none.

    Results of contents that have since changed are returned too: look at `matches`.

    Raises
    ------
    InputError
        If the file or a record in it is damaged or altered, or in a newer format than this
        version reads.

    Examples
    --------
    >>> import histgof, uproot
    >>> h = uproot.open("fixtures/example.root:data")
    >>> histgof.attach(h, histgof.fit(h, "gauss"))
    >>> histgof.write_results("fitted.root", {"mass": h}, overwrite=True)
    >>> stored = histgof.read_results("fitted.root")["mass"]
    >>> stored.matches, round(stored.results[-1].values["mu"])
    (True, 91)
    """
    with open_root(path) as top:
        keys = newest_keys(top)
        return {name: read_stored(keys, name) for name in names_with_results(keys)}


def names_with_results(keys: dict[str, Any]) -> list[str]:
    """The paths of the histograms for which a file holds results."""
    return [name.removesuffix(RESULTS_SUFFIX) for name in keys if name.endswith(RESULTS_SUFFIX)]


def read_stored(keys: dict[str, Any], name: str) -> StoredResults:
    """The results of one histogram, checked against it."""
    record = read_record(keys, name)
    reason = mismatch(keys.get(name), record.digest)
    return StoredResults(results=record.results, matches=not reason, reason=reason)


def read_record(keys: dict[str, Any], name: str) -> ResultsRecord:
    """The record of one histogram."""
    return parse_record(keys[name + RESULTS_SUFFIX], name + RESULTS_SUFFIX)


def parse_record(key: Any, where: str) -> ResultsRecord:
    """The record that a key holds. `where` names it in error messages."""
    try:
        text = read_object(key)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return ResultsRecord.parse(str(text) if isinstance(text, str) else text, where)


def mismatch(key: Any, tested: str) -> str:
    """Why `key` does not stand for a histogram with the digest `tested`; empty if it does."""
    if key is None:
        return "The histogram is no longer in the file."
    try:
        stored = object_of_key(key)
        # `read` may interpret a histogram, but the digest is of what the key holds.
        h = read_object(key) if stored.kind.has_bins else stored.read()
        with explaining_damage(key.fClassName, key.file):
            same = _has_digest(h, key, tested)
    except HistgofError as error:
        return f"The histogram cannot be checked. {error}"
    return "" if same else "The histogram has changed since it was tested."


def _has_digest(h: Any, key: Any, tested: str) -> bool:
    with suppress(HistgofError):
        if digest(h) == tested:
            return True
    return digest_of_bytes(unpacked_bytes(key)) == tested


def file_name(h: Any) -> str | None:
    """The name or URL of the file that uproot or PyROOT read `h` from, if `h` knows it."""
    if is_uproot(h):
        given = getattr(getattr(h, "file", None), "file_path", None)
        return given and str(given if isinstance(given, Path) else getattr(given, "name", given))
    return str(file.GetName()) if (file := _pyroot_file(h)) else None


def file_path(h: Any) -> Path | None:
    """That file, if it is a local one and can still be found."""
    with suppress(InputError, OSError):
        if (name := file_name(h)) and (path := local_path(name.removeprefix("file://"))).is_file():
            return path
    return None


def file_uuid(h: Any) -> UUID | None:
    """The identifier in that file's header, which is the same by whatever path it was opened."""
    if file := _pyroot_file(h):
        return UUID(file.GetUUID().AsString())
    return getattr(getattr(h, "file", None), "uuid", None) if is_uproot(h) else None


def _pyroot_file(h: Any) -> Any:
    return (
        is_pyroot(h) and h.InheritsFrom("TH1") and h.GetDirectory() and h.GetDirectory().GetFile()
    )


def record_in_file(h: Any) -> ResultsRecord | None:
    """The results stored for the present contents of `h` in the file that it was read from."""
    if (path := file_path(h)) is None:
        return None
    state, record = path.stat(), None
    with _LOCK:
        index = _index(path.resolve(), (state.st_ino, state.st_size, state.st_mtime_ns))
        # A histogram does not remember its key, so it is recognised by its contents and its name.
        for name in index.by_digest.get(digest(h), ()) if index.by_digest else ():
            if root_name(read_object(index.keys[name])) == root_name(h):
                record = read_record(index.keys, name).after(record)
    return record


class _Index:
    """The records of a file by their digests. The file stays open only if it has any."""

    def __init__(self, path: Path) -> None:
        self.keys: dict[str, Any] = {}
        self.by_digest: dict[str, list[str]] = {}
        with ExitStack() as stack, suppress(InputError):
            keys = newest_keys(stack.enter_context(open_root(path)))
            for name in names_with_results(keys):
                if name not in keys or not object_of_key(keys[name]).kind.has_bins:
                    continue
                with suppress(InputError):
                    if match := DIGEST.search(str(read_object(keys[name + RESULTS_SUFFIX]))):
                        self.by_digest.setdefault(match[0], []).append(name)
            if self.by_digest:
                self.keys, self._open_file = keys, stack.pop_all()


@lru_cache(maxsize=4)
def _index(path: Path, _state: tuple[int, ...]) -> _Index:
    """A loop over a file's histograms reads its records once, and again if the file changes."""
    return _Index(path)


@contextmanager
def original_keys(histograms: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """By name, the keys of those uproot histograms that are unchanged since they were read."""
    by_file: dict[Path, dict[str, Any]] = defaultdict(dict)
    for name, h in histograms.items():
        if is_uproot(h) and (path := file_path(h)):
            by_file[path][name] = h
    with ExitStack() as files:
        keys: dict[str, Any] = {}
        for path, group in by_file.items():
            with suppress(InputError):  # the file has been replaced by something else
                keys |= _find(newest_keys(files.enter_context(open_root(path))), group)
        yield keys


def _find(keys: dict[str, Any], histograms: dict[str, Any]) -> dict[str, Any]:
    """Look for each histogram among the keys of its class that have the name it is to get."""
    namesakes = defaultdict(list)
    for key in keys.values():
        namesakes[key.fName, key.fClassName].append(key)

    @cache
    def identity(key: Any) -> tuple[Any, ...] | None:
        with suppress(HistgofError):
            return _identity(read_object(key))
        return None

    by_name = {}
    for name, h in histograms.items():
        candidates = namesakes[name.rpartition("/")[2], h.classname]
        likeliest_first = sorted(candidates, key=lambda key: key is not keys.get(name))
        wanted = _identity(h)
        by_name[name] = next((key for key in likeliest_first if identity(key) == wanted), None)
    return by_name


def _identity(h: Any) -> tuple[Any, ...]:
    members = (h.member(name, none_if_missing=True) for name in ("fName", "fTitle", "fEntries"))
    return digest(h), h.num_bytes, *map(str, members)
