"""The record: JSON text with a histogram's results. Old files must open, so keys never change."""

from __future__ import annotations

import hashlib
import json
import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof.display.text import format_pvalue, printable
from histgof.errors import InputError
from histgof.result import Result

FORMAT = "histgof-results"
FORMAT_VERSION = 2
ATTRIBUTE = "histgof"
DIGEST = re.compile("sha256:[0-9a-f]{64}")
_LONGEST_TITLE = 200


@dataclass(frozen=True)
class Record:
    """Results, oldest first, and the digest of the histogram that they were computed from.

    `entries` are the same results as stored, with any keys that a later version has added.
    """

    digest: str
    results: tuple[Result, ...]
    entries: tuple[Any, ...]

    @staticmethod
    def of(digest: str, results: Iterable[Result]) -> Record:
        """A record of new results."""
        results = tuple(results)
        return Record(digest, results, tuple(result.to_dict() for result in results))

    def after(self, earlier: Record | None) -> Record:
        """The same record, preceded by the results of an earlier one for the same bin contents."""
        if earlier is None or earlier.digest != self.digest:
            return self
        kept = [i for i, entry in enumerate(earlier.entries) if entry not in self.entries]
        return Record(
            self.digest,
            (*(earlier.results[i] for i in kept), *self.results),
            (*(earlier.entries[i] for i in kept), *self.entries),
        )

    def text(self) -> str:
        """The text that `parse` reads."""
        results = _compact(self.entries)
        head = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "digest": self.digest,
            "checksum": _checksum(self.digest, results),
        }
        return f'{_compact(head)[:-1]},"results":{results}}}'

    def title(self) -> str:
        """What ROOT's browser shows: each result's method and p-value, newest first."""
        title = printable("; ".join(map(_headline, reversed(self.results))))
        return title if len(title) <= _LONGEST_TITLE else title[: _LONGEST_TITLE - 3] + "..."

    @staticmethod
    def parse(text: object, where: str) -> Record:
        """Read stored text. `where` names its place in error messages."""
        try:
            stored = json.loads(text) if isinstance(text, str) else None
            if not isinstance(stored, dict) or stored.get("format") != FORMAT:
                stored = None
            # Python reads NaN and 1e999, which are not JSON. Writing them again raises.
            as_written = _compact(stored and stored.get("results"))
        except (ValueError, RecursionError):
            raise _damaged(where, "it is not valid JSON") from None
        if stored is None:
            raise _damaged(where, "it is not a record of histgof results")
        version, digest, entries = map(stored.get, ("format_version", "digest", "results"))
        if type(version) is not int or version < 1:
            raise _damaged(where, f"its format_version is {reprlib.repr(version)}")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{where} has format_version {version}, and this histgof reads up to "
                f"{FORMAT_VERSION}. Upgrade histgof."
            )
        # A garbled digest would look like changed contents, and `attach` would drop the results.
        if not isinstance(digest, str) or not DIGEST.fullmatch(digest):
            raise _damaged(where, "it lacks its digest, or that is garbled")
        if not isinstance(entries, list) or not entries:
            raise _damaged(where, "it lacks its results")
        try:
            results = tuple(map(Result.from_dict, entries))
        except InputError as error:
            raise InputError(f"{where} cannot be read. {error}") from None
        has_checksum = version > 1 or "checksum" in stored
        if has_checksum and stored.get("checksum") != _checksum(digest, as_written):
            raise _damaged(where, "it was altered after it was stored, as its checksum shows")
        return Record(digest, results, tuple(entries))


def _compact(value: object) -> str:
    return json.dumps(value, allow_nan=False, separators=(",", ":"))


def _checksum(digest: str, results: str) -> str:
    return f"sha256:{hashlib.sha256((digest + results).encode()).hexdigest()}"


def _headline(result: Result) -> str:
    smallest = float(np.fmin.reduce(result.log10_pvalue, axis=None))
    shown = format_pvalue(smallest, sigmas=False)  # ROOT's browser may lack the letter sigma
    pvalue = f"p {shown}" if shown.startswith("<") else f"p = {shown}"
    pvalue = f"smallest {pvalue}" if result.data.batch_shape else pvalue
    outcome = "untestable" if np.isnan(smallest) else pvalue
    doubt = " (doubtful)" if np.any(np.asarray(result.status) == "doubtful") else ""
    against = f" against {result.label}" if result.label else ""
    return f"{result.method}: {outcome}{doubt}{against}"


def _damaged(where: str, fault: str) -> InputError:
    return InputError(f"{where} is damaged: {fault}. Delete it, and run the test again.")
