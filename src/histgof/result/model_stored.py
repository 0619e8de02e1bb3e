"""The "model" entry of a stored result. Files keep this format: never change what a key means."""

from __future__ import annotations

from typing import Any

from histgof.binned import Binned
from histgof.result.model_fields import FittedChannel, FittedParameter, ModelFields
from histgof.result.stored import Record, data_from_record, data_to_dict, encode

_FIGURES = ("value", "error", "pull", "pull_error")
_BINS = ("expected", "expected_errors", "prefit", "residuals")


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


def model_arguments(model: Record, data: Binned) -> dict[str, Any]:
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


def _channel(channel: Record) -> FittedChannel:
    data = data_from_record(channel.record("data"))
    samples = channel.records("samples")
    return FittedChannel(
        statistic=float(channel.numbers("statistic", ())),
        data=data,
        samples={x.get("name", str): x.numbers("expected", data.shape) for x in samples},
        **{key: channel.numbers(key, data.shape) for key in _BINS},
    )
