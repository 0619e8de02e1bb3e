"""Worker processes that leave Ctrl-C to their parent, and stop when it gives up."""

from __future__ import annotations

import signal
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager
from ctypes import c_bool
from itertools import takewhile
from multiprocessing import get_context
from typing import Any, TypeVar

from histgof.errors import HistgofError

T = TypeVar("T")

_abandoned = c_bool(False)  # a worker shares its own with the parent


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
