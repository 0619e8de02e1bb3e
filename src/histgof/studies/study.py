"""What a study found: a table to print, plot and save."""

from __future__ import annotations

import csv
import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from histgof._util.paths import new_file
from histgof.display import html, text
from histgof.display.tables import Block, Bullets, Column, Facts, Heading, Table
from histgof.errors import InputError
from histgof.result.fields import REPORT_VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from histgof.studies.runner import StudyRunner

Row = dict[str, Any]

_PERCENTAGES = ("alpha", "size", "power", "untestable", "failed", "doubtful")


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
        """Write the rows to a .csv file, or `to_dict` to a .json file, whole or not at all."""
        suffix = table_suffix(Path(path))
        with new_file(Path(path).resolve(), overwrite=True) as draft:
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
        return text.render(self._summary())

    def _repr_html_(self) -> str:
        return html.render(self._summary())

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
