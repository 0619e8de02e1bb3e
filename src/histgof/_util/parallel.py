"""Share work among threads, processes or an executor, and show how far it has come."""

from __future__ import annotations

import os
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from ctypes import c_bool
from itertools import takewhile
from multiprocessing import get_context
from typing import Any, TypeVar

from histgof.errors import HistgofError, InputError, InputTypeError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Beyond this many, threads mostly wait for the interpreter or for memory.
_MOST_BY_DEFAULT = 4

T = TypeVar("T")

# Enough jobs in flight to keep a cluster busy, and few enough to bound what waits in memory.
_IN_FLIGHT = 512

_abandoned = c_bool(False)  # a worker shares its own with the parent

_PATIENCE = 2.0  # seconds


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


def in_threads(function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """`function` of each item, in order. An error or Ctrl-C cancels the items that still wait."""
    if len(items) < 2 or cores() == 1:
        return [function(item) for item in items]
    # A copy of the caller's context carries NumPy's error state into each thread.
    context = copy_context()
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))


def run_in_order(jobs: Iterable[Callable[[], T]], executor: Any) -> Iterator[T]:
    """What each job returns, in the order of the jobs, whatever order they finish in."""
    if executor is None:
        return (job() for job in jobs)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputTypeError(
            f"executor is {executor!r}. Give a concurrent.futures executor, such as "
            "ProcessPoolExecutor(4), or a Dask client."
        )
    if hasattr(executor, "get_executor"):
        # Otherwise Dask hashes every job, and may answer from an earlier run.
        executor = executor.get_executor(pure=False)
    return _submitted(jobs, executor)


def _submitted(jobs: Iterable[Callable[[], T]], executor: Any) -> Iterator[T]:
    waiting: deque[Any] = deque()
    try:
        for job in jobs:
            waiting.append(executor.submit(job))
            if len(waiting) == _IN_FLIGHT:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


@contextmanager
def worker_processes(count: int) -> Iterator[Executor]:
    """An executor whose jobs are abandoned when the block ends."""
    # Forking is unsafe beside the thread that draws the progress bar.
    context = get_context("spawn")
    abandoned = context.RawValue(c_bool)  # an Event has a lock, which a dead worker may hold
    workers = _Workers(count, context, _start_worker, (abandoned,))
    try:
        yield workers
    except BrokenProcessPool:
        raise HistgofError(
            "A worker process died, perhaps for lack of memory: use fewer jobs. A script that "
            'passes jobs also needs an `if __name__ == "__main__"` guard.'
        ) from None
    finally:
        # Killing a worker in the middle of its answer would leave the parent waiting for the rest.
        abandoned.value = True
        workers.shutdown(cancel_futures=True)


def until_abandoned(steps: Iterable[T]) -> Iterator[T]:
    """The steps of a long job, cut short if it runs in a worker that nobody waits for."""
    return takewhile(lambda _: not _abandoned.value, steps)


class _Workers(ProcessPoolExecutor):
    def submit(self, *args: Any, **kwargs: Any) -> Future[Any]:
        """Workers start here, and inherit the mask that shields them while they import."""
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(*args, **kwargs)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(*args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(abandoned: c_bool) -> None:
    global _abandoned
    _abandoned = abandoned
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def with_progress(
    items: Iterable[T], description: str, total: int, *, show: bool | None = None
) -> Iterator[T]:
    """`items`, with a bar. Unless `show` decides, that is after a while, and if someone watches."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    items, done = iter(items), 0
    if not show:
        deadline = time.monotonic() + _PATIENCE if watched and show is None else float("inf")
        for item in items:
            yield item
            done += 1
            if time.monotonic() > deadline and done < total:
                break
        else:
            return
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True, force_jupyter=False)
    yield from track(
        items, description, total, done, console=console, transient=console.is_terminal
    )
