"""Pulls of fits, and the size and power of the test that follows them, by simulation.

    python benchmarks/fits.py FOLDER [FITS]

Prints the figures of docs/statistics/fits.md, and draws fit-pulls.png and fit-bumps.png in FOLDER.
"""

import sys
import zlib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import special, stats

from histgof import Axis, Binned, fit

EDGES = np.linspace(-4, 4, 41)
MASSES = np.linspace(100, 160, 61)
SLOPE = -0.04
FALLING = stats.truncexpon(-60 * SLOPE, 100, -1 / SLOPE)


def filled(x, w, edges=EDGES):
    sums = (np.histogram(x, edges, weights=w**k)[0] for k in (1, 2))
    return Binned(*sums, axes=(Axis(tuple(edges)),))


# Every distribution of weights has mean 1, so the true parameters are the same for all.
def counts(rng, x):
    return np.ones(x.size)


def lognormal(sigma):
    return lambda rng, x: rng.lognormal(-(sigma**2) / 2, sigma, x.size)


def negative(share):
    return lambda rng, x: np.where(rng.random(x.size) < share, -1, 1) / (1 - 2 * share)


def two_samples(rng, x):
    """Events above the peak were generated ten times more often."""
    return np.where(x > 0, 1.0, 10.0 * (rng.random(x.size) < 0.1))


def gaussian(weights, events, cost="auto"):
    def run(rng):
        x = rng.normal(size=rng.poisson(events))
        return fit(filled(x, weights(rng, x)), "gauss", cost=cost)

    return run, {"mu": 0, "sigma": 1, "total": events}


def reweighted(events):
    """Generated flat, and weighted to the Gaussian: the weights span a factor of 3000."""

    def run(rng):
        x = rng.uniform(-4, 4, rng.poisson(events))
        return fit(filled(x, 8 * stats.norm.pdf(x)), "gauss")

    return run, {"mu": 0, "sigma": 1, "total": events}


def spectrum(rng, weights, background, signal=0):
    x = FALLING.ppf(rng.random(rng.poisson(background)))
    x = np.append(x, rng.normal(125, 2, rng.poisson(signal)))
    return filled(x, weights(rng, x), MASSES)


def peak(weights, background, signal):
    truth = {"mu": 125, "sigma": 2, "gauss_yield": signal}
    return lambda rng: fit(spectrum(rng, weights, background, signal), "gauss+exponential"), truth


def smooth(weights, events, model, **options):
    truth = {"slope": SLOPE} if model == "exponential" else {"total": events}
    return lambda rng: fit(spectrum(rng, weights, events), model, **options), truth


def turn_on(x, mu, sigma, plateau):
    return plateau * special.ndtr((x - mu) / sigma)


def efficiency(weights, events):
    truth = {"mu": 0, "sigma": 1, "plateau": 0.9}

    def run(rng):
        x = rng.uniform(-4, 4, rng.poisson(events))
        w, passed = weights(rng, x), rng.random(x.size) < turn_on(x, **truth)
        return fit(filled(x, w * passed), turn_on, truth, total=filled(x, w))

    return run, truth


SIDEBANDS = [(100, 120), (130, 160)]
DEFAULT = {
    "gauss, 50 counts": gaussian(counts, 50),
    "gauss, 2000 counts": gaussian(counts, 2000),
    "gauss, 60 lognormal": gaussian(lognormal(1), 60),
    "gauss, 400 lognormal": gaussian(lognormal(1), 400),
    "gauss, 2000 lognormal of σ = 1.5": gaussian(lognormal(1.5), 2000),
    "gauss, 60 with 20% negative": gaussian(negative(0.2), 60),
    "gauss, 400 with 20% negative": gaussian(negative(0.2), 400),
    "gauss, 10,000 with 40% negative": gaussian(negative(0.4), 10_000),
    "gauss, 400 reweighted from flat": reweighted(400),
    "gauss, 2000 of weight 1 or 10 by side": gaussian(two_samples, 2000),
    "exponential, 200 counts": smooth(counts, 200, "exponential"),
    "exponential, sidebands, 5000 counts": smooth(counts, 5000, "exponential", range=SIDEBANDS),
    "pol4, 5000 lognormal": smooth(lognormal(1), 5000, "pol4"),
    "gauss+exponential, 500 + 10,000 counts": peak(counts, 10_000, 500),
    "gauss+exponential, 800 + 10,000 lognormal": peak(lognormal(1), 10_000, 800),
}
ALWAYS_DOUBTFUL = "gauss, 60 with 20% negative"
OTHERS = {
    "efficiency, 2000 counts": efficiency(counts, 2000),
    "efficiency, 5000 lognormal": efficiency(lognormal(1), 5000),
    "cost almeida: gauss, 50 counts": gaussian(counts, 50, "almeida"),
    "cost neyman: gauss, 2000 lognormal": gaussian(lognormal(1), 2000, "neyman"),
    "cost corr: gauss, 2000 lognormal": gaussian(lognormal(1), 2000, "corr"),
}
# Each has the weights, their mean square, and the background that is fitted.
BUMPS = {
    "exponential, counts": (counts, 1, "exponential"),
    "pol4, counts": (counts, 1, "pol4"),
    "exponential, lognormal weights": (lognormal(1), np.e, "exponential"),
    "exponential, 20% negative weights": (negative(0.2), 1 / 0.36, "exponential"),
}
BUMP_SIGMAS = (3, 4, 5, 6, 7)
BUMP_BACKGROUND = 10_000


