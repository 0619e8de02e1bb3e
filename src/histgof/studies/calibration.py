"""How often `robust`, which is behind "auto", and two published tests reject, by scenario.

Power is taken against a tilt and a bump, each grown until an oracle finds about half, and is
given as a multiple of the oracle's. The oracle is Pearson's sum with the true variances and a
simulated critical value.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from histgof.binned import Binned, Floats
from histgof.goodness import gof
from histgof.result import Result
from histgof.studies.runner import Runner
from histgof.studies.scenarios import SCENARIOS, Scenario
from histgof.studies.study import Row, Study

METHODS = ("robust", "corr", "heuristic")
LEVELS = {"5%": 0.05, "1%": 0.01, "0.1%": 0.001}
_POWER_RUNS = 500


def calibration(runner: Runner, *, rate: bool) -> Study:
    """One row for each scenario and method."""
    indices = range(len(SCENARIOS))
    jobs = [partial(_by_index, index, runner.runs, runner.seed, rate=rate) for index in indices]
    rows = [row for found in runner.each(jobs) for row in found]
    title = f"Calibration of the tests of {'shape and rate' if rate else 'shape'}"
    return Study._of(title, rows, runner, figure="calibration")


def _by_index(index: int, runs: int, seed: int, *, rate: bool) -> list[Row]:
    """A worker looks its scenario up, since one cannot be pickled."""
    return measure(SCENARIOS[index], runs, np.random.default_rng([seed, index]), rate=rate)


def measure(s: Scenario, runs: int, rng: np.random.Generator, *, rate: bool) -> list[Row]:
    """One row for each method."""
    sumw, sumw2 = s.draw(runs, rng)
    variance = sumw2.mean(axis=0) + 1e-3 * s.p * sumw2.sum(axis=1).mean() * ~sumw2.any(axis=0)
    wrong = _false_hypotheses(s, sumw, variance, rate=rate)
    effective = float(np.mean((s.events * s.p) ** 2 / variance))
    rows = []
    for method in METHODS:
        row: Row = {"scenario": s.name, "effective_events": effective, "method": method}
        null = _test(s, sumw, sumw2, s.p, method, rate=rate)
        for name, level in LEVELS.items():
            row[f"{name}_size"] = _rejected(null, level)
        for name, (q, ideal) in wrong.items():
            found = null and _test(s, sumw[:_POWER_RUNS], sumw2[:_POWER_RUNS], q, method, rate=rate)
            row[name] = _rejected(found, 0.05) / ideal if ideal else np.nan
        doubtful = np.mean(np.asarray(null.status) == "doubtful") if null else np.nan
        rows.append(row | {"doubtful": float(doubtful)})
    return rows


def _rejected(result: Result | None, level: float) -> float:
    return float(np.mean(result.pvalue <= level)) if result else np.nan


def _test(
    s: Scenario, sumw: Floats, sumw2: Floats, p: Floats, method: str, *, rate: bool
) -> Result | None:
    """Test the histograms that the method takes: `corr` refuses bins that are not positive."""
    if method == "corr":
        taken = ((sumw > 0) | (sumw2 == 0)).all(axis=1)
        if taken.mean() < 0.5:
            return None
        sumw, sumw2, method = sumw[taken], sumw2[taken], "corr0" if rate else "corr"
    return gof(Binned(sumw, sumw2, axes=s.axes), p, method=method, total=s.events if rate else None)


def _oracle(sumw: Floats, mean: Floats, variance: Floats, *, rate: bool) -> Floats:
    if not rate:
        mean = np.outer(sumw @ (mean / variance) / np.sum(mean**2 / variance), mean)
    return np.asarray(np.sum((sumw - mean) ** 2 / variance, axis=1))


def _false_hypotheses(
    s: Scenario, sumw: Floats, variance: Floats, *, rate: bool
) -> dict[str, tuple[Floats, float]]:
    """A tilted and a bumped p, each with the oracle's power against it."""
    p = s.p
    x = np.cumsum(p**2 / variance) - p**2 / variance / 2
    x /= np.sum(p**2 / variance)  # spreads the distortions evenly over the effective events
    critical = np.quantile(_oracle(sumw, s.events * p, variance, rate=rate), 0.95)
    found = {}
    for name, form in (("tilt", x), ("bump", np.exp(-(((x - 0.4) / 0.1) ** 2)))):
        low, high = 0.0, 8.0
        for _ in range(14):
            size = (low + high) / 2
            q = p * np.exp(size * form / form.max())
            q /= q.sum()
            chi2 = _oracle(sumw[:_POWER_RUNS], s.events * q, variance * q / p, rate=rate)
            power = float(np.mean(chi2 > critical))
            low, high = (size, high) if power < 0.5 else (low, size)
        found[name] = (q, power)
    return found
