"""Gagunashvili's studies: Tables 1 to 4 of 2015, and Figures 2 to 4 and 6 of 2008."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib import resources

import numpy as np

from histgof._util.arrays import Floats
from histgof.studies.experiment import Experiment
from histgof.studies.rejections import StudySetting, measure
from histgof.studies.study import Row, Study, StudyRunner

# From this many events, a size or power is expected within so much of the printed one.
ASYMPTOTIC = 3000
TOLERANCES = {"size": 0.004, "power": 0.02}
_KEY = ("table", "source", "method", "events")

_BINS = (5, 20, 50)
_EVENTS = (200, 400, 1000, 2000, 5000, 10_000)
_TESTS = ("normalized-median", "unnormalized-median")


def two_peaks(source: str, bins: int = 20) -> Experiment:
    """Equations (84) to (88), with events from "unweighted", "g2" or "g3"."""
    target = partial(peaks, 10, 14, 1)
    drawn = {"unweighted": target, "g2": "uniform", "g3": partial(peaks, 9, 15, 2)}[source]
    edges = np.linspace(4, 16, bins + 1)
    return Experiment.from_densities(drawn, target, edges, rival=partial(peaks, 10, 14, 1.15))


def detector(source: str) -> Experiment:
    """Equations (89) to (94), with events from "unweighted" or "h2"."""
    return Experiment.from_densities(
        partial(_line, {"unweighted": 0.6666, "h2": -0.6666}[source]),
        partial(_line, 0.6666),
        np.linspace(-0.3, 1.3, 21),
        rival=partial(_line, 0.4),
        support=(0, 1),
        acceptance=lambda x: 1 - (x - 0.5) ** 2,
        resolution=0.3,
        flow=True,
        lost=True,
    )


def peaks(first: float, second: float, height: float, x: Floats) -> Floats:
    """Two Breit-Wigner peaks, of heights 2 and `height`."""
    return 2 / ((x - first) ** 2 + 1) + height / ((x - second) ** 2 + 1)


def _line(slope: float, x: Floats) -> Floats:
    return slope * (x - 0.5) + 1


def tables(numbers: tuple[int, ...], runner: StudyRunner) -> Study:
    """Repeat the tables with these numbers."""
    printed = [row for row in _printed() if row["table"] in numbers]
    by_key = {_key(r): r for r in measure(list(_table_settings(printed)), np.array([0.05]), runner)}
    rows = []
    for cell in printed:
        row, measured = {name: cell[name] for name in _KEY}, by_key[_key(cell)]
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


def _table_settings(printed: list[Row]) -> Iterator[StudySetting]:
    for table, source in dict.fromkeys((row["table"], row["source"]) for row in printed):
        block = [row for row in printed if (row["table"], row["source"]) == (table, source)]
        methods = tuple(dict.fromkeys(row["method"] for row in block))
        experiment = two_peaks(source) if table <= 2 else detector(source)
        labels = {"table": table, "source": source}
        for events in dict.fromkeys(row["events"] for row in block):
            yield StudySetting(experiment, events, methods, poisson=table in (2, 4), labels=labels)


def sizes(runner: StudyRunner) -> Study:
    """Figures 2, 3 and 4."""
    methods = (_TESTS[0], "heuristic", _TESTS[1])
    settings = [
        replace(t, experiment=replace(t.experiment, rival=None)) for t in _figure_settings(methods)
    ]
    rows = _measured(settings, [0.05, 0.01], runner)
    title = "Gagunashvili 2008, figures 2 to 4: sizes at a nominal 5% and 1%"
    return Study._of(title, rows, runner, figure="sizes", notes=_ranges(rows))


def powers(runner: StudyRunner) -> Study:
    """Figure 6."""
    rows = _measured(list(_figure_settings(_TESTS)), [0.05], runner)
    normalized, unnormalized = (
        np.array([row["nominal_power"] for row in rows if row["method"] == name]) for name in _TESTS
    )
    gain = 100 * (normalized - unnormalized)
    note = (
        f"At the nominal threshold, knowing the normalization changes the power by "
        f"{gain.min():+.1f} to {gain.max():+.1f} points, and by {gain.mean():+.1f} on average."
    )
    title = "Gagunashvili 2008, figure 6: powers at a nominal 5%"
    return Study._of(title, rows, runner, figure="powers", notes=[note])


def _figure_settings(methods: tuple[str, ...]) -> Iterator[StudySetting]:
    for source in ("unweighted", "g2", "g3"):
        for bins in _BINS:
            experiment, labels = two_peaks(source, bins), {"source": source, "bins": bins}
            for events in _EVENTS:
                # The paper's heuristic (9) expects n p, so it is given the total.
                yield StudySetting(experiment, events, methods, rate=True, labels=labels)


def _measured(settings: list[StudySetting], alphas: list[float], runner: StudyRunner) -> list[Row]:
    rows = measure(settings, np.array(alphas), runner)
    return sorted(rows, key=lambda row: (settings[0].methods.index(row["method"]), -row["alpha"]))


def _ranges(rows: list[Row]) -> Iterator[str]:
    for method, alpha in dict.fromkeys((row["method"], row["alpha"]) for row in rows):
        own = [row for row in rows if (row["method"], row["alpha"]) == (method, alpha)]
        every = 100 * np.array([row["size"] for row in own])
        last = every[[row["events"] == _EVENTS[-1] for row in own]]
        yield (
            f"{method} at {alpha:.0%}: sizes run from {every.min():.1f} to {every.max():.1f}%, "
            f"and at {_EVENTS[-1]:,} events from {last.min():.1f} to {last.max():.1f}%."
        )
