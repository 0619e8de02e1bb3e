"""Simulated weighted histograms whose true bin means are known exactly."""

# ruff: noqa: D102, D103
from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from histgof._util.arrays import Floats
from histgof.binned import Axis
from histgof.stats.toy_sources import repeatable

Density = Callable[..., Floats]  # of one coordinate in [0, 1] for each axis
Weights = Callable[[np.random.Generator, Floats], Floats]  # mean 1 at every first coordinate

EVENTS_AT_ONCE = 2_000_000


def unit(rng: np.random.Generator, x: Floats) -> Floats:
    return np.ones_like(x)


@dataclass(frozen=True)
class Scenario:
    """A Poisson number of events follows `sampled`, and is weighted to follow `spectrum`."""

    name: str
    shape: tuple[int, ...]
    events: int
    spectrum: Density
    weights: Weights = unit
    sampled: Density | None = None
    ordered: bool = True

    @property
    def axes(self) -> tuple[Axis, ...]:
        if self.ordered:
            return tuple(Axis(edges=tuple(np.linspace(0, 1, size + 1))) for size in self.shape)
        return tuple(Axis(labels=tuple(map(str, range(size)))) for size in self.shape)

    def _cells(self) -> tuple[Floats, Floats, Floats]:
        """First coordinate, true and sampled probability of the (bins, cells) inside the bins."""
        cells = 8 if self.ordered else 1
        index = np.indices(self.shape).reshape(len(self.shape), -1, 1)
        inside = np.indices([cells] * len(self.shape)).reshape(len(self.shape), 1, -1)
        x = (index + (inside + 0.5) / cells) / np.reshape(self.shape, (-1, 1, 1))
        true, sampled = self.spectrum(*x), (self.sampled or self.spectrum)(*x)
        return x[0], true / true.sum(), sampled / sampled.sum()

    @property
    def p(self) -> Floats:
        return np.asarray(self._cells()[1].sum(axis=1))

    @property
    def step(self) -> int:
        """Toys drawn at once. Calls for multiples of it give the same toys as one call."""
        return max(EVENTS_AT_ONCE // max(self.events, self._cells()[0].size), 1)

    def draw(self, toys: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Sums of weights and of their squares, (toys, bins), without the empty histograms."""
        x, true, sampled = self._cells()
        sumw, sumw2 = np.zeros((2, toys, len(x)))
        step, rates = self.step, repeatable(self.events * sampled)
        for start in range(0, toys, step):
            counts = rng.poisson(rates, (min(step, toys - start), *x.shape))
            slot = np.repeat(np.arange(counts.size), counts.ravel())
            cell = slot % x.size
            w = (true / sampled).ravel()[cell] * self.weights(rng, x.ravel()[cell])
            for sums, values in ((sumw, w), (sumw2, w**2)):
                block = sums[start : start + step]
                block[:] = np.bincount(slot // x.shape[1], values, block.size).reshape(block.shape)
        filled = sumw2.any(axis=1)
        return sumw[filled], sumw2[filled]


def flat(x: Floats, *_: Floats) -> Floats:
    return np.ones_like(x)


def power_law(index: float) -> Density:
    return lambda x: (1 + 9 * x) ** -index


def resonance(x: Floats) -> Floats:
    return np.exp(-2 * x) + 0.004 / ((x - 0.6) ** 2 + 0.003)


def turn_on(x: Floats) -> Floats:
    return np.asarray(special.expit(30 * (x - 0.15)) * np.exp(-4 * x))


def ridge(x: Floats, y: Floats) -> Floats:
    return np.asarray(np.exp(-2 * x - 8 * (y - x) ** 2))


def prescaled(x: Floats) -> Floats:
    return np.asarray(power_law(2)(x) * np.select([x < 0.2, x < 0.5], [0.05, 0.3], 1.0))


def stepped(x: Floats) -> Floats:
    return np.where((x > 0.25) & (x < 0.7), 8.0, 1.0)


def scattered(seed: int, decades: float) -> Density:
    return lambda x: 10 ** np.random.default_rng(seed).uniform(0, decades, x.shape)


def gamma(shape: float) -> Weights:
    return lambda rng, x: rng.gamma(shape, 1 / shape, x.size)


def lognormal(sigma: float) -> Weights:
    return lambda rng, x: np.exp(sigma * (rng.standard_normal(x.size) - sigma / 2))


def pareto(index: float) -> Weights:
    return lambda rng, x: (1 + rng.pareto(index, x.size)) * (index - 1) / index


def widening(rng: np.random.Generator, x: Floats) -> Floats:
    shape = 1 / (0.05 + 1.5 * x)
    return rng.gamma(shape, 1 / shape)


def negative(share: float) -> Weights:
    def draw(rng: np.random.Generator, x: Floats) -> Floats:
        sign = np.where(rng.random(x.size) < share, -1, 1)
        return sign * gamma(10)(rng, x) / (1 - 2 * share)

    return draw


def resampled(values: Floats) -> Weights:
    return lambda rng, x: rng.choice(values, x.size) / values.mean()


SCENARIOS = (
    Scenario("counts, 0.1 a bin", (200,), 20, flat),
    Scenario("counts, 1 a bin", (50,), 50, resonance),
    Scenario("counts, 5 a bin", (30,), 150, turn_on),
    Scenario("counts, long tail", (60,), 1000, power_law(4)),
    Scenario("counts, 1000 bins", (1000,), 2000, resonance),
    Scenario("gamma weights", (25,), 500, resonance, gamma(2)),
    Scenario("gamma weights, full", (25,), 10_000, resonance, gamma(2)),
    Scenario("gamma weights, 3 bins", (3,), 150, turn_on, gamma(1)),
    Scenario("gamma weights, 1000 bins", (1000,), 15_000, resonance, gamma(1)),
    Scenario("lognormal 0.9", (30,), 900, turn_on, lognormal(0.9)),
    Scenario("Pareto 3", (30,), 900, resonance, pareto(3)),
    Scenario("widening weights", (40,), 1200, resonance, widening),
    Scenario("two samples, 1:8", (15,), 600, turn_on, resampled(np.array([1.0] * 9 + [8.0]))),
    Scenario("power law from flat", (30,), 600, power_law(5), gamma(8), flat),
    Scenario("prescaled", (35,), 1000, power_law(2), gamma(8), prescaled),
    Scenario("15% negative", (30,), 900, turn_on, negative(0.15)),
    Scenario("15% negative, 3 bins", (3,), 150, resonance, negative(0.15)),
    Scenario("35% negative", (20,), 3000, resonance, negative(0.35)),
    Scenario("25% negative, 1000 bins", (1000,), 10_000, turn_on, negative(0.25)),
    Scenario("2D, gamma weights", (12, 12), 3000, ridge, gamma(2)),
    Scenario("2D, from flat", (10, 8), 1500, ridge, gamma(8), flat),
    Scenario("2D, sparse, negative", (40, 40), 1500, ridge, negative(0.1)),
    Scenario("categories", (12,), 600, scattered(1, 1.5), gamma(4), scattered(2, 0.7), False),
    Scenario("categories, sparse", (60,), 400, scattered(3, 1.5), gamma(2), scattered(4, 1), False),
    Scenario("12 events", (10,), 12, resonance, gamma(1)),
    Scenario("12 events, steep", (10,), 12, power_law(5), gamma(2), power_law(1)),
    Scenario("lognormal 1.5", (30,), 3000, resonance, lognormal(1.5)),
    Scenario("steps, 400 bins", (400,), 4000, flat, gamma(2), stepped),
    Scenario("3D, counts", (6, 5, 4), 600, lambda x, y, z: ridge(x, y) * (1 + z)),
)
