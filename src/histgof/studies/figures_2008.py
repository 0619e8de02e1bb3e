"""Figures 2 to 4 and 6 of Gagunashvili 2008, whose tests are the two median statistics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from histgof.studies.examples import two_peaks
from histgof.studies.rejections import Setting, measure
from histgof.studies.runner import Runner
from histgof.studies.study import Row, Study

_BINS = (5, 20, 50)
_EVENTS = (200, 400, 1000, 2000, 5000, 10_000)
_TESTS = ("normalized-median", "unnormalized-median")


def sizes(runner: Runner) -> Study:
    """Figures 2, 3 and 4."""
    methods = (_TESTS[0], "heuristic", _TESTS[1])
    settings = [
        replace(t, experiment=replace(t.experiment, rival=None)) for t in _settings(methods)
    ]
    rows = _measured(settings, [0.05, 0.01], runner)
    title = "Gagunashvili 2008, figures 2 to 4: sizes at a nominal 5% and 1%"
    return Study._of(title, rows, runner, figure="sizes", notes=_ranges(rows))


def powers(runner: Runner) -> Study:
    """Figure 6."""
    rows = _measured(list(_settings(_TESTS)), [0.05], runner)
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


def _settings(methods: tuple[str, ...]) -> Iterator[Setting]:
    for source in ("unweighted", "g2", "g3"):
        for bins in _BINS:
            experiment, labels = two_peaks(source, bins), {"source": source, "bins": bins}
            for events in _EVENTS:
                # The paper's heuristic (9) expects n p, so it is given the total.
                yield Setting(experiment, events, methods, rate=True, labels=labels)


def _measured(settings: list[Setting], alphas: list[float], runner: Runner) -> list[Row]:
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
