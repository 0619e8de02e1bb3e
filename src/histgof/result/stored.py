"""The stored form of a result, as strict JSON. Files keep it: never change what a key means.

Format 2 only added keys to format 1, and a result that lacks them gets their defaults.
"""

from __future__ import annotations

import sys
from dataclasses import fields
from typing import Any

import numpy as np

from histgof._util.arrays import ROUNDING
from histgof._util.limits import MOST_BATCH_BINS, MOST_TOYS
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.result.encoding import (
    JsonObject,
    data_from_record,
    data_to_dict,
    encode,
    notes_from_record,
    notes_to_dict,
)
from histgof.result.fields import (
    FORMAT_VERSION,
    STATUSES,
    Component,
    FitFields,
    FittedChannel,
    FittedParameter,
    Heuristic,
    ModelFields,
    Published,
    ResultFields,
    Window,
)

_LEAST_LOG = -sys.float_info.max / 2.31  # below it, the natural logarithm is no float
_CHI2 = ("statistic", "ndf", "pvalue")
_WINDOW = (
    "observed",
    "expected",
    "local_pvalue",
    "global_pvalue",
    "log10_local_pvalue",
    "log10_global_pvalue",
)

Shape = tuple[int, ...]

_FIGURES = ("value", "error", "pull", "pull_error")
_BINS = ("expected", "expected_errors", "prefit", "residuals")


def fields_to_dict(result: ResultFields, *, brief: bool) -> dict[str, Any]:
    """Every field in JSON's own types; if `brief`, without those that have a value for each bin."""
    figures = {
        "format_version": FORMAT_VERSION,
        "method": result.method,
        "hypothesis": result.hypothesis,
        "label": result.label,
        **{key: encode(getattr(result, key)) for key in (*_CHI2, "log10_pvalue", "significance")},
        "status": np.asarray(result.status).tolist(),
        **notes_to_dict(result.notes),
        "components": {name: _to_dict(part) for name, part in result.components.items()},
        "window": _to_dict(result.window),
        "published": _to_dict(result.published),
        "heuristic": _to_dict(result.heuristic),
        "n": encode(result.n),
        "n_source": result.n_source,
        "estimates": {name: encode(value) for name, value in result.estimates.items()},
        "toys": result.toys,
        "pvalue_error": encode(result.pvalue_error),
    }
    if brief:
        return figures
    errors = result.expected_errors
    return figures | {
        "residuals": encode(result.residuals),
        "expected": encode(result.expected),
        **({} if errors is None else {"expected_errors": encode(errors)}),
        # A list keeps the order of the stack, which a JSON object may not.
        "samples": [{"name": name, "expected": encode(x)} for name, x in result.samples.items()],
        "data": data_to_dict(result.data),
    }


def _to_dict(figures: Heuristic | Published | Component | Window | None) -> dict[str, Any] | None:
    if figures is None:
        return None
    values = {field.name: np.asarray(getattr(figures, field.name)) for field in fields(figures)}
    stored = {name: x.tolist() if x.dtype.kind == "U" else encode(x) for name, x in values.items()}
    return {name: value for name, value in stored.items() if value != ""}


def fields_from_record(top: JsonObject) -> dict[str, Any]:
    """The fields of a stored result. Keys that this version does not know are ignored."""
    _check_version(top)
    if "data" not in top.entries and "components" in top.entries:
        raise InputError(
            "This result was written in brief, without its bins, and cannot be restored. "
            "Write it again without --brief or brief=True."
        )
    data = data_from_record(top.record("data"))
    batch, cells = data.batch_shape, data.batch_shape + data.shape
    heuristic, estimates = top.record("heuristic"), top.record("estimates")
    toys = top.get("toys", int, type(None))
    if toys is not None and not 0 < toys <= MOST_TOYS:
        raise top.wrong("toys", "a number of toys")
    # With toys, a lone null is the NaN of an untestable histogram rather than None.
    read_error = top.numbers if toys and not batch else top.optional_numbers
    samples = top.records("samples") if top.has("samples") else []
    compared = "expected_errors" in top.entries
    return {
        **_chi2(top, batch),
        "log10_pvalue": _numbers(top, "log10_pvalue", batch),
        "method": top.get("method", str),
        "hypothesis": top.get("hypothesis", str),
        "label": top.optional_text("label"),
        "status": _status(top, batch),
        "notes": notes_from_record(top),
        "components": _components(top.record("components"), batch) if top.has("components") else {},
        "window": _window(top, data) if top.has("window") else None,
        "published": _published(top.record("published"), batch) if top.has("published") else None,
        "heuristic": Heuristic(
            **_chi2(heuristic, batch), hypothesis=heuristic.optional_text("hypothesis")
        ),
        "residuals": top.numbers("residuals", cells),
        "expected": top.numbers("expected", cells),
        "expected_errors": top.numbers("expected_errors", cells) if compared else None,
        "samples": {x.get("name", str): x.numbers("expected", cells) for x in samples},
        "data": data,
        "n": top.optional_numbers("n", batch),
        "n_source": top.get("n_source", str),
        "estimates": {name: estimates.numbers(name, batch) for name in estimates.entries},
        "toys": toys,
        "pvalue_error": read_error("pvalue_error", batch),
    }


def _check_version(top: JsonObject) -> None:
    version = top.get("format_version", int)
    if version > FORMAT_VERSION:
        raise InputError(
            f"The stored result has format_version {version}, and this histgof reads up to "
            f"{FORMAT_VERSION}. Upgrade histgof."
        )
    if version < 1:
        raise top.wrong("format_version", "a version from 1 up")


