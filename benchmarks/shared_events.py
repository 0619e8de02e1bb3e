"""How often `compare(a, b, shared=...)` rejects a true hypothesis, and finds a tilt of 5%.

python -m benchmarks.shared_events [RUNS] [SEED]
"""

import sys

import numpy as np

from histgof import Binned, compare

# Events, bins, the fall of the spectrum in e-folds, and whether the ratio is given.
SETTINGS = (5000, 20, 2, False), (300, 20, 2, False), (2000, 100, 5, False), (2000, 10, 2, True)


def unit_mean(rng, sigma, size):
    return rng.lognormal(-(sigma**2) / 2, sigma, size)


def variations(rng, x):
    """For each scenario: the weights in a and in b, which have one mean, and the values in b."""
    size, ones = x.size, np.ones(x.size)
    wide, signs = rng.lognormal(0, 0.6, size), rng.choice([1.0, -1.0], size, p=[0.85, 0.15])
    yield "factors of 1 ± 0.2", ones, unit_mean(rng, 0.2, size), x
    yield "factors that widen along x", ones, unit_mean(rng, 0.02 + 0.4 * x, size), x
    yield "wide weights and factors", wide, wide * unit_mean(rng, 0.7, size), x
    yield "15% negative weights", signs, signs * rng.normal(1, 0.1, size), x
    yield "3% of the events change", ones, (1 + 0.1 * (rng.random(size) < 0.03)) / 1.003, x
    yield "two selections that overlap", *(1.0 * (rng.random((2, size)) < 0.8)), x
    yield "events move between bins", ones, ones, (x + rng.normal(0, 0.01, size)) % 1


def rejected(rng, runs, events, bins, fall, with_ratio, tilt=0.0):
    """The percentage of runs rejected at 5%, for each scenario."""
    run = np.repeat(np.arange(runs), rng.poisson(events, runs))
    quantile = rng.random(run.size)

    def bin_of(u):
        x = -np.log1p(u * np.expm1(-fall)) / fall
        return run * bins + (x * bins).astype(int), x

    def fill(index, weights):
        return np.bincount(index, weights, runs * bins).reshape(runs, bins)

    in_a, x = bin_of(quantile)
    found = {}
    for name, wa, wb, moved in variations(rng, quantile):
        in_b, wb = bin_of(moved)[0], wb * (1 + tilt * (x - 0.5))
        a, b = (Binned(fill(i, w), fill(i, w * w)) for i, w in ((in_a, wa), (in_b, wb)))
        both = fill(in_a, wa * wb * (in_a == in_b))
        result = compare(a, b, shared=both, ratio=1 if with_ratio else None)
        found[name] = 100 * np.mean(result.pvalue <= 0.05)
    return found


def main(runs=2000, seed=0):
    rng = np.random.default_rng(seed)
    columns = [rejected(rng, runs, *setting) for setting in SETTINGS]
    columns.append(rejected(rng, runs, *SETTINGS[0], tilt=0.05))
    heads = [f"{n} events, {m} bins" + ", `ratio`" * ratio for n, m, _, ratio in SETTINGS]
    print("| b differs from a by |", " | ".join(heads), "| a tilt of 5% |\n|---" + "|--:" * 5 + "|")
    for name in columns[0]:
        print(f"| {name} |", " | ".join(f"{column[name]:.1f}" for column in columns), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