def seeded(label):
    return np.random.default_rng(zlib.crc32(label.encode()))


def pulls_and_size(folder, fits):
    cases, pooled = DEFAULT | OTHERS, []
    figure, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(9, 7), layout="constrained")
    for row, (label, (run, truth)) in enumerate(cases.items()):
        rng = seeded(label)
        results = [result for _ in range(fits) if (result := run(rng)).valid]
        pulls = np.array([[(r.values[k] - truth[k]) / r.errors[k] for k in truth] for r in results])
        pvalues = np.array([result.pvalue for result in results])
        pooled += list(pvalues) * (label in DEFAULT and label != ALWAYS_DOUBTFUL)
        size, doubtful = np.mean(pvalues < 0.05), np.mean([r.status != "ok" for r in results])
        cells = [f"{p.mean():+z.2f} ± {p.std():.2f} ({np.mean(abs(p) < 1):.0%})" for p in pulls.T]
        rates = f"size {size:.1%} {np.mean(pvalues < 0.01):.1%}, not ok {doubtful:.0%}"
        print(label, *cells, rates, f"failed {fits - len(results)}", sep=" | ", flush=True)
        for k, (name, own) in enumerate(zip(truth, pulls.T, strict=True)):
            colour = f"C{k}" if name in ("mu", "sigma", "slope") else "C2"
            at = row + 0.22 * (k - (len(truth) - 1) / 2)
            left.errorbar(own.mean(), at, xerr=own.std(), fmt="o", color=colour, ms=3, lw=1)
        error = np.sqrt(size * (1 - size) / len(results))
        right.errorbar(100 * size, row, xerr=100 * error, fmt="ko", ms=4, lw=1)
    rates = (
        f"{np.mean(np.less(pooled, level)):.2%} at {level:.1%}" for level in (0.05, 0.01, 0.001)
    )
    print(f"The other {len(pooled)} default fits of histograms:", *rates)
    for k, name in enumerate(["mu or slope", "sigma", "yield or plateau"]):
        left.plot([], [], "o", color=f"C{k}", ms=4, label=name)
    left.axvspan(-1, 1, color="0.92")
    left.set_yticks(range(len(cases)), cases)
    left.set(xlabel="pull: mean ± standard deviation", ylim=(len(cases) - 0.4, -0.6))
    left.legend(loc="upper left", frameon=False, fontsize=8, handletextpad=0)
    right.axvline(5, color="0.5", lw=0.8)
    right.set_xscale("symlog", linthresh=10, linscale=2)
    right.set_xticks([0, 5, 10, 20, 50], ["0", "5", "10", "20", "50"])
    right.set(xlabel="true models rejected at 5% (%)", xlim=(-0.5, 60))
    figure.savefig(folder / "fit-pulls.png", dpi=100)


def bump_power(folder, fits):
    """The bump's size is its significance if its shape and the background were known."""
    shape = np.diff(stats.norm.cdf(MASSES, 125, 2))
    background = BUMP_BACKGROUND * np.diff(FALLING.cdf(MASSES))
    figure, panels = plt.subplots(2, 2, sharex=True, sharey=True, layout="constrained")
    for panel, (label, (weights, square, model)) in zip(panels.flat, BUMPS.items(), strict=True):
        rng, found = seeded(label), []
        for sigmas in BUMP_SIGMAS:
            signal = sigmas * np.sqrt(square / np.sum(shape**2 / background))
            results = [
                fit(spectrum(rng, weights, BUMP_BACKGROUND, signal), model) for _ in range(fits)
            ]
            rejected = [result for result in results if result.pvalue < 0.05]
            named = [
                r
                for r in rejected
                if r.window and r.window.edges[0][0] <= 125 <= r.window.edges[0][1]
            ]
            by_chi2 = [r for r in results if r.components["chi2"].pvalue < 0.05]
            found.append([100 * len(x) / fits for x in (rejected, named, by_chi2)])
            print(label, sigmas, "rejected, located, by χ² (%):", *found[-1], flush=True)
        names = "default", "and the window is on the bump", "its χ² part alone"
        for name, power, style in zip(names, np.transpose(found), ("o-", "s--", "^:"), strict=True):
            panel.plot(BUMP_SIGMAS, power, style, ms=4, label=name)
        panel.set_title(label, fontsize=10)
    panel.set_ylim(0, 103)
    figure.supxlabel("significance of the bump, if everything about it were known (σ)", fontsize=10)
    figure.supylabel("fits rejected at 5% (%)", fontsize=10)
    figure.legend(
        *panel.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(folder / "fit-bumps.png", dpi=100)


if __name__ == "__main__":
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 500
    pulls_and_size(Path(sys.argv[1]), count)
    bump_power(Path(sys.argv[1]), count // 5)
