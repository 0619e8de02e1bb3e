"""Run independent jobs here, on a `concurrent.futures` executor, or on a Dask client."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from histgof.errors import InputTypeError

T = TypeVar("T")

# Enough jobs in flight to keep a cluster busy, and few enough to bound what waits in memory.
_IN_FLIGHT = 512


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
