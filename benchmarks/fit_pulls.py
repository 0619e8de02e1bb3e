"""Pulls and coverage of fits, by simulation. Prints the tables of docs/fitting.md.

python benchmarks/fit_pulls.py [FITS]
"""

import sys
import zlib

import numpy as np
from scipy import special

from histgof import Axis, Binned, fit

EDGES = np.linspace(-4, 4, 41)
AXES = (Axis(tuple(EDGES)),)
INSIDE = special.ndtr(4) - special.ndtr(-4)


def filled(x, w):
    return Binned(*(np.histogram(x, EDGES, weights=w**k)[0] for k in (1, 2)), axes=AXES)


def lognormal(sigma):
    return lambda rng, x: rng.lognormal(-(sigma**2) / 2, sigma, x.size)


def negative(share):
    return lambda rng, x: np.where(rng.random(x.size) < share, -1, 1) / (1 - 2 * share)


def unit(rng, x):
    return np.ones(x.size)


def two_samples(rng, x):
    """Events above the peak were generated ten times more often."""
    return np.where(x > 0, 1.0, 10.0 * (rng.random(x.size) < 0.1))


def gaussian(weights):
    """Every law has mean weight 1, so the truth is the same for all."""

    def draw(rng, events):
        x = rng.normal(size=rng.poisson(events))
        return filled(x, weights(rng, x))

    return draw


def reweighted(rng, events):
    """Generated flat, and weighted to the Gaussian: the weights span a factor of 3000."""
    x = rng.uniform(-4, 4, rng.poisson(events))
    return filled(x, 8 * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi))


def histogram_case(draw, events, cost="auto"):
    truth = {"mu": 0, "sigma": 1, "total": events * INSIDE}
    return lambda rng: (fit(draw(rng, events), "gauss", cost=cost), truth)


def turn_on(x, mu, sigma, plateau):
    return plateau * special.ndtr((x - mu) / sigma)


def efficiency_case(weights, events, cost="auto"):
    truth = {"mu": 0, "sigma": 1, "plateau": 0.9}

    def run(rng):
        x = rng.uniform(-4, 4, rng.poisson(events))
        w, passed = weights(rng, x), rng.random(x.size) < turn_on(x, **truth)
        return fit(filled(x, w * passed), turn_on, truth, total=filled(x, w), cost=cost), truth

    return run


HISTOGRAMS = [
    ("counts", gaussian(unit), 50, "auto"),
    ("counts", gaussian(unit), 2000, "auto"),
    ("lognormal, σ = 0.5", gaussian(lognormal(0.5)), 400, "auto"),
    ("lognormal, σ = 1", gaussian(lognormal(1)), 60, "auto"),
    ("lognormal, σ = 1", gaussian(lognormal(1)), 400, "auto"),
    ("lognormal, σ = 1", gaussian(lognormal(1)), 2000, "auto"),
    ("lognormal, σ = 1.5", gaussian(lognormal(1.5)), 2000, "auto"),
    ("20% negative", gaussian(negative(0.2)), 60, "auto"),
    ("20% negative", gaussian(negative(0.2)), 400, "auto"),
    ("20% negative", gaussian(negative(0.2)), 2000, "auto"),
    ("40% negative", gaussian(negative(0.4)), 10000, "auto"),
    ("flat, reweighted", reweighted, 400, "auto"),
    ("1 and 10, by side", gaussian(two_samples), 2000, "auto"),
    ("counts", gaussian(unit), 50, "almeida"),
    ("counts", gaussian(unit), 50, "neyman"),
    ("lognormal, σ = 1", gaussian(lognormal(1)), 2000, "neyman"),
    ("lognormal, σ = 1", gaussian(lognormal(1)), 2000, "corr"),
]
EFFICIENCIES = [
    ("counts", unit, 2000, "auto"),
    ("counts", unit, 2000, "almeida-binomial"),
    ("lognormal, σ = 1", lognormal(1), 5000, "auto"),
]


def table(cases, make, last, fits):
    print(f"| weights | events | cost | mu | sigma | {last} | failed | p < 0.05 |")
    print("|---|--:|---|---|---|---|--:|--:|")
    for label, source, events, cost in cases:
        run = make(source, events, cost)
        rng = np.random.default_rng(zlib.crc32(f"{label} {events}".encode()))
        results = [run(rng) for _ in range(fits)]
        valid = [(result, truth) for result, truth in results if result.valid]
        pulls = np.array(
            [[(r.values[k] - truth[k]) / r.errors[k] for k in truth] for r, truth in valid]
        )
        cells = [f"{p.mean():+z.2f}, {p.std():.2f}, {np.mean(abs(p) < 1):.0%}" for p in pulls.T]
        rejected = np.mean([result.pvalue < 0.05 for result, _ in valid])
        row = [label, events, f"`{cost}`", *cells, fits - len(valid), f"{rejected:.1%}"]
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    table(HISTOGRAMS, histogram_case, "total", count)
    table(EFFICIENCIES, efficiency_case, "plateau", count)
