"""The fields of a result that come from the fit: parameters, channels and bins."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.result.fields import Heuristic
from histgof.result.model_fields import FittedChannel, FittedParameter
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.likelihood.constraints import Constraints
from histgof.stats.likelihood.description import Description
from histgof.stats.likelihood.fit import Fit


def fit_fields(
    fit: Fit, model: Description, channels: Mapping[str, Binned], data: Binned
) -> dict[str, Any]:
    """Keyword arguments of `ModelResult`. `data` is the `channels` end to end."""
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
    del by_bin["prefit"]

    usual, usual_ndf = fit.usual_chi2()
    usual = usual if usual_ndf > 0 else math.nan
    errors = np.sqrt(fit.covariance.diagonal())
    parameters = _parameters(likelihood.parameters, fit.values, errors, "systematic")
    of_bins = likelihood.bin_parameters.constraints, fit.point.profile.values[0]
    events = float(data.sumw.sum())
    return {
        "statistic": fit.statistic if fit.converged or fit.impossible.any() else math.nan,
        "ndf": max(fit.ndf, 0),
        "heuristic": Heuristic(
            usual, usual_ndf, math.exp(chi2_logsf(usual, usual_ndf)), "shape and rate"
        ),
        "data": data,
        "n": int(events) if events.is_integer() else None,
        "n_source": "the sum of the counts" if events.is_integer() else "",
        "samples": {name: x.reshape(data.shape) for name, x in samples.items()},
        "parameters": parameters | _parameters(*of_bins, fit.bin_parameter_errors, "bin"),
        "channels": fitted,
        "constraint_term": max(fit.statistic - float(terms.sum()), 0.0),
        **{name: x.reshape(data.shape) for name, x in by_bin.items()},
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
