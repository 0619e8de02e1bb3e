"""The record: JSON text with a histogram's results. Old files must open, so keys never change."""

from __future__ import annotations

import json
import math
import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from histgof.errors import InputError
from histgof.result import Result

FORMAT = "histgof-results"
FORMAT_VERSION = 1
ATTRIBUTE = "histgof"


@dataclass(frozen=True)
class Record:
    """Results, oldest first, and the digest of the histogram that they were computed from.

    `entries` are the results as stored, with any keys that a later version has added.
    """

    digest: str
    entries: list[Any]
    results: tuple[Result, ...]

    @staticmethod
    def parse(text: object, where: str) -> Record:
        """Read stored text. `where` names its place in errors."""
        try:
            stored = (
                json.loads(text, parse_float=_finite, parse_constant=_finite)
                if isinstance(text, str)
                else None
            )
        except (ValueError, RecursionError):
            raise _damaged(where, "it is not valid JSON") from None
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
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
        if not isinstance(digest, str) or not re.fullmatch("sha256:[0-9a-f]{64}", digest):
            raise _damaged(where, "it lacks its digest, or that is garbled")
        if not isinstance(entries, list) or not entries:
            raise _damaged(where, "it lacks its results")
        try:
            return Record(digest, entries, tuple(map(Result.from_dict, entries)))
        except InputError as error:
            raise InputError(f"{where} cannot be read. {error}") from None


def record_text(digest: str, results: Iterable[Result], earlier: Iterable[Any] = ()) -> str:
    """The text that `Record.parse` reads: `results`, after the `earlier` entries that differ."""
    new = [result.to_dict() for result in results]
    stored = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "digest": digest,
        "results": [entry for entry in earlier if entry not in new] + new,
    }
    return json.dumps(stored, allow_nan=False, separators=(",", ":"))


def _finite(text: str) -> float:
    """Python reads NaN and 1e999, which strict JSON could not write back."""
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _damaged(where: str, fault: str) -> InputError:
    return InputError(f"{where} is damaged: {fault}. Delete it, and run the test again.")
