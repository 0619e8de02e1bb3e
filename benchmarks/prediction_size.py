"""How often the test of a prediction rejects a true one, and how often it finds a bump.

Each experiment draws the truth of every systematic, then the data, then new simulated events.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from histgof import Binned, Prediction, gof

WEIGHTS = {
    "equal": lambda rng, size: np.ones(size),
    "spread": lambda rng, size: rng.lognormal(-0.245, 0.7, size),
    "signed": lambda rng, size: np.where(rng.random(size) < 0.2, -1, 1) / 0.6,
}
MEAN_SQUARES = {"equal": 1, "spread": np.exp(0.49), "signed": 1 / 0.36}


@dataclass(frozen=True)
class Background:
    """`weight` is the mean weight of its simulated events, and `rate` its log-normal error."""

    events: float
    slope: float
    weight: float
    weights: str = "equal"
    rate: float = 1.1
    free: bool = False

    def mean(self, x):
        return self.events * special.softmax(-self.slope * x)

    def simulate(self, x, rng):
        bins = np.repeat(np.arange(len(x)), rng.poisson(self.mean(x) / self.weight))
        w = self.weight * WEIGHTS[self.weights](rng, len(bins))
        return Binned(np.bincount(bins, w, len(x)), np.bincount(bins, w * w, len(x)))


ANALYSES = {
    "many events": (20, [Background(1e5, 2, 2), Background(3e4, 0, 2, "spread", 1.3)]),
    "free background": (
        12,
        [Background(3000, 3, 0.3, free=True), Background(900, 1, 0.5, "signed")],
    ),
    "steep tail": (30, [Background(500, 10, 0.1, "spread"), Background(60, 6, 0.1, "signed", 1.5)]),
    "few large weights": (20, [Background(2000, 2, 0.1), Background(200, 2, 15, rate=1.3)]),
    "less simulation than data": (15, [Background(300, 3, 3, "spread", 1.2)]),
    "mostly empty": (80, [Background(15, 1, 0.3, "spread"), Background(5, 3, 0.1, rate=1.5)]),
}


def shapes(x):
    """The logarithm of the factor that each shape systematic gives at one sigma."""
    return {"scale": 0.1 * (2 * x - 1), "resolution": 0.05 * np.cos(5 * x)}


def bump(backgrounds, x, sigmas=6):
    """An excess in two bins, whose likelihood ratio to the true background is so many sigmas."""
    means = np.array([b.mean(x) for b in backgrounds])
    scales = np.array([b.weight * MEAN_SQUARES[b.weights] for b in backgrounds])
    total, inside = means.sum(axis=0), np.isin(np.arange(len(x)), len(x) // 2 + np.arange(2))
    shifts = [total * shape for shape in shapes(x).values()]
    shifts += [
        y * (10 if b.free else np.log(b.rate)) for b, y in zip(backgrounds, means, strict=True)
    ]
    covariance = np.diag(total + scales @ means) + np.transpose(shifts) @ shifts
    below = total[inside].sum()
    dilution = 4 / (inside @ np.linalg.solve(covariance, inside)) / below

    def beyond(excess):
        return 2 * special.kl_div(below + excess, below) / dilution - sigmas**2

    return inside * optimize.brentq(beyond, 0, 1e7) / 2


def experiment(backgrounds, x, excess, methods, rng):
    distortion = np.exp(sum(rng.normal() * shape for shape in shapes(x).values()))
    truth = sum(b.mean(x) * (1.3 if b.free else b.rate) ** rng.normal() for b in backgrounds)
    samples = {f"b{i}": b.simulate(x, rng) for i, b in enumerate(backgrounds)}
    systematics = {
        name: {s: (h.sumw / np.exp(shape), h.sumw * np.exp(shape)) for s, h in samples.items()}
        for name, shape in shapes(x).items()
    }
    named = dict(zip(samples, backgrounds, strict=True))
    systematics |= {f"{s} rate": {s: b.rate} for s, b in named.items() if not b.free}
    prediction = Prediction(samples, systematics, [s for s, b in named.items() if b.free])
    data = rng.poisson(truth * distortion + excess)
    return [gof(data, prediction, method=method).pvalue for method in methods]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analyses", nargs="*", help=f"of: {', '.join(ANALYSES)} (all)")
    parser.add_argument("--runs", type=int, default=300, help="a sixth as many have the bump")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    rng, methods = np.random.default_rng(options.seed), ("auto", "saturated")
    columns = [f"{method}: {what}" for method in methods for what in ("at 5%", "at 1%", "bump")]
    print("| percent rejected |", " | ".join(columns), "|\n|---|" + "--:|" * len(columns))
    for name in options.analyses or ANALYSES:
        bins, backgrounds = ANALYSES[name]
        x = np.linspace(0, 1, bins)
        true, false = (
            np.array([experiment(backgrounds, x, excess, methods, rng) for _ in range(runs)])
            for excess, runs in ((0, options.runs), (bump(backgrounds, x), -(-options.runs // 6)))
        )
        shares = [
            (p <= level).mean(axis=0) for p, level in ((true, 0.05), (true, 0.01), (false, 0.01))
        ]
        print(f"| {name} |", *(f"{100 * s:.1f} |" for s in np.transpose(shares).flat), flush=True)


if __name__ == "__main__":
    main()
