"""The fit of a model to the data, with its errors, and the fields that it gives a result."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.binned import Binned
from histgof.prediction.barlow_beeston import LEAST_EXPECTED
from histgof.prediction.description import Constraints, ModelDescription
from histgof.prediction.likelihood import Likelihood, LikelihoodPoint
from histgof.prediction.minimiser import (
    information,
    lowest_minimum,
    minimise,
    ridge,
    solve_each,
    stiffness,
)
from histgof.result.building import ResultDraft
from histgof.result.fields import COUNTED_EVENTS, FittedChannel, FittedParameter
from histgof.stats.outcome import Outcome

# Beyond this, errors come from Fisher's information, since the Hessian would take seconds.
_MOST_NUMBERS_FOR_HESSIAN = 20_000_000
_NOTHING = 100 * LEAST_EXPECTED  # the floors of all samples in a bin come to less


class ModelFit:
    """The maximum of the likelihood for these `counts`.

    Attributes
    ----------
    point
        The likelihood there, as a batch of one.
    statistic
        The deviance there, which is the statistic of the saturated test.
    nearest_statistic
        The same at the minimum next to the start values, which may lie higher.
    """

    def __init__(self, likelihood: Likelihood, counts: Floats) -> None:
        self.likelihood, self.counts = likelihood, counts
        data = likelihood.observations(counts)
        lowest, nearest = lowest_minimum(likelihood, data)
        self.point = LikelihoodPoint(likelihood, lowest.values, data)
        self.values, self.expected = lowest.values[0], self.point.profile.expected[0]
        self.statistic = max(float(self.point.deviance[0]), 0.0)
        self.nearest_statistic = float(nearest.deviance[0])
        self.converged = bool(lowest.converged[0])

    @cached_property
    def prefit(self) -> LikelihoodPoint:
        """The likelihood at the start values."""
        return LikelihoodPoint(
            self.likelihood, self.likelihood.parameters.start[None], self.point.data
        )

    def usual_chi2(self) -> tuple[float, int]:
        """Σ (n − ν)²/n over the filled bins, and its ndf, with only the free parameters fitted."""
        filled = self.likelihood.used & (self.counts > 0)
        errors = np.sqrt(self.counts[filled])
        # Without bins to explain, the bins' own parameters stay where they were measured.
        unfitted, limits = copy.copy(self.likelihood), self.likelihood.parameters
        unfitted.used = np.zeros_like(filled)
        values = np.where(limits.free & self.converged, self.values, limits.start)
        point = LikelihoodPoint(unfitted, values[None], self.point.data)
        residuals = (self.counts - point.totals[0])[filled] / errors
        effects = point.jacobian[0][limits.free][:, filled] / errors
        if not np.isfinite(residuals.sum() + effects.sum()):
            return np.nan, 0
        taken = _span(effects)
        left = residuals - (taken @ residuals) @ taken
        return float(left @ left), len(errors) - len(taken)

    @cached_property
    def counted(self) -> Bools:
        """The bins that are tested, and in which something is expected or found."""
        expected = np.maximum(self.point.totals[0], self.prefit.totals[0] * self.counts.any())
        return np.asarray(self.likelihood.used & ((expected > _NOTHING) | (self.counts > 0)))

    @cached_property
    def impossible(self) -> Bools:
        """The bins with events, in which nothing is expected before the fit or after it."""
        expected = np.maximum(self.expected, self.prefit.profile.expected[0])
        return np.asarray(self.likelihood.used & (expected <= _NOTHING) & (self.counts > 0))

    @cached_property
    def ndf(self) -> int:
        """The bins, less the free parameters that these bins can tell apart."""
        effects = self.point.scaled_jacobian[0][self.likelihood.parameters.free][:, self.counted]
        return int(self.counted.sum()) - len(_span(effects))

    @cached_property
    def covariance(self) -> Floats:
        """Of the parameters: the inverse of the Hessian, with zeros for those that are fixed."""
        moving = ~self.likelihood.parameters.fixed
        block = np.ix_(moving, moving)
        hessian = information(self.point, stiffness(self.point))[0][block]
        if 0 < len(hessian) * self.likelihood.numbers_per_row <= _MOST_NUMBERS_FOR_HESSIAN:
            exact = self._hessian(moving, 1e-3 / np.sqrt(hessian.diagonal()))
            # At a kink or a bound it can be anything, and the expected one is the better guide.
            ratios = exact.diagonal() / hessian.diagonal()
            sound = np.isfinite(exact).all() and ((ratios > 0.05) & (ratios < 5)).all()
            if sound and np.linalg.eigvalsh(exact)[0] > 0:
                hessian = exact
        covariance = np.zeros((len(moving), len(moving)))
        covariance[block] = solve_each(hessian[None], np.eye(len(hessian))[None])[0]
        return covariance

    @cached_property
    def band(self) -> Floats:
        """The error of each bin's expectation."""
        share = self.expected / (self.expected + self.point.own_variances[0])
        share = np.where(self.likelihood.used, share, 1)
        return np.asarray(
            np.sqrt(share**2 * self._propagated + share * self.point.own_variances[0])
        )

    @cached_property
    def bin_parameter_errors(self) -> Floats:
        """The errors of the parameters that act on one bin."""
        own, weights = self.likelihood.bin_parameters, self.point.weights[0]
        variances = own.variances(self.point.profile)[0]
        told = (weights - weights**2 * self._propagated)[own.bins]
        left = variances - (variances * self.point.profile.coefficients[0]) ** 2 * told
        return np.asarray(np.sqrt(np.maximum(left, 0)))

    def expected_without(self, bins: Bools) -> float:
        """What a fit to all the other bins expects in these."""
        others = copy.copy(self.likelihood)
        others.used = self.likelihood.used & ~bins
        minima = minimise(others, self.point.data, self.values, 1e-4)
        expected = LikelihoodPoint(others, minima.values, self.point.data).profile.expected[0]
        return float(expected[bins & self.likelihood.used].sum())

    @cached_property
    def _propagated(self) -> Floats:
        jacobian = self.point.jacobian[0]
        return np.asarray(np.maximum(((self.covariance @ jacobian) * jacobian).sum(axis=0), 0))

    def _hessian(self, moving: Bools, steps: Floats) -> Floats:
        """Central differences of the gradient."""
        moves = np.eye(len(moving))[moving] * steps[:, None]
        trials, at_once = self.values + np.vstack([moves, -moves]), self.likelihood.rows_at_once
        gradients = [
            LikelihoodPoint(
                self.likelihood, part, self.point.data.take(np.zeros(len(part), np.intp))
            ).gradient
            for part in np.split(trials, range(at_once, len(trials), at_once))
        ]
        above, below = np.split(np.vstack(gradients)[:, moving], 2)
        hessian = (above - below) / (2 * steps[:, None])
        return np.asarray((hessian + hessian.T) / 2 + np.diag(ridge(self.point)[0][moving]))


