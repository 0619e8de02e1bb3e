"""Test the objects of a file one by one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from histgof.errors import HistgofError
from histgof.goodness import gof, gof_all
from histgof.result import Result, Results
from histgof.storage.files import cause
from histgof.storage.selection import read_histogram


@dataclass(frozen=True)
class Tested:
    """A histogram, the result that decides its verdict and, with --all, every method's."""

    name: str
    histogram: Any
    result: Result
    every_method: Results | None


@dataclass(frozen=True)
class Skipped:
    """An object that has no result."""

    name: str
    reason: str


def examine(
    name: str, key: Any, p0: Any, method: str | None, options: dict[str, Any]
) -> Tested | Skipped:
    """Test one object, with every method for a `method` of None. No failure stops a scan."""
    try:
        h = read_histogram(key)
        if method is not None:
            return Tested(name, h, gof(h, p0, method=method, **options), None)
        default = gof(h, p0, **options | {"toys": None, "rng": None})
        results = gof_all(h, p0, **options)
        # Taken from the table, so that the verdict rests on the very toys that are shown.
        decisive = results[default.method] if default.method in results else gof(h, p0, **options)
        return Tested(name, h, decisive, results)
    except HistgofError as error:
        return Skipped(name, str(error))
    except Exception as error:  # noqa: BLE001
        return Skipped(name, f"histgof failed on this object ({cause(error)}). Please report it.")
