"""Share work on arrays among the cores. NumPy releases the interpreter while it computes."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

import numpy as np

from histgof.errors import InputError

Item = TypeVar("Item")
Found = TypeVar("Found")

# Beyond this many, threads mostly wait for the interpreter or for memory.
_MOST_BY_DEFAULT = 4

_sharing = ContextVar("sharing", default=False)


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


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each block's arrays to the system, only to fault them in again.

    It keeps up to twice the largest allocation that it has seen freed, if that was under
    32 MiB. This one is never touched.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def in_threads(function: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
    """`function` of each item, in order. After an error or Ctrl-C, no further item is begun.

    Work that is itself shared out runs its own items one by one.
    """
    if len(items) < 2 or _sharing.get() or (count := min(cores(), len(items))) == 1:
        return [function(item) for item in items]
    found: dict[int, Found] = {}
    errors: dict[int, BaseException] = {}
    waiting, lock = iter(range(len(items))), threading.Lock()

    def work() -> None:
        _sharing.set(True)
        while not errors:
            with lock:
                index = next(waiting, None)
            if index is None:
                return
            try:
                found[index] = function(items[index])
            except BaseException as error:  # noqa: BLE001
                errors[index] = error

    # A copy of the context carries NumPy's error state into each thread.
    others = [threading.Thread(target=copy_context().run, args=(work,)) for _ in range(count - 1)]
    try:
        for thread in others:
            thread.start()
        copy_context().run(work)
    except BaseException as error:  # noqa: BLE001
        errors[-1] = error
    for thread in others:
        if thread.is_alive():
            thread.join()
    if errors:
        raise errors[min(errors)]
    return [found[index] for index in range(len(items))]
