"""Cut a study into seeded chunks, and run them anywhere with the same numbers."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any, Generic, TypeVar

import numpy as np

from histgof._util.executors import run_in_order
from histgof.inference.arguments import generator, number_of_toys

T = TypeVar("T")

# Bins that one chunk simulates. Changing it changes the numbers that a seed gives.
_CELLS = 2**15
_FEWEST_RUNS = 16
# A job holds several chunks, since sending it to a worker can cost a tenth of a chunk.
_FEWEST_JOBS, _MOST_CHUNKS_IN_A_JOB = 16, 8


@dataclass(frozen=True)
class Point(Generic[T]):
    """One setting of a study. Its random numbers depend on the seed and its `key` alone."""

    key: str
    bins: int
    simulate: Callable[[int, np.random.Generator], T]


@dataclass(frozen=True)
class Runner:
    """How many runs each point gets, from which seed, and where they are computed."""

    runs: int
    seed: int
    executor: Any
    progress: bool

    @classmethod
    def of(cls, runs: int, rng: Any, executor: Any, *, progress: bool) -> Runner:
        """Read the arguments. An integer is the seed; from anything else, one is drawn."""
        drawn = generator(rng).integers(2**53)
        seed = int(rng if isinstance(rng, int | np.integer) else drawn)
        return cls(number_of_toys(runs, "runs"), seed, executor, progress)

    def run(self, points: Sequence[Point[T]]) -> Iterator[Iterator[T]]:
        """For each point its chunks, which must be used up before the next point's."""
        sizes = [max(_CELLS // point.bins, _FEWEST_RUNS) for point in points]
        starts = [range(0, self.runs, size) for size in sizes]
        jobs = (
            partial(_chunks, point, self.seed, part)
            for point, each in zip(points, starts, strict=True)
            for part in _shared_out(each)
        )
        chunks = chain.from_iterable(run_in_order(jobs, self.executor))
        with _bar(chunks, sum(map(len, starts)), shown=self.progress) as tracked:
            for each in starts:
                yield islice(tracked, len(each))

    def each(self, jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
        """What each job returns, for work that does its own seeding."""
        with _bar(run_in_order(jobs, self.executor), len(jobs), shown=self.progress) as tracked:
            yield from tracked


def _shared_out(starts: range) -> Iterator[range]:
    """The first runs of each job's chunks. Each range stops where the job's runs do."""
    runs = starts.step * min(max(len(starts) // _FEWEST_JOBS, 1), _MOST_CHUNKS_IN_A_JOB)
    for first in range(0, starts.stop, runs):
        yield range(first, min(first + runs, starts.stop), starts.step)


def _chunks(point: Point[T], seed: int, starts: range) -> list[T]:
    found = []
    for start in starts:
        stream = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(point.key.encode()), start))
        runs = min(starts.step, starts.stop - start)
        with np.errstate(all="ignore"):
            found.append(point.simulate(runs, np.random.default_rng(stream)))
    return found


@contextmanager
def _bar(chunks: Iterator[T], total: int, *, shown: bool) -> Iterator[Iterator[T]]:
    if not shown:
        yield chunks
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_jupyter=False)
    with Progress(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task("Simulating", total=total)

        def counted() -> Iterator[T]:
            for chunk in chunks:
                bar.advance(task)
                yield chunk

        yield counted()
