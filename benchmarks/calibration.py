"""Measure how often tests reject a true hypothesis, and how often a false one.

Prints a Markdown table. Each test gets its rejection rates in percent, at nominal 5%, 1% and
0.1%, and its power at 5% against a tilt and against a bump. The hypotheses are distorted until
an oracle, Pearson's sum with the true variances and a simulated critical value, finds about half.
"""

from __future__ import annotations

import argparse

import numpy as np
import uproot
from calibration_scenarios import SCENARIOS, Scenario, tree_scenarios

import histgof
from histgof.binned import Floats

METHODS = ("robust", "corr", "heuristic")
LEVELS = (0.05, 0.01, 0.001)
POWER_TOYS = 500


def oracle(sumw: Floats, mean: Floats, variance: Floats, rate: bool) -> Floats:
    if not rate:
        mean = np.outer(sumw @ (mean / variance) / np.sum(mean**2 / variance), mean)
    return np.sum((sumw - mean) ** 2 / variance, axis=1)


def false_hypotheses(
    s: Scenario, sumw: Floats, variance: Floats, rate: bool
) -> list[tuple[Floats, float]]:
    """A tilted and a bumped p, each with the oracle's power against it."""
    p = s.p
    x = np.cumsum(p**2 / variance) - p**2 / variance / 2
    x /= np.sum(p**2 / variance)  # spreads the distortions evenly over the effective events
    critical = np.quantile(oracle(sumw, s.events * p, variance, rate), 0.95)
    found = []
    for form in (x, np.exp(-(((x - 0.4) / 0.1) ** 2))):
        low, high = 0.0, 8.0
        for _ in range(14):
            size = (low + high) / 2
            q = p * np.exp(size * form / form.max())
            q /= q.sum()
            chi2 = oracle(sumw[:POWER_TOYS], s.events * q, variance * q / p, rate)
            power = float(np.mean(chi2 > critical))
            low, high = (size, high) if power < 0.5 else (low, size)
        found.append((q, power))
    return found


def run(
    s: Scenario, sumw: Floats, sumw2: Floats, p: Floats, method: str, rate: bool
) -> histgof.Result | None:
    """Test the histograms that the method takes: `corr` refuses bins that are not positive."""
    if method == "corr":
        taken = ((sumw > 0) | (sumw2 == 0)).all(axis=1)
        if taken.mean() < 0.5:
            return None
        sumw, sumw2, method = sumw[taken], sumw2[taken], "corr0" if rate else "corr"
    data = histgof.Binned(sumw, sumw2, axes=s.axes)
    return histgof.gof(data, p, method=method, total=s.events if rate else None)


def measure(s: Scenario, toys: int, rate: bool, rng: np.random.Generator) -> list[str]:
    """One row of the table."""
    sumw, sumw2 = s.draw(toys, rng)
    variance = sumw2.mean(axis=0) + 1e-3 * s.p * sumw2.sum(axis=1).mean() * ~sumw2.any(axis=0)
    wrong = false_hypotheses(s, sumw, variance, rate)
    effective = np.mean((s.events * s.p) ** 2 / variance)
    row = [s.name, "×".join(map(str, s.shape)), f"{effective:.1f}"]
    for method in METHODS:
        null = run(s, sumw, sumw2, s.p, method, rate)
        if null is None:
            row += ["refuses", ""]
            continue
        sizes = [
            f"{100 * np.mean(null.pvalue <= level):.{2 if level < 0.01 else 1}f}"
            for level in LEVELS
        ]
        powers = []
        for q, ideal in wrong:
            result = run(s, sumw[:POWER_TOYS], sumw2[:POWER_TOYS], q, method, rate)
            powers.append(f"{np.mean(result.pvalue <= 0.05) / ideal:.2f}" if result else "-")
        row += [" / ".join(sizes), " / ".join(powers)]
        if method == "robust":
            row.append(f"{100 * np.mean(np.asarray(null.status) == 'doubtful'):.0f}")
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", action="store_true", help="test the total as well as the shape")
    parser.add_argument("--toys", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the scenarios whose names contain this")
    parser.add_argument(
        "--weights",
        nargs=3,
        action="append",
        default=[],
        metavar=("FILE", "TREE", "BRANCH"),
        help="add scenarios with weights resampled from a ROOT tree; may be repeated",
    )
    args = parser.parse_args()
    scenarios = list(SCENARIOS)
    for path, tree, branch in args.weights:
        with uproot.open(path) as file:
            values = file[tree][branch].array(library="np").astype(np.float64)
        scenarios += tree_scenarios(f"{tree}/{branch}", values)

    header = ["scenario", "bins", "effective events a bin"]
    for method in METHODS:
        header += [f"`{method}` size", "power", *["doubtful %"] * (method == "robust")]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for index, scenario in enumerate(scenarios):
        if args.only in scenario.name:
            rng = np.random.default_rng([args.seed, index])
            print("|", " | ".join(measure(scenario, args.toys, args.rate, rng)), "|", flush=True)


if __name__ == "__main__":
    main()