def _chi2(record: JsonObject, batch: Shape) -> dict[str, Any]:
    return {key: _numbers(record, key, batch) for key in _CHI2}


def _numbers(record: JsonObject, key: str, batch: Shape) -> Any:
    """One number for each histogram, which must be a possible value of its kind."""
    values = record.numbers(key, batch)
    if key.startswith("log10_"):
        if np.any((values > ROUNDING) | ((values < _LEAST_LOG) & (values > -np.inf))):
            raise record.wrong(key, "the logarithm of a probability")
    elif key == "ndf" and np.any((values < 0) | (values > MOST_BATCH_BINS**2)):
        raise record.wrong(key, "a number of degrees of freedom")
    elif key.endswith("pvalue") and np.any((values < 0) | (values > 1)):
        raise record.wrong(key, "a probability")
    return values


def _status(record: JsonObject, batch: Shape) -> Any:
    status = np.array(record.get("status"), dtype=object)
    if status.shape != batch or any(word not in STATUSES for word in status.flat):
        raise record.wrong("status", f"one of {', '.join(STATUSES)} for each histogram")
    return status.astype(str)


def _components(record: JsonObject, batch: Shape) -> dict[str, Component]:
    keys = "statistic", "pvalue", "log10_pvalue"
    parts = {name: record.record(name) for name in record.entries}
    return {name: Component(*(_numbers(x, k, batch) for k in keys)) for name, x in parts.items()}


def _published(record: JsonObject, batch: Shape) -> Published:
    return Published(
        method=record.get("method", str),
        status=_status(record, batch),
        hypothesis=record.get("hypothesis", str),
        **_chi2(record, batch),
    )


def _window(top: JsonObject, data: Binned) -> Window:
    record, batch, sizes = top.record("window"), data.batch_shape, list(data.shape)
    if top.has("model"):  # its window lies in one channel, which has axes of its own
        sizes = [data.sumw.size] * len(record.get("bins", list))
    shape = (len(sizes), 2, *batch)
    bins, edges = record.numbers("bins", shape), record.numbers("edges", shape)
    if bins.dtype.kind != "i" or not all(
        np.all((start >= 0) & (start <= stop) & (stop <= size))
        for (start, stop), size in zip(bins, sizes, strict=True)
    ):
        raise record.wrong("bins", "a range of bins on each axis")
    return Window(
        tuple((start, stop) for start, stop in bins),
        tuple((low, high) for low, high in edges),
        *(_numbers(record, key, batch) for key in _WINDOW),
    )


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


def fit_arguments(fit: JsonObject, data: Binned) -> dict[str, Any]:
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


def model_to_dict(result: ModelFields, *, brief: bool) -> dict[str, Any]:
    """What a prediction's result has beyond any other. Lists keep an order that objects may not."""
    parameters = [
        {"name": name, "kind": x.kind, **{key: encode(getattr(x, key)) for key in _FIGURES}}
        for name, x in result.parameters.items()
        if not (brief and x.kind == "bin")
    ]
    channels = [
        {"name": name, "statistic": encode(x.statistic), **({} if brief else _bins_to_dict(x))}
        for name, x in result.channels.items()
    ]
    return {
        "parameters": parameters,
        "channels": channels,
        "constraint_term": encode(result.constraint_term),
        "window_channel": result.window_channel,
        "failed_toys": result.failed_toys,
        **({} if brief else {"null_distribution": encode(result.null_distribution)}),
    }


def _bins_to_dict(channel: FittedChannel) -> dict[str, Any]:
    return {
        "data": data_to_dict(channel.data),
        **{key: encode(getattr(channel, key)) for key in _BINS},
        "samples": [{"name": name, "expected": encode(x)} for name, x in channel.samples.items()],
    }


def model_arguments(model: JsonObject, data: Binned) -> dict[str, Any]:
    """The fields that `model_to_dict` wrote, for a test of `data`, as keyword arguments."""
    parameters = {
        x.get("name", str): FittedParameter(
            kind=x.get("kind", str), **{key: float(x.numbers(key, ())) for key in _FIGURES}
        )
        for x in model.records("parameters")
    }
    channels = {x.get("name", str): _channel(x) for x in model.records("channels")}
    sizes = [channel.data.sumw.size for channel in channels.values()]
    if data.batch_shape or sum(sizes) != data.sumw.size:
        raise model.wrong("channels", "a list of channels that together have the result's bins")
    if (window_channel := model.get("window_channel", str, type(None))) not in (None, *channels):
        raise model.wrong("window_channel", "the name of a channel")
    toys = model.optional_numbers("null_distribution")
    if toys is not None and toys.ndim != 1:
        raise model.wrong("null_distribution", "a list of numbers")
    return {
        "parameters": parameters,
        "channels": channels,
        "constraint_term": float(model.numbers("constraint_term", ())),
        "window_channel": window_channel,
        "null_distribution": toys,
        "failed_toys": model.get("failed_toys", int),
    }


def _channel(channel: JsonObject) -> FittedChannel:
    data = data_from_record(channel.record("data"))
    samples = channel.records("samples")
    return FittedChannel(
        statistic=float(channel.numbers("statistic", ())),
        data=data,
        samples={x.get("name", str): x.numbers("expected", data.shape) for x in samples},
        **{key: channel.numbers(key, data.shape) for key in _BINS},
    )


def skipped_entry(name: str, reason: str) -> dict[str, Any]:
    """An object without a result, under the keys of a result that apply to it."""
    blank = ("method", "statistic", "ndf", "pvalue", "log10_pvalue", "significance", "heuristic")
    return {
        "name": name,
        "format_version": FORMAT_VERSION,
        **dict.fromkeys(blank),
        "status": "untestable",
        "notes": [reason],
    }
