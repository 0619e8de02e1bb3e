"""Figures 1 to 13 of Almeida, Barbi and do Vale 2000."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations, product

import numpy as np
from scipy import special

from histgof._util.arrays import Bools, Floats
from histgof.fitting import objectives
from histgof.fitting.shapes import SHAPES, PeakShape
from histgof.intervals import poisson_density
from histgof.stats.toy_sources import shares_of
from histgof.studies.study import Row, Study, StudyPoint, StudyRunner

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

_OBJECTIVES: dict[str, Callable[[Floats], objectives.Objective]] = {
    "almeida": objectives.almeida,
    "baker-cousins": objectives.baker_cousins,
    "neyman": lambda counts: objectives.neyman(counts, counts),
}
_MOST_STEPS = 200
_CONVERGED = 1e-6  # the decrease of the cost that one more step is predicted to bring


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


def fits(runner: StudyRunner) -> Study:
    """Figures 2 to 13: the bias and the root mean square error of mu and sigma."""
    settings = list(product(SETTINGS, _ENTRIES))
    points = [
        StudyPoint(f"{name} {n}", _BINS, partial(_power_sums, name, n)) for name, n in settings
    ]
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
    counts = rng.multinomial(entries, shares_of(p), runs).astype(np.float64)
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


def filled_span(counts: Floats) -> Bools:
    """The bins from each row's first filled one to its last."""
    return np.asarray((counts.cumsum(1) > 0) & (counts[:, ::-1].cumsum(1)[:, ::-1] > 0))


@np.errstate(all="ignore")
def fit_batch(
    counts: Floats,
    span: Bools,
    edges: Floats,
    shape: PeakShape,
    cost: str,
    start: tuple[float, float],
) -> Floats:
    """Each row's mu and sigma, fitted with a free amplitude to the bins marked in `span`.

    A fit fails, with NaN, if it does not converge, if its peak leaves the histogram, or if its
    sigma outgrows the histogram. The method is Fisher scoring, with Levenberg-Marquardt damping.
    """
    used = span & (counts > 0) if cost == "neyman" else span
    fitted = np.full((len(counts), 2), np.nan)
    rows = np.flatnonzero(used.sum(1) >= 3)
    at = np.tile([0.0, start[0], np.log(start[1])], (rows.size, 1))
    at[:, 0] = np.log(counts[rows].sum(1))
    damping = np.full(rows.size, 1e-3)
    value, gradient, curvature = _expansion(at, counts[rows], used[rows], edges, shape, cost)
    for _ in range(_MOST_STEPS):
        mu, sigma = at[:, 1], np.exp(at[:, 2])
        inside = (edges[0] < mu) & (mu < edges[-1]) & (sigma < np.ptp(edges)) & np.isfinite(value)
        converged = inside & (-(gradient * _step(gradient, curvature, 1e-9)).sum(1) < _CONVERGED)
        fitted[rows[converged]] = np.column_stack([mu, sigma])[converged]
        going = inside & ~converged
        if not going.any():
            break
        rows, at, damping, value, gradient, curvature = (
            array[going] for array in (rows, at, damping, value, gradient, curvature)
        )
        step = _step(gradient, curvature, damping[:, None, None])
        # Short steps keep a fit from leaping past its minimum and out of the histogram.
        step /= np.maximum(np.hypot(step[:, 1] / sigma[going], step[:, 2]) * 2, 1)[:, None]
        trial = _expansion(at + step, counts[rows], used[rows], edges, shape, cost)
        predicted = -2 * (gradient * step).sum(1) - np.einsum("ri,rij,rj->r", step, curvature, step)
        gain = (value - trial[0]) / predicted
        damping = np.where(gain > 0.25, damping / 3, np.maximum(damping * 4, 0.1))
        for held, new in zip((at, value, gradient, curvature), (at + step, *trial), strict=True):
            held[gain > 0] = new[gain > 0]
    return fitted


def _step(gradient: Floats, curvature: Floats, damping: Floats | float) -> Floats:
    damped = curvature + np.eye(3) * (damping * curvature + 1e-12)
    return np.asarray(-np.linalg.solve(damped, gradient[..., None])[..., 0], dtype=np.float64)


def _expansion(
    at: Floats, counts: Floats, used: Bools, edges: Floats, shape: PeakShape, cost: str
) -> tuple[Floats, Floats, Floats]:
    """The cost, half its gradient and half its expected curvature.

    The parameters are ln amplitude, mu and ln sigma.
    """
    amplitude, mu, sigma = np.exp(at[:, :1]), at[:, 1:2], np.exp(at[:, 2:])
    h = (edges - mu) / sigma
    density = shape.density(h)
    parts = [np.diff(shape.cdf(h)), np.diff(density) / -sigma, -np.diff(h * density)]
    derivatives = np.stack(parts, 1) * amplitude[:, None]
    expected = np.maximum(derivatives[:, 0], 1e-300)
    objective = _OBJECTIVES[cost](counts)
    terms, precision = used * objective.terms(expected), used * objective.curvature(expected)
    weighted = derivatives * precision[:, None]
    gradient = (weighted @ (expected - counts)[..., None])[..., 0]
    return terms.sum(1), gradient, weighted @ derivatives.transpose(0, 2, 1)
