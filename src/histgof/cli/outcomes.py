"""What became of each object of a file in `histgof gof` and `histgof fit`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from histgof.result import Result, Results


@dataclass(frozen=True)
class Tested:
    """A histogram, the result that decides its verdict and, with --all, every method's result."""

    name: str
    key: Any
    histogram: Any
    result: Result
    every_method: Results | None


@dataclass(frozen=True)
class Skipped:
    """An object that could not be tested."""

    name: str
    reason: str


def tested_of(outcomes: list[Tested | Skipped]) -> list[Tested]:
    """The outcomes that have a result."""
    return [outcome for outcome in outcomes if isinstance(outcome, Tested)]
