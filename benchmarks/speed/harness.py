"""What every part uses: the setup of the run, the row of the table, and the clocks."""

from __future__ import annotations

import math
import os
import subprocess
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest import mock

from benchmarks.speed.root import Root


@dataclass(frozen=True)
class Row:
    """Our cost and a peer's, in seconds or bytes. The target is ours / theirs <= `at_most`.

    `theirs` is None where the peer is not installed, and `at_most` where there is no target.
    """

    work: str
    ours: float
    peer: str
    theirs: float | None
    at_most: float | None
    unit: str = "s"


@dataclass(frozen=True)
class Setup:
    """What a run has to work with."""

    scratch: Path
    root: Root | None
    real_files: Path | None
    histcmp: str | None
    tiny: bool

    def size(self, full: int, tiny: int) -> int:
        return tiny if self.tiny else full

    def best(self, *calls: Callable[[], object], seconds: float = 1.0, least: int = 3):
        """The shortest wall time of each call, over `least` rounds or as many as fit `seconds`.

        The calls take turns, so that a busy spell of the machine hits all of them alike. The
        first round pays for imports and compilation, which the shortest time leaves out.
        """
        if self.tiny:
            seconds, least = 0, 1
        times, rounds = [math.inf] * len(calls), 0
        end = time.perf_counter() + seconds
        while rounds < least or time.perf_counter() < end:
            for index, call in enumerate(calls):
                start = time.perf_counter()
                call()
                times[index] = min(times[index], time.perf_counter() - start)
            rounds += 1
        return times

    def best_by_threads(self, call: Callable[[], object]) -> Iterator[tuple[str, float]]:
        """The shortest time on one thread and on all, each with its label."""
        for label, threads in ("1 thread", 1), ("all threads", usable_cores()):
            with using_threads(threads):
                (seconds,) = self.best(call)
            yield label, seconds


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def using_threads(count: int):
    """A context in which histgof uses this many threads."""
    return mock.patch.dict(os.environ, HISTGOF_THREADS=str(count))


def peak_memory(call: Callable[[], object]) -> int:
    """The most bytes that the call holds at one time, besides its input."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def command(
    *words: object, statuses: tuple[int, ...] = (0,), one_core: bool = False
) -> Callable[[], None]:
    """A call that runs a whole process, and fails unless it ends with one of `statuses`."""
    # An installed package has its bytecode, so a checkout must be allowed to keep its own.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}

    pin = None
    if one_core:
        environment |= {"HISTGOF_THREADS": "1", "OMP_NUM_THREADS": "1"}
        if hasattr(os, "sched_setaffinity"):
            pin = partial(os.sched_setaffinity, 0, [min(os.sched_getaffinity(0))])

    def run() -> None:
        done = subprocess.run(
            [*map(str, words)],
            env=environment,
            preexec_fn=pin,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode not in statuses or "Traceback" in done.stderr:
            raise RuntimeError(f"{done.args} ended with {done.returncode}:\n{done.stderr}")

    return run