def _span(effects: Floats) -> Floats:
    """An orthonormal basis for the rows of `effects`, whatever the units of each."""
    sizes = np.linalg.norm(effects, axis=1)
    directions = effects[sizes > 1e-30] / sizes[sizes > 1e-30, None]
    _, strengths, basis = np.linalg.svd(directions, full_matrices=False)
    return np.asarray(basis[strengths > 1e-7])


def draft_of_fit(
    fit: ModelFit, model: ModelDescription, channels: Mapping[str, Binned], data: Binned
) -> tuple[ResultDraft, dict[str, Any]]:
    """The result so far, and the fields of a `ModelResult`. `data` is the channels end to end."""
    likelihood, terms = fit.likelihood, np.maximum(fit.point.bin_terms[0], 0)
    by_bin = {
        "expected": fit.expected,
        "expected_errors": fit.band,
        "prefit": fit.prefit.totals[0],
        "residuals": np.where(fit.counted, np.sign(fit.counts - fit.expected) * terms**0.5, np.nan),
    }
    by_bin = {name: np.where(likelihood.used, x, np.nan) for name, x in by_bin.items()}
    fitted, samples = {}, dict[str, Floats]()
    for i, (channel, bins) in enumerate(zip(model.channels, likelihood.bins, strict=True)):
        own, shape = channels[channel.name], channels[channel.name].shape
        names = [template.name for template in channel.templates]
        stack = _stack(names, fit.point.samples[i][0], by_bin["expected"][bins])
        for name, contents in stack.items():
            samples.setdefault(name, np.zeros(len(terms)))[bins] = contents
        fitted[channel.name] = FittedChannel(
            statistic=float(terms[bins].sum()),
            data=own,
            samples={name: contents.reshape(shape) for name, contents in stack.items()},
            **{name: x[bins].reshape(shape) for name, x in by_bin.items()},
        )

    usual, usual_ndf = fit.usual_chi2()
    usual = usual if usual_ndf > 0 else math.nan
    errors = np.sqrt(fit.covariance.diagonal())
    parameters = _parameters(likelihood.parameters, fit.values, errors, "systematic")
    of_bins = likelihood.bin_parameters.constraints, fit.point.profile.values[0]
    events = float(data.sumw.sum())
    statistic = fit.statistic if fit.converged or fit.impossible.any() else math.nan
    draft = ResultDraft(
        outcome=Outcome.of_one(statistic, max(fit.ndf, 0), residuals=by_bin["residuals"][None]),
        data=data,
        method="saturated",
        hypothesis="shape and rate",
        usual=Outcome.of_one(usual, usual_ndf),
        expected=by_bin["expected"],
        expected_errors=by_bin["expected_errors"],
        samples=samples,
    )
    return draft, {
        "n": int(events) if events.is_integer() else None,
        "n_source": COUNTED_EVENTS if events.is_integer() else "",
        "parameters": parameters | _parameters(*of_bins, fit.bin_parameter_errors, "bin"),
        "channels": fitted,
        "constraint_term": max(fit.statistic - float(terms.sum()), 0.0),
    }


def _stack(names: list[str], contents: Floats, expected: Floats) -> dict[str, Floats]:
    """The named samples. What a covariance matrix moved is shared among them by their size."""
    named = contents[[bool(name) for name in names]]
    sizes = np.abs(named) + 1e-300
    named = named + (expected - named.sum(axis=0)) * (sizes / sizes.sum(axis=0))
    return dict(zip(filter(None, names), named, strict=True))


def _parameters(
    limits: Constraints, values: Floats, errors: Floats, kind: str
) -> dict[str, FittedParameter]:
    pulls, units = limits.pulls(values)
    kinds = np.select([limits.fixed, limits.free], ["fixed", "free"], kind)
    columns = (x.tolist() for x in (values, errors, pulls, errors / units, kinds))
    return dict(zip(limits.names, map(FittedParameter, *columns), strict=True))
