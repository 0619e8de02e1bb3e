"""Figures 1 to 13 of Almeida, Barbi and do Vale 2000."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations, product

import numpy as np
from scipy import special

from histgof._util.arrays import Floats
from histgof.fitting.shapes import SHAPES
from histgof.intervals import poisson_density
from histgof.studies.batch_fit import filled_span, fit_batch
from histgof.studies.runner import Point, Runner
from histgof.studies.study import Row, Study

# The paper's Table 2: mu, sigma, and the range of the 100 bins.
SETTINGS = {
    "gauss": (0.0, 1.0, -5.0, 5.0),
    "breit-wigner": (50.0, 2.0, 0.0, 100.0),
    "moyal": (2.0, 0.5, 0.0, 8.0),
}
# The last is not in the paper. It shows what leaving out the empty outer bins does.
_CONTROL = "baker-cousins, all bins"
COSTS = ("almeida", "baker-cousins", "neyman", _CONTROL)
PARAMETERS = ("mu", "sigma")
_BINS = 100
_ENTRIES = (20, 50, 100, 200, 500, 1000, 3000, 10_000)
# A difference between two costs counts if it exceeds this many standard errors.
_SIGNIFICANT = 3.0


def densities() -> Study:
    """Figure 1, and the intervals (21) with their probability content."""
    rows = []
    for k in (0, 1, 2, 5, 10):
        peak = np.sqrt(4 * k + 2)
        z = np.linspace(0, peak + 6, 4001)
        gap = poisson_density(z, k) - np.exp(-((z - peak) ** 2) / 2) / np.sqrt(2 * np.pi)
        low, high = special.gammainc(k + 1, ((peak + np.array([-1, 1])) / 2) ** 2)
        numbers = {"peak": peak, "within_1": high - low, "widest_gap": np.abs(gap).max()}
        rows.append({"k": k} | {name: float(value) for name, value in numbers.items()})
    title = "Almeida et al. 2000, figure 1: the density (20) against a unit Gaussian"
    return Study._of(title, rows, None, figure="densities")


def fits(runner: Runner) -> Study:
    """Figures 2 to 13: the bias and the root mean square error of mu and sigma."""
    settings = list(product(SETTINGS, _ENTRIES))
    points = [Point(f"{name} {n}", _BINS, partial(_power_sums, name, n)) for name, n in settings]
    rows = []
    for chunks, (name, entries) in zip(runner.run(points), settings, strict=True):
        for cost, sums in zip(COSTS, np.asarray(sum(chunks)), strict=True):
            row: Row = {"shape": name, "cost": cost, "entries": entries}
            for parameter, own in zip(PARAMETERS, sums.T, strict=True):
                row |= {f"{parameter}_{k}": float(v) for k, v in _bias_and_rms(own).items()}
            rows.append(row | {"failed": 1 - float(sums[0, 0]) / runner.runs})
    title = "Almeida et al. 2000, figures 2 to 13: fitted position and width"
    return Study._of(title, rows, runner, figure="fits", notes=_rankings(rows))


def _power_sums(name: str, entries: int, runs: int, rng: np.random.Generator) -> Floats:
    """Sums of powers 0, 1, 2 and 4 of fitted minus true values, by cost, power and parameter."""
    mu, sigma, low, high = SETTINGS[name]
    edges = np.linspace(low, high, _BINS + 1)
    p = SHAPES[name].integrals(edges, mu, sigma)
    counts = rng.multinomial(entries, p / p.sum(), runs).astype(np.float64)
    sums = []
    for label in COSTS:
        span = filled_span(counts) | (label == _CONTROL)
        cost = label.partition(",")[0]
        deviations = fit_batch(counts, span, edges, SHAPES[name], cost, (mu, sigma)) - [mu, sigma]
        deviations = deviations[~np.isnan(deviations[:, 0])]
        sums.append([(deviations**power).sum(0) for power in (0, 1, 2, 4)])
    return np.array(sums)


def _bias_and_rms(sums: Floats) -> dict[str, float]:
    with np.errstate(all="ignore"):
        mean, square, fourth = sums[1:] / sums[0]
        return {
            "bias": mean,
            "bias_error": np.sqrt((square - mean**2) / (sums[0] - 1)),
            "rms": np.sqrt(square),
            "rms_error": np.sqrt((fourth - square**2) / (sums[0] - 1) / square) / 2,
        }


def _rankings(rows: list[Row]) -> Iterator[str]:
    """Count where each cost beats another. The paper ranks them in the order of `COSTS`."""
    by_cost = {cost: [row for row in rows if row["cost"] == cost] for cost in COSTS}
    pairs = [*combinations(COSTS[:3], 2), ("almeida", _CONTROL)]
    for (one, other), parameter, kind in product(pairs, PARAMETERS, ("bias", "rms")):
        column = f"{parameter}_{kind}"
        better, worse = 0, []
        for a, b in zip(by_cost[one], by_cost[other], strict=True):
            gap = abs(a[column]) - abs(b[column])
            margin = _SIGNIFICANT * np.hypot(a[f"{column}_error"], b[f"{column}_error"])
            better += bool(gap < -margin)
            worse += [f"{a['shape']} {a['entries']}"] * bool(gap > margin)
        yield (
            f"The {kind} of {parameter} is clearly smaller with {one} than with {other} in "
            f"{better} of {len(by_cost[one])} settings, and clearly larger in {len(worse)}"
            + (f": {', '.join(worse)}." if worse else ".")
        )
