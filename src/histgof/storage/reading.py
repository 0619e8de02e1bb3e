"""Read results back from a ROOT file."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from histgof._util.paths import PathLike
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
from histgof.storage.digest import digest, digest_of_bytes
from histgof.storage.keys import unpacked_bytes
from histgof.storage.record import Record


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


def read_record(keys: dict[str, Any], name: str) -> Record:
    """The record of one histogram."""
    return parse_record(keys[name + RESULTS_SUFFIX], name + RESULTS_SUFFIX)


def parse_record(key: Any, where: str) -> Record:
    """The record that a key holds. `where` names it in error messages."""
    try:
        text = read_object(key)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Record.parse(str(text) if isinstance(text, str) else text, where)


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
