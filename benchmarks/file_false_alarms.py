"""How often a run over 1000 compatible weighted pairs fails."""

import argparse

import numpy as np

from histgof import Binned, compare
from histgof.stats.corrections import CORRECTIONS, correct, rejects

PAIRS, BINS, ALPHA = 1000, 10, 0.05


def fill(rng, means, spreads, negative):
    """A batch of histograms with lognormal weights, a share of them negative."""
    cell = np.repeat(np.arange(means.size), rng.poisson(means).ravel())
    row = cell // BINS
    weights = np.exp(spreads[row] * rng.standard_normal(cell.size))
    weights[rng.random(cell.size) < negative[row]] *= -1
    return Binned(*(np.bincount(cell, weights**k, means.size).reshape(-1, BINS) for k in (1, 2)))


def one_run(rng, method):
    """The log10 p-values of flat to steep spectra of 100 to 1000 events, with B up to 3 times A."""
    shapes = np.exp(-rng.uniform(0, 5, (PAIRS, 1)) * np.linspace(0, 1, BINS))
    means = shapes / shapes.sum(1, keepdims=True) * 10 ** rng.uniform(2, 3, (PAIRS, 1))
    laws = rng.uniform(0.1, 1, PAIRS), rng.choice([0, 0, 0, 0.1], PAIRS)
    a, b = fill(rng, means, *laws), fill(rng, means * rng.uniform(1, 3, (PAIRS, 1)), *laws)
    return dict(enumerate(compare(a, b, method=method).log10_pvalue))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    rng = np.random.default_rng(1)
    failed = dict.fromkeys(CORRECTIONS, 0)
    for _ in range(options.runs):
        pvalues = one_run(rng, options.method)
        for correction in failed:
            failed[correction] += rejects(min(correct(pvalues, correction).values()), ALPHA)
    for correction, count in failed.items():
        print(f"{correction}: {count} of {options.runs} runs fail at alpha = {ALPHA}")


if __name__ == "__main__":
    main()
