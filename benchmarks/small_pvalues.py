"""Measure how often a true hypothesis gets a p-value of 3 to 5 sigma, by importance sampling.

python -m benchmarks.small_pvalues [histograms|predictions] [--method M] [--runs N] [--plot FILE]

A figure is the share of true hypotheses that are rejected with the status `ok`, over the level.
"""

import argparse
import copy
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from scipy import special

from benchmarks.rare_events import RareEvents
from histgof import Binned, Prediction, compare, gof

SIGMAS = np.arange(2, 5.1, 0.5)
LEVELS = special.ndtr(-SIGMAS)
_AT_ONCE = 5000


@dataclass(frozen=True)
class Weights:
    """Events whose weights take these `values`, with `size` effective events for each expected.

    All weights are `rise` times larger at the end of the axis than at its start.
    """

    values: tuple = (1.0,)
    shares: tuple = (1.0,)
    size: float = 1.0
    rise: float = 1.0

    def scale(self, mean):
        """Each bin's variance over its mean, as a column."""
        return self.rise ** np.linspace(0, 1, len(mean))[:, None] / self.size

    def weights(self, mean):
        """Those of each kind of event in each bin."""
        w = np.array(self.values)
        return self.scale(mean) * w * np.dot(self.shares, w) / np.dot(self.shares, w * w)

    def events(self, mean):
        """How many of each kind each bin expects."""
        return mean[:, None] * self.shares / (self.weights(mean) @ self.shares)[:, None]


def lognormal(sigma):
    points, masses = np.polynomial.hermite_e.hermegauss(7)
    return tuple(np.exp(sigma * points)), tuple(masses / masses.sum())


COUNTS, SIGNED, SPIKES = Weights(), ((1, -1), (0.85, 0.15)), ((1, 10), (0.95, 0.05))
SETTINGS = {  # the tested histogram, and the second one if it is a comparison
    "counts": [COUNTS],
    "moderate weights": [Weights(*lognormal(0.5))],
    "wide weights": [Weights(*lognormal(1))],
    "15% negative weights": [Weights(*SIGNED)],
    "wide and rising weights": [Weights(*lognormal(1), rise=7)],
    "counts against counts": [COUNTS, COUNTS],
    "counts against signed, 10×": [COUNTS, Weights(*SIGNED, size=10)],
    "counts against spikes": [COUNTS, Weights(*SPIKES)],
    "moderate against moderate": [Weights(*lognormal(0.5))] * 2,
    "counts against wide, rising": [COUNTS, Weights(*lognormal(1), rise=7)],
}
SPECTRA = {
    "falling, 800 to 0.1": 800 * np.exp(-0.31 * np.arange(30)),
    "a peak, 200 to 0.5": 200 * np.exp(-(np.linspace(-3.46, 3.46, 21) ** 2) / 2),
    "flat, 12 bins of 20": np.full(12, 20.0),
    "sparse, 50 bins of 2": np.full(50, 2.0),
}


def source_of(sides, mean, *, fits_total):
    """The events of all sides as one source. Those of the second lower the difference."""
    scale = sum(side.scale(mean) for side in sides)
    steps = [(-1) ** i * side.weights(mean) / scale for i, side in enumerate(sides)]
    means = [side.events(mean) for side in sides]
    return RareEvents(np.hstack(means), np.hstack(steps), fits_total=fits_total)


def histograms_of(counts, sides, mean):
    each = np.split(counts, [len(sides[0].values)], axis=-1)
    return [
        Binned(*((events * side.weights(mean) ** power).sum(-1) for power in (1, 2)))
        for events, side in zip(each, sides, strict=False)
    ]


def excess(results, levels):
    """The rejections over each level, and their errors. `results` are (result, weights) pairs."""
    terms = np.vstack(
        [
            np.atleast_2d(np.less_equal.outer(r.pvalue, levels))
            * np.reshape(weights * (r.status == "ok"), (-1, 1))
            for r, weights in results
        ]
    )
    return terms.mean(0) / levels, terms.std(0) / np.sqrt(len(terms)) / levels


