"""Share work on arrays among the cores. NumPy releases the interpreter while it computes."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from histgof.errors import InputError

Item = TypeVar("Item")
Found = TypeVar("Found")

# Beyond this many, threads mostly wait for the interpreter or for memory.
_MOST_BY_DEFAULT = 4


def cores() -> int:
    """How many threads to use: HISTGOF_THREADS, or the cores that this process may run on."""
    if asked := os.environ.get("HISTGOF_THREADS"):
        if not (asked.isdecimal() and len(asked) < 5 and int(asked)):
            raise InputError(f"HISTGOF_THREADS is {asked!r}. Set it to 1 or more, or unset it.")
        return int(asked)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _MOST_BY_DEFAULT)


def cut(length: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover `length`."""
    return [slice(start, start + size) for start in range(0, length, size)]


def in_threads(function: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
    """`function` of each item, in order. An error or Ctrl-C cancels the items that still wait."""
    if len(items) < 2 or cores() == 1:
        return [function(item) for item in items]
    # A copy of the caller's context carries NumPy's error state into each thread.
    context = copy_context()
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
