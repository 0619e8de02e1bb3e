"""The "fit" entry of a stored result. Files keep this format: never change what a key means."""

from __future__ import annotations

from typing import Any

from histgof.binned import Binned
from histgof.result.fit_fields import FitFields
from histgof.result.stored import Record, data_from_record, data_to_dict, encode


def fit_to_dict(result: FitFields) -> dict[str, Any]:
    """What a fit has beyond its test. "parameters" keeps the order, which JSON objects may not."""
    return {
        "model": result.model,
        "cost": result.cost,
        "valid": result.valid,
        "parameters": list(result.values),
        "values": {name: encode(value) for name, value in result.values.items()},
        "errors": {name: encode(error) for name, error in result.errors.items()},
        "covariance": encode(result.covariance),
        "fixed": list(result.fixed),
        "trials": None if result.trials is None else data_to_dict(result.trials),
    }


def fit_arguments(fit: Record, data: Binned) -> dict[str, Any]:
    """The fields that `fit_to_dict` wrote, for a fit to `data`, as keyword arguments."""
    names, values = fit.texts("parameters"), fit.record("values")
    if len(set(names)) != len(names):
        raise fit.wrong("parameters", "a list of different names")
    size = len(names)
    covariance = fit.numbers("covariance", (size, size))
    if (covariance.diagonal() < 0).any():
        raise fit.wrong("covariance", "a covariance matrix")
    trials = None if fit.get("trials") is None else data_from_record(fit.record("trials"))
    if data.batch_shape or (trials and trials.sumw.shape != data.sumw.shape):
        raise fit.wrong("trials", "that of a fit to one histogram with these bins")
    return {
        "model": fit.get("model", str),
        "cost": fit.get("cost", str),
        "valid": fit.get("valid", bool),
        "values": {name: float(values.numbers(name, ())) for name in names},
        "covariance": covariance.astype(float),
        "fixed": fit.texts("fixed"),
        "trials": trials,
    }
