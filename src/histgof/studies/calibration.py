"""How often the default, `robust` and two published tests reject, by scenario.

Power is taken against a tilt and a bump, each grown until an oracle finds about half, and is
given as a multiple of the oracle's. The oracle is Pearson's sum with the true variances and a
simulated critical value.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import deepcopy
from functools import partial

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.inference.goodness import gof
from histgof.studies.scenarios import SCENARIOS, Scenario
from histgof.studies.study import Row, Study, StudyRunner

METHODS = ("auto", "robust", "corr", "heuristic")
LEVELS = {"5%": 0.05, "1%": 0.01, "0.1%": 0.001}
_POWER_RUNS = 500
_BINS_AT_ONCE = 2**18

Block = tuple[Floats, Floats]  # W and V of some runs


def calibration(runner: StudyRunner, *, rate: bool) -> Study:
    """One row for each scenario and method."""
    indices = range(len(SCENARIOS))
    jobs = [partial(_by_index, index, runner.runs, runner.seed, rate=rate) for index in indices]
    rows = [row for of_job in runner.each(jobs) for row in of_job]
    title = f"Calibration of the tests of {'shape and rate' if rate else 'shape'}"
    return Study._of(title, rows, runner, figure="calibration")


def _by_index(index: int, runs: int, seed: int, *, rate: bool) -> list[Row]:
    """A worker looks its scenario up, since one cannot be pickled."""
    return measure(SCENARIOS[index], runs, np.random.default_rng([seed, index]), rate=rate)


def measure(s: Scenario, runs: int, rng: np.random.Generator, *, rate: bool) -> list[Row]:
    """One row for each method."""
    blocks, p = _repeatable(s, runs, rng), s.p
    outcomes = {method: np.zeros(len(LEVELS) + 2) for method in METHODS}
    first, squares, drawn = np.empty((2, 0, p.size)), np.zeros(p.size), 0
    for block in blocks():
        for method in METHODS:
            outcomes[method] += _outcomes(s, block, p, method, rate=rate)
        first = np.concatenate([first, np.array(block)[:, : _POWER_RUNS - first.shape[1]]], 1)
        squares, drawn = squares + block[1].sum(axis=0), drawn + len(block[1])
    variance = (squares + 1e-3 * p * squares.sum() * (squares == 0)) / drawn
    chi2 = [_oracle(sumw, s.events * p, variance, rate=rate) for sumw, _ in blocks()]
    critical = np.quantile(np.concatenate(chi2), 0.95)
    wrong = _false_hypotheses(s, first[0], variance, critical, rate=rate)
    effective = float(np.mean((s.events * p) ** 2 / variance))
    rows = []
    for method in METHODS:
        row: Row = {"scenario": s.name, "effective_events": effective, "method": method}
        *sizes, doubtful = _shares(outcomes[method], drawn)
        row |= {f"{name}_size": size for name, size in zip(LEVELS, sizes, strict=True)}
        for name, (q, ideal) in wrong.items():
            measured = _outcomes(s, (first[0], first[1]), q, method, rate=rate)
            known = ideal and not np.isnan(doubtful)
            row[name] = _shares(measured, first.shape[1])[0] / ideal if known else np.nan
        rows.append(row | {"doubtful": doubtful})
    return rows


def _repeatable(s: Scenario, runs: int, rng: np.random.Generator) -> Callable[[], Iterable[Block]]:
    """The same runs at each call, in blocks. Too many to keep are drawn again."""
    size = s.step * max(_BINS_AT_ONCE // (s.p.size * s.step), 1)

    def blocks() -> Iterable[Block]:
        own = deepcopy(rng)
        return (s.draw(min(size, runs - start), own) for start in range(0, runs, size))

    return list(blocks()).copy if runs <= size else blocks


def _outcomes(s: Scenario, block: Block, p: Floats, method: str, *, rate: bool) -> Floats:
    """How many runs the method takes, rejects at each level, and finds doubtful."""
    sumw, sumw2 = block
    if method == "corr":  # which refuses bins that are not positive
        taken = ((sumw > 0) | (sumw2 == 0)).all(axis=1)
        sumw, sumw2, method = sumw[taken], sumw2[taken], "corr0" if rate else "corr"
    if not len(sumw):
        return np.zeros(len(LEVELS) + 2)
    total = s.events if rate else None
    result = gof(Binned(sumw, sumw2, axes=s.axes), p, method=method, total=total)
    rejected = [np.sum(result.pvalue <= level) for level in LEVELS.values()]
    return np.array([len(sumw), *rejected, np.sum(np.asarray(result.status) == "doubtful")], float)


def _shares(outcomes: Floats, runs: int) -> list[float]:
    """Shares of the runs that a method took; NaN if it took under half."""
    return [float(n / outcomes[0]) if 2 * outcomes[0] >= runs else np.nan for n in outcomes[1:]]


def _oracle(sumw: Floats, mean: Floats, variance: Floats, *, rate: bool) -> Floats:
    if not rate:
        mean = np.outer(sumw @ (mean / variance) / np.sum(mean**2 / variance), mean)
    return np.asarray(np.sum((sumw - mean) ** 2 / variance, axis=1))


def _false_hypotheses(
    s: Scenario, sumw: Floats, variance: Floats, critical: float, *, rate: bool
) -> dict[str, tuple[Floats, float]]:
    """A tilted and a bumped p, each with the oracle's power against it."""
    p = s.p
    x = np.cumsum(p**2 / variance) - p**2 / variance / 2
    x /= np.sum(p**2 / variance)  # spreads the distortions evenly over the effective events
    hypotheses = {}
    for name, form in (("tilt", x), ("bump", np.exp(-(((x - 0.4) / 0.1) ** 2)))):
        low, high = 0.0, 8.0
        for _ in range(14):
            size = (low + high) / 2
            q = p * np.exp(size * form / form.max())
            q /= q.sum()
            chi2 = _oracle(sumw, s.events * q, variance * q / p, rate=rate)
            power = float(np.mean(chi2 > critical))
            low, high = (size, high) if power < 0.5 else (low, size)
        hypotheses[name] = (q, power)
    return hypotheses
