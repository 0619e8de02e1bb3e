"""Split a study into chunks with their own seeds, so that any executor gives the same numbers."""

from __future__ import annotations

import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import length_hint
from typing import Any, Generic, TypeVar

import numpy as np

from histgof._util.parallel import run_in_order, with_progress
from histgof.arguments import generator, number_of_toys

T = TypeVar("T")

# Changing these changes the numbers that a seed gives.
_BINS_IN_A_CHUNK = 2**15
_FEWEST_RUNS_IN_A_CHUNK = 16


@dataclass(frozen=True)
class StudyPoint(Generic[T]):
    """One setting of a study. Its random numbers depend only on the seed and on its `key`."""

    key: str
    bins: int
    simulate: Callable[[int, np.random.Generator], T]


@dataclass(frozen=True)
class StudyRunner:
    """How many histograms are simulated for each point, from which seed, and where."""

    runs: int
    seed: int
    executor: Any
    progress: bool

    @classmethod
    def of(cls, runs: int, rng: Any, executor: Any, *, progress: bool) -> StudyRunner:
        """Check the arguments. An integer `rng` is the seed; otherwise a seed is drawn from it."""
        drawn = generator(rng).integers(2**53)
        seed = int(rng if isinstance(rng, int | np.integer) else drawn)
        return cls(number_of_toys(runs, "runs"), seed, executor, progress)

    def run(self, points: Sequence[StudyPoint[T]]) -> Iterator[Iterator[T]]:
        """The outcomes of each point's chunks, which must be used up before the next point's."""
        sizes = [max(_BINS_IN_A_CHUNK // point.bins, _FEWEST_RUNS_IN_A_CHUNK) for point in points]
        starts = [range(0, self.runs, size) for size in sizes]
        jobs = (
            partial(_simulate, point, self.seed, start, min(own.step, self.runs - start))
            for point, own in zip(points, starts, strict=True)
            for start in own
        )
        outcomes = self.each(jobs, sum(map(len, starts)))
        for own in starts:
            yield islice(outcomes, len(own))
        deque(outcomes)  # lets the progress bar finish

    def each(self, jobs: Iterable[Callable[[], T]], count: int | None = None) -> Iterator[T]:
        """What each job returns, in order. `count` is needed unless `jobs` has a length."""
        outcomes = run_in_order(jobs, self.executor)
        total = count or length_hint(jobs)
        return with_progress(outcomes, "Simulating", total, show=bool(self.progress))


@np.errstate(all="ignore")
def _simulate(point: StudyPoint[T], seed: int, start: int, runs: int) -> T:
    stream = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(point.key.encode()), start))
    return point.simulate(runs, np.random.default_rng(stream))
