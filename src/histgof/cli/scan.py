"""What `gof` and `fit` share: test the objects of a file one by one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from histgof.cli.terminal import progress, say
from histgof.errors import HistgofError
from histgof.formats.files import open_root, own_fault, truncation
from histgof.formats.selection import read_histogram, select, split_source
from histgof.result import Result, Results

if TYPE_CHECKING:
    from histgof.cli.outputs import Outputs

Test = Callable[[Any], tuple[Result, Results | None]]


@dataclass(frozen=True)
class Tested:
    """A histogram, the result that decides its verdict and, with --all, every method's."""

    name: str
    key: Any
    histogram: Any
    result: Result
    every_method: Results | None


@dataclass(frozen=True)
class Skipped:
    """An object that has no result."""

    name: str
    reason: str


@contextmanager
def scanned(
    source: str, test: Test, outputs: Outputs, other_input: Path | None = None
) -> Iterator[list[Tested | Skipped]]:
    """The outcome for each object of FILE[:PATTERN], with the file still open."""
    path, pattern = split_source(source)
    with open_root(path) as top:
        keys = select(top, path, pattern)
        outputs.check(keys, [path, *filter(None, [other_input])])
        outcomes = [_examine(name, keys[name], test) for name in progress(keys, "Testing")]
        # Where nothing was tested, the error says it.
        if (truncated := truncation(top.file)) and tested_of(outcomes):
            say(f"Warning: {path}: {truncated}")
        yield outcomes


def tested_of(outcomes: list[Tested | Skipped]) -> list[Tested]:
    """The outcomes that have a result."""
    return [outcome for outcome in outcomes if isinstance(outcome, Tested)]


def _examine(name: str, key: Any, test: Test) -> Tested | Skipped:
    """No failure stops a scan."""
    try:
        h = read_histogram(key)
        return Tested(name, key, h, *test(h))
    except HistgofError as error:
        return Skipped(name, str(error))
    except MemoryError:
        return Skipped(name, "There is not enough memory to test it. Use wider bins.")
    except Exception as error:  # noqa: BLE001
        return Skipped(name, own_fault(error))
