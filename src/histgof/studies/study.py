"""A study: the table that it finds, and its chunks, whose seeds do not depend on the executor."""

from __future__ import annotations

import csv
import json
import math
import os
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import length_hint
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from histgof._util.parallel import run_in_order, with_progress
from histgof.arguments import generator, number_of_toys
from histgof.display import text
from histgof.display.tables import (
    Block,
    Bullets,
    Column,
    Facts,
    Heading,
    Table,
    render_html,
    render_text,
)
from histgof.errors import InputError
from histgof.result.fields import REPORT_VERSION
from histgof.storage.destination import Destination

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]

_PERCENTAGES = ("alpha", "size", "power", "untestable", "failed", "doubtful")

T = TypeVar("T")

# Changing these changes the numbers that a seed gives.
_BINS_IN_A_CHUNK = 2**15
_FEWEST_RUNS_IN_A_CHUNK = 16


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A table of simulated results. `study["size"]` is a column, as an array.

    Attributes
    ----------
    title
        What was studied.
    rows
        One dict for each line of the table. Rates are fractions, and are printed in percent.
    notes
        A summary of the numbers, in sentences.
    runs, seed
        The number of histograms simulated for each row, and the `rng` that repeats them.
        Both are None if nothing was simulated.

    Examples
    --------
    >>> from histgof.studies import reproduce
    >>> reproduce("almeida-densities")["k"].tolist()
    [0, 1, 2, 5, 10]
    """

    title: str
    rows: tuple[Row, ...]
    notes: tuple[str, ...]
    runs: int | None
    seed: int | None
    _figure: str

    @classmethod
    def _of(
        cls,
        title: str,
        rows: Iterable[Row],
        runner: StudyRunner | None,
        *,
        figure: str,
        notes: Iterable[str] = (),
    ) -> Study:
        runs, seed = (runner.runs, runner.seed) if runner else (None, None)
        return cls(title, tuple(rows), tuple(notes), runs, seed, figure)

    def __getitem__(self, column: str) -> NDArray[Any]:
        if column not in self.rows[0]:
            raise KeyError(
                f"There is no column {column!r}. Choose from: {', '.join(self.rows[0])}."
            )
        return np.array([row[column] for row in self.rows])

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, with null for a number that could not be measured."""
        rows = [
            {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in r.items()}
            for r in self.rows
        ]
        return {
            "format_version": REPORT_VERSION,
            "title": self.title,
            "runs": self.runs,
            "seed": self.seed,
            "notes": list(self.notes),
            "rows": rows,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rows to a .csv file, or `to_dict` to a .json file, whole or not at all.

        An earlier table is replaced. Any other file is kept, with ".bak" added to its name.
        """
        suffix = table_suffix(Path(path))
        with Destination(Path(path).resolve(), overwrite=True).creating() as draft:
            self._write(draft, suffix)

    def _write(self, target: Path, suffix: str) -> None:
        record = self.to_dict()
        with target.open("w", encoding="utf-8", newline="") as file:
            if suffix == ".json":
                json.dump(record, file, allow_nan=False, indent=1)
            else:
                writer = csv.DictWriter(file, list(self.rows[0]))
                writer.writeheader()
                writer.writerows(record["rows"])

    def plot(self) -> Figure:
        """Draw the study in a new matplotlib figure."""
        from histgof.studies.figures import draw

        return draw(self._figure, self.title, self.rows)

    def __repr__(self) -> str:
        return render_text(self._summary())

    def _repr_html_(self) -> str:
        return render_html(self._summary())

    def _summary(self) -> list[Block]:
        columns = [self._column(name) for name in self.rows[0] if not name.endswith("_error")]
        facts = [("runs", f"{self.runs:,}"), ("seed", str(self.seed))] if self.runs else []
        return [Heading(self.title), Table(columns), Facts(facts), Bullets("Notes", self.notes)]

    def _column(self, name: str) -> Column:
        percent = name.endswith(_PERCENTAGES)
        cells = [_cell(row[name], row.get(f"{name}_error"), percent=percent) for row in self.rows]
        heading = name.replace("_", " ") + " %" * percent
        return Column(heading, cells, numeric=not isinstance(self.rows[0][name], str | bool))


def table_suffix(path: Path) -> str:
    """The suffix of `path`, if a study can be saved in that format."""
    if (suffix := path.suffix.lower()) not in (".csv", ".json"):
        raise InputError(f"Cannot save a study as {path.name!r}. End the name in .csv or .json.")
    return suffix


def _cell(value: Any, error: float | None, *, percent: bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    scale = 100 if percent else 1
    if error is None or math.isnan(value):
        return text.format_number(value * scale, 3 if percent else 4)
    digits = 2 if percent else 4
    return f"{value * scale:.{digits}f} ± {error * scale:.{digits}f}"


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