def of_histograms(sides, mean, runs, rng, method="auto", *, rate=False):
    """Results for true histograms, each batch with its weights."""
    source = source_of(sides, mean, fits_total=not rate)
    for start in range(0, runs, _AT_ONCE):
        counts, weights = source.draw(min(_AT_ONCE, runs - start), rng)
        a, *b = histograms_of(counts, sides, mean)
        if b:
            yield compare(a, *b, ratio=1 if rate else None, method=method), weights
        else:
            yield gof(a, mean, total=mean.sum() if rate else None, method=method), weights


def of_predictions(simulation, errors, mean, runs, rng, method):
    """Results for data against one simulated sample, whose rate and slope have these errors."""
    nominal = source_of([COUNTS, simulation], mean, fits_total=False)
    rate, slope = errors[0], errors[1] * np.linspace(-1, 1, len(mean))
    for _ in range(runs):
        source = copy.copy(nominal)
        source.means = nominal.means.copy()
        source.means[:, 0] *= np.exp(rate * rng.normal() + slope * rng.normal())
        (counts,), weights = source.draw(1, rng)
        data, mc = histograms_of(counts, [COUNTS, simulation], mean)
        systematics = {
            "rate": {"mc": np.exp(rate)},
            "slope": {"mc": (mc.sumw / np.exp(slope), mc.sumw * np.exp(slope))},
        }
        yield gof(data, Prediction({"mc": mc}, systematics), method=method), weights


def histograms(args, rng):
    for name, sides in SETTINGS.items():
        for spectrum, mean in SPECTRA.items():
            runs = args.runs or 20_000
            yield name, spectrum, of_histograms(sides, mean, runs, rng, args.method, rate=args.rate)


def predictions(args, rng):
    settings = {
        "100× the events, errors of 0.1%": (Weights(size=100), (0.001, 0.001)),
        "3× the events, errors of 5%": (Weights(*lognormal(0.5), size=3), (0.05, 0.05)),
    }
    for name, setting in settings.items():
        for spectrum, mean in [*SPECTRA.items()][::2]:
            runs = args.runs or 4000
            yield name, spectrum, of_predictions(*setting, mean, runs, rng, args.method)


def draw(table):
    """A panel for each setting, with a curve for each spectrum."""
    columns = min(len(table), 5)
    rows = -(-len(table) // columns)
    size = 1 + 2.3 * columns, 1 + 2.4 * rows
    figure, panels = plt.subplots(
        rows, columns, sharex=True, sharey=True, figsize=size, layout="constrained"
    )
    for panel, (name, curves) in zip(panels.flat, table.items(), strict=True):
        for spectrum, (ratio, error) in curves.items():
            panel.errorbar(SIGMAS, ratio, error, fmt="o-", ms=3, label=spectrum)
        panel.axhline(1, color="0.4", lw=1)
        panel.set(yscale="log", ylim=(0.005, 20), xticks=[2, 3, 4, 5])
        panel.set_title(name, fontsize=10)
    figure.supxlabel("level of the test (σ)")
    figure.supylabel("false rejections / level")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def main(arguments=None):
    studies = {"histograms": histograms, "predictions": predictions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies, nargs="?", default="histograms")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--rate", action="store_true", help="test the histograms' totals too")
    parser.add_argument("--runs", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", metavar="FILE")
    args, table = parser.parse_args(arguments), {}
    print("| weights | spectrum | 3σ | 4σ | 5σ |\n|---|---|--:|--:|--:|")
    for name, spectrum, results in studies[args.study](args, np.random.default_rng(args.seed)):
        ratio, error = table.setdefault(name, {})[spectrum] = excess(results, LEVELS)
        cells = (f"{x:.2f} ± {e:.2f} |" for x, e in zip(ratio[2::2], error[2::2], strict=True))
        print(f"| {name} | {spectrum} |", *cells, flush=True)
    if args.plot:
        draw(table).savefig(args.plot, dpi=90)


if __name__ == "__main__":
    main()
