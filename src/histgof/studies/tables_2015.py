"""Tables 1 to 4 of Gagunashvili 2015, beside the values printed there."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from importlib import resources

import numpy as np

from histgof.studies.examples import detector, two_peaks
from histgof.studies.rejections import Setting, measure
from histgof.studies.runner import Runner
from histgof.studies.study import Row, Study

# From this many events, a size or power is expected within so much of the printed one.
ASYMPTOTIC = 3000
TOLERANCES = {"size": 0.004, "power": 0.02}
_KEY = ("table", "source", "method", "events")


def tables(numbers: tuple[int, ...], runner: Runner) -> Study:
    """Repeat the tables with these numbers."""
    printed = [row for row in _printed() if row["table"] in numbers]
    found = {_key(r): r for r in measure(list(_settings(printed)), np.array([0.05]), runner)}
    rows = []
    for cell in printed:
        row, measured = {name: cell[name] for name in _KEY}, found[_key(cell)]
        for rate in TOLERANCES:
            row |= {name: measured[name] for name in (rate, f"{rate}_error")}
            row[f"printed_{rate}"] = cell[rate]
        rows.append(row | {"untestable": measured["untestable"]})
    which = "Tables 1 to 4" if len(numbers) > 1 else f"Table {numbers[0]}"
    title = f"Gagunashvili 2015, {which}: size and power at a nominal 5%"
    return Study._of(title, rows, runner, figure="tables", notes=differences(rows))


def differences(rows: list[Row]) -> Iterator[str]:
    """Count the cells that differ from the printed ones, and list each."""
    for words, large in (
        (f"From {ASYMPTOTIC} events", True),
        (f"Under {ASYMPTOTIC} events", False),
    ):
        cells = [row for row in rows if (row["events"] >= ASYMPTOTIC) == large]
        for rate, tolerance in TOLERANCES.items():
            gaps = np.array([abs(row[rate] - row[f"printed_{rate}"]) for row in cells])
            outside = ~(gaps <= tolerance + 1e-12)
            yield (
                f"{words}, {len(cells) - outside.sum()} of {len(cells)} {rate}s are within "
                f"{100 * tolerance:g} points of the printed value. "
                f"The widest gap is {100 * gaps.max():.2f}."
            )
            for row in (cells[i] for i in np.flatnonzero(outside)):
                yield (
                    f"Outside: Table {row['table']}, {row['source']}, {row['method']}, "
                    f"{row['events']} events: {rate} {100 * row[rate]:.2f}, "
                    f"printed {100 * row[f'printed_{rate}']:.1f}."
                )


def _key(row: Row) -> tuple[object, ...]:
    return tuple(row[name] for name in _KEY)


def _printed() -> Iterator[Row]:
    lines = resources.files(__package__).joinpath("printed-2015.csv").read_text("utf-8")
    for row in csv.DictReader(lines.splitlines()):
        rates = {rate: round(float(row[f"{rate}_percent"]) / 100, 3) for rate in TOLERANCES}
        yield {**row, **rates, "table": int(row["table"]), "events": int(row["events"])}


def _settings(printed: list[Row]) -> Iterator[Setting]:
    for table, source in dict.fromkeys((row["table"], row["source"]) for row in printed):
        block = [row for row in printed if (row["table"], row["source"]) == (table, source)]
        methods = tuple(dict.fromkeys(row["method"] for row in block))
        experiment = two_peaks(source) if table <= 2 else detector(source)
        labels = {"table": table, "source": source}
        for events in dict.fromkeys(row["events"] for row in block):
            yield Setting(experiment, events, methods, poisson=table in (2, 4), labels=labels)
