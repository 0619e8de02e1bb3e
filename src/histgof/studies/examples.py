"""The two numerical examples of Gagunashvili 2015; the first is also that of 2008."""

from __future__ import annotations

from functools import partial

import numpy as np

from histgof._util.arrays import Floats
from histgof.studies.experiment import Experiment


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
