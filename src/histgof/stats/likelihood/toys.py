"""Draw data sets from a fitted model, fit each again, and measure it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.likelihood.barlow_beeston import Profile
from histgof.stats.likelihood.likelihood import Likelihood, Observations, Point
from histgof.stats.likelihood.minimiser import minimise

_LEAST_IN_A_JOB = 20  # since every job carries a copy of the model


@dataclass(frozen=True)
class Toys:
    """Frequentist toys: the counts and the auxiliary measurements are both drawn at the fit.

    Attributes
    ----------
    values, profile
        The fitted parameters, and the state of the bins there as a batch of one.
    measure
        Gives more statistics of each fitted toy, as columns.
    conditional
        Whether each count of Monte Carlo events keeps its sum with the events that it explains.
        That makes the toys right for sparse samples, whose true yields the fit cannot know.
    """

    likelihood: Likelihood
    values: Floats
    profile: Profile
    tolerance: float
    measure: Callable[[Point], Floats] | None = None
    conditional: bool = False

    @property
    def job_size(self) -> int:
        """The number of toys in a job. The model alone sets it, so any executor gives the same."""
        at_once = self.likelihood.rows_at_once
        return at_once * -(-_LEAST_IN_A_JOB // at_once)

    def jobs(self, count: int, rng: np.random.Generator) -> Iterator[Callable[[], Floats]]:
        """Jobs for `count` toys, each with a seed of its own."""
        for first in range(0, count, self.job_size):
            yield partial(self.run, min(self.job_size, count - first), int(rng.integers(2**63)))

    @np.errstate(all="ignore")
    def run(self, count: int, seed: int) -> Floats:
        """A row for each toy: its deviance and what `measure` gives. NaN where the fit failed."""
        rng, rows = np.random.default_rng(seed), []
        for first in range(0, count, at_once := self.likelihood.rows_at_once):
            data = self.draw(min(at_once, count - first), rng)
            found = minimise(self.likelihood, data, self.values, self.tolerance)
            table = found.deviance[:, None]
            if self.measure:
                table = np.hstack([table, self.measure(Point(self.likelihood, found.values, data))])
            rows.append(np.where(found.converged[:, None], table, np.nan))
        return np.vstack(rows)

    def draw(self, count: int, rng: np.random.Generator) -> Observations:
        """New data sets."""
        own, expected = self.likelihood.bin_parameters, self.profile.expected[0]
        z, c, k = self.profile.values[0], self.profile.coefficients[0], own.constraints
        auxiliary = self.likelihood.parameters.draw(self.values, count, rng)
        bin_auxiliary, explained = k.draw(z, count, rng), np.zeros((count, len(z)))
        shared = k.poisson & ~k.fixed & (c > 0) & self.conditional
        # Beside a negative sample, the others explain more than the whole of a bin.
        shared &= (own.by_bin((c * z * shared)[None])[0] <= expected * (1 + 1e-6))[own.bins]
        if shared.any():
            sums = (z * (k.tau + c))[shared]
            whole = np.floor(sums + rng.random((count, len(sums)))).astype(np.int64)
            explained[:, shared] = rng.binomial(whole, (c / (k.tau + c))[shared])
            bin_auxiliary[:, shared] = whole - explained[:, shared]
            expected = np.maximum(expected - own.by_bin((c * z * shared)[None])[0], 0)
        counts = rng.poisson(expected, (count, len(expected))) + own.by_bin(explained)
        return Observations(counts * self.likelihood.used, auxiliary, bin_auxiliary)
