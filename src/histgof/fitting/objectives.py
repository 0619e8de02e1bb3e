"""The costs, bin by bin, and the weight scales that those for weighted events need.

Equation numbers are those of Almeida et al. 2000 unless said otherwise.
Arrays are flat, hold the fitted bins alone, and are in the sample's unit of weight.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from histgof._util.arrays import Floats
from histgof.stats.published.almeida import binomial_terms, deviance, poisson_terms
from histgof.stats.published.classic import heuristic_residuals
from histgof.stats.published.gagunashvili import weighted_residuals
from histgof.stats.rows import quotient
from histgof.stats.sample import cancelling


@dataclass(frozen=True)
class Objective:
    """A χ²-like cost, as functions of the expected contents μ or of the efficiencies f.

    `curvature` is half the expected second derivative of each of the `terms`. For a true χ² or
    likelihood it is also the variance of half the first derivative. For a quasi-likelihood it is
    not, and `noise` gives that derivative's standard deviation. `bins` counts the bins with data.
    """

    terms: Callable[[Floats], Floats]
    curvature: Callable[[Floats], Floats]
    bins: int
    noise: Callable[[Floats], Floats] | None = None


def neyman(sumw: Floats, sumw2: Floats) -> Objective:
    """Eq. (1) with σ² = V, over the bins that have a variance."""
    precision = quotient(np.ones_like(sumw2), sumw2)
    return Objective(
        terms=lambda mu: heuristic_residuals(sumw, sumw2, mu) ** 2,
        curvature=lambda _: precision,
        bins=int((sumw2 > 0).sum()),
    )


def baker_cousins(n: Floats) -> Objective:
    """Eq. (2), the Poisson deviance."""
    return Objective(lambda mu: deviance(n, mu), lambda mu: 1 / mu, n.size)


def almeida(n: Floats) -> Objective:
    """Eq. (25)."""
    return Objective(lambda mu: poisson_terms(n, mu), lambda mu: 1 / (mu + 0.5), n.size)


def almeida_binomial(n: Floats) -> Objective:
    """Eq. (A.10), with all events of the histogram as the trials of every bin."""
    trials = n.sum()
    return Objective(
        terms=lambda mu: binomial_terms(n, mu, trials),
        curvature=lambda mu: 1 / (mu + 0.5) + 1 / (trials - mu + 0.5),
        bins=n.size,
    )


def corr(sumw: Floats, r: Floats) -> Objective:
    """Gagunashvili 2015, eq. (74)."""
    return Objective(
        terms=lambda mu: weighted_residuals(sumw, r, mu, np.ones(1)) ** 2,
        curvature=lambda mu: r / mu,
        bins=sumw.size,
    )


def quasi_poisson(sumw: Floats, sumw2: Floats, scales: Floats) -> Objective:
    """The Poisson deviance of the effective events W/φ, for weight `scales` φ.

    Its gradient is linear in W, so it has mean 0 at the true parameters whatever the weights.
    """
    events = (_signed if cancelling(sumw, sumw2).any() else baker_cousins)(sumw / scales)

    def curvature(mu: Floats) -> Floats:
        return events.curvature(mu / scales) / scales**2

    return Objective(
        terms=lambda mu: events.terms(mu / scales),
        curvature=curvature,
        bins=sumw.size,
        noise=lambda mu: np.sqrt(sumw2) * curvature(mu),
    )


def _signed(n: Floats) -> Objective:
    """Eq. (25), continued with the same derivative to contents under -½, where it is not defined.

    Without its half event, the cost would fall without bound as μ goes to 0 in a negative bin.
    """

    def terms(mu: Floats) -> Floats:
        continued = (2 * mu + 1) - (2 * n + 1) * np.log(2 * mu + 1)
        return np.where(n < -0.5, continued, poisson_terms(n, mu))

    return replace(almeida(n), terms=terms)


def binomial(
    passed: Floats, failed: Floats, poisson: Callable[[Floats], Objective] = baker_cousins
) -> Objective:
    """The binomial deviance of an efficiency. With `almeida` for `poisson`, it is eq. (A.10)."""
    trials, of_passed, of_failed = passed + failed, poisson(passed), poisson(failed)

    def curvature(f: Floats) -> Floats:
        both = of_passed.curvature(trials * f) + of_failed.curvature(trials * (1 - f))
        return np.where(trials > 0, trials**2 * both, 0.0)

    return Objective(
        terms=lambda f: of_passed.terms(trials * f) + of_failed.terms(trials * (1 - f)),
        curvature=curvature,
        bins=int((trials > 0).sum()),
    )


def quasi_binomial(passed: Floats, failed: Floats, scales: Floats) -> Objective:
    """The binomial deviance of the effective events. `passed` and `failed` each stack W and V."""

    def noise(f: Floats) -> Floats:
        return np.asarray(np.hypot(passed[1] ** 0.5 / f, failed[1] ** 0.5 / (1 - f)) / scales)

    return replace(binomial(passed[0] / scales, failed[0] / scales), noise=noise)
