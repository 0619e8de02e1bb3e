"""Toys of a fitted model, and p-values from them, also far below one in so many toys."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from histgof._util.arrays import Floats
from histgof.prediction.barlow_beeston import ProfiledBins
from histgof.prediction.likelihood import Likelihood, LikelihoodPoint, Observations
from histgof.prediction.minimiser import minimise
from histgof.stats.tails import chi2_logsf
from histgof.stats.toy_sources import repeatable

_LEAST_IN_A_JOB = 20  # since every job carries a copy of the model

SHARES = {"chi2": 0.35, "trend": 0.15, "window": 0.5}  # of the false alarms; calibrated for power
FIT_TIE = 1e-4  # fits of equal data agree to about this
_SLOWEST_FALL = 0.85  # calibrated: beyond the toys, log p falls at least this fast with a part's
_MOST_TOYS, _FEWEST_TOYS = 500, 100  # of the default; the first resolves p = 0.05 to a fifth
_NUMBERS_FOR_TOYS = 20_000_000  # which all toys of a large model may take; it sets the wait
_TOYS_IN_THE_TAIL, _SHARE_IN_THE_TAIL = 25, 0.2  # the first gives the anchor an error of a fifth


@dataclass(frozen=True)
class ModelToys:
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
    profile: ProfiledBins
    tolerance: float
    measure: Callable[[LikelihoodPoint], Floats] | None = None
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
            minima = minimise(self.likelihood, data, self.values, self.tolerance)
            table = minima.deviance[:, None]
            if self.measure:
                table = np.hstack(
                    [table, self.measure(LikelihoodPoint(self.likelihood, minima.values, data))]
                )
            rows.append(np.where(minima.converged[:, None], table, np.nan))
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
            explained[:, shared] = rng.binomial(whole, repeatable(c / (k.tau + c))[shared])
            bin_auxiliary[:, shared] = whole - explained[:, shared]
            expected = np.maximum(expected - own.by_bin((c * z * shared)[None])[0], 0)
        counts = rng.poisson(repeatable(expected), (count, len(expected))) + own.by_bin(explained)
        return Observations(counts * self.likelihood.used, auxiliary, bin_auxiliary)


def toys_for_default(numbers_per_toy: int) -> int:
    """How many toys calibrate the default: fewer where each takes long, and a round number."""
    affordable = _NUMBERS_FOR_TOYS // numbers_per_toy // 10 * 10
    return min(max(affordable, _FEWEST_TOYS), _MOST_TOYS)


def toys_in_the_tail(toys: int) -> int:
    """How many of the most extreme toys anchor the p-values beyond them."""
    return min(_TOYS_IN_THE_TAIL, int(_SHARE_IN_THE_TAIL * toys))


def calibrated(log_pvalues: Floats, trials: int = 1) -> Floats:
    """Correct approximate log p-values, of the data first and then of toys, by their ranks.

    Among the most extreme toys, ranks say little. From there on the p-value falls as the
    approximate one does, while the ratio of the two drifts up to Bonferroni's factor `trials`.
    """
    toys = np.sort(log_pvalues[1:])
    reaching = np.searchsorted(toys, log_pvalues + FIT_TIE, side="right").astype(float)
    reaching[1:] -= 1  # no toy counts among its own rivals
    ranks = np.log((reaching + 1) / (len(toys) + 1))

    anchor = toys[toys_in_the_tail(len(toys))]
    at_anchor = math.log(
        (np.searchsorted(toys, anchor + FIT_TIE, side="right") + 1) / (len(toys) + 1)
    )
    beyond = log_pvalues - anchor
    drifting = np.minimum(at_anchor + _SLOWEST_FALL * beyond, log_pvalues + math.log(trials))
    tail = np.maximum(at_anchor + beyond, drifting)
    # Should the toys have a longer tail than foreseen, they have the last word.
    tail = np.maximum(tail, np.log(reaching / (len(toys) + 1)))
    return np.asarray(np.where(beyond < -FIT_TIE, np.minimum(tail, ranks), ranks))


def default_log_pvalues(table: Floats, trends: int, windows: int) -> dict[str, float]:
    """The data's log p-value for each part, and under "auto" for the parts together.

    `table` has the deviance, the trend and the window: of the data, and then of each toy.
    """
    deviance, trend, window = table.T
    ndf = max(float(deviance[1:].var()) / 2, 1.0)  # of a shifted χ² with the toys' two moments
    parts = {
        "chi2": calibrated(chi2_logsf(deviance - deviance[1:].mean() + ndf, ndf)),
        "trend": calibrated(special.log_ndtr(-np.abs(trend)), 2 * max(trends, 1)),
        "window": calibrated(special.log_ndtr(-np.abs(window)), 2 * windows),
    }
    if not trends:
        del parts["trend"]
    least = np.min([part - math.log(SHARES[name]) for name, part in parts.items()], axis=0)
    return {name: float(part[0]) for name, part in (parts | {"auto": calibrated(least)}).items()}
