"""The stored form of a result, as strict JSON. Files keep it: never change what a key means.

Each kind of result has one table, which says for every key how it is written and read back.
Format 2 only added keys to format 1, and a result that lacks them gets their defaults.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import ROUNDING, Floats
from histgof._util.limits import MOST_BATCH_BINS, MOST_TOYS
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.result.encoding import (
    JsonObject,
    data_from_record,
    data_to_dict,
    encode,
    note_details,
    notes_from_record,
)
from histgof.result.fields import (
    FORMAT_VERSION,
    STATUSES,
    Component,
    FittedChannel,
    FittedParameter,
    Heuristic,
    ModelFields,
    Published,
    Window,
)

_LEAST_LOG = -sys.float_info.max / 2.31  # below it, the natural logarithm is no float
_LEFT_OUT = object()  # in place of a value: the key is not written, or gives no field

# From the object that holds a key, the key, and the histogram that the object is about.
Reader = Callable[[JsonObject, str, Binned], Any]


class StoredKey(NamedTuple):
    """How one key of the stored form is written and read. Its field has the same name."""

    write: Callable[[Any], Any]
    read: Reader | None  # None for a key that only repeats what others say
    in_brief: bool = True
    source: Callable[[Any], Any] | None = None  # what to write, if not that field


StoredKeys = Mapping[str, StoredKey]


def write_keys(keys: StoredKeys, owner: Any, *, brief: bool = False) -> dict[str, Any]:
    """The fields of `owner` in JSON's own types; if `brief`, without those that are large."""
    written = {
        name: key.write(key.source(owner) if key.source else getattr(owner, name))
        for name, key in keys.items()
        if key.in_brief or not brief
    }
    return {name: value for name, value in written.items() if value is not _LEFT_OUT}


def read_keys(keys: StoredKeys, stored: JsonObject, data: Binned) -> dict[str, Any]:
    """The fields that `write_keys` wrote. Keys that this version does not know are ignored."""
    fields = {name: key.read(stored, name, data) for name, key in keys.items() if key.read}
    return {name: value for name, value in fields.items() if value is not _LEFT_OUT}


def tested_data(top: JsonObject) -> Binned:
    """The histogram of a stored result, which gives every other entry its shape."""
    version = top.get("format_version", int)
    if version > FORMAT_VERSION:
        raise InputError(
            f"The stored result has format_version {version}, and this histgof reads up to "
            f"{FORMAT_VERSION}. Upgrade histgof."
        )
    if version < 1:
        raise top.wrong("format_version", "a version from 1 up")
    if "data" not in top.entries and "components" in top.entries:
        raise InputError(
            "This result was written in brief, without its bins, and cannot be restored. "
            "Write it again without --brief or brief=True."
        )
    return data_from_record(top.record("data"))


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


def _plain(*kinds: type) -> StoredKey:
    return StoredKey(lambda value: value, lambda stored, name, _: stored.get(name, *kinds))


def _optional(key: StoredKey) -> StoredKey:
    """A key that may be null, and that earlier formats may lack."""

    def read(stored: JsonObject, name: str, data: Binned) -> Any:
        return key.read(stored, name, data) if key.read and stored.has(name) else _LEFT_OUT

    return key._replace(write=lambda value: None if value is None else key.write(value), read=read)


def _object(kind: type, keys: StoredKeys) -> StoredKey:
    return StoredKey(
        lambda value: write_keys(keys, value),
        lambda stored, name, data: kind(**read_keys(keys, stored.record(name), data)),
    )


def _by_name(key: StoredKey) -> StoredKey:
    """A dict, as a JSON object."""

    def read(stored: JsonObject, name: str, data: Binned) -> dict[str, Any]:
        inner = stored.record(name)
        return read_keys(dict.fromkeys(inner.entries, key), inner, data)

    return StoredKey(lambda values: {name: key.write(x) for name, x in values.items()}, read)


def _in_order(
    write: Callable[[Any], dict[str, Any]], read: Callable[[JsonObject, Binned], Any]
) -> StoredKey:
    """A dict as a list of named objects, which keeps an order that a JSON object may not."""
    return StoredKey(
        lambda values: [{"name": name, **write(value)} for name, value in values.items()],
        lambda stored, name, data: {
            x.get("name", str): read(x, data) for x in stored.records(name)
        },
    )


def _figure(stored: JsonObject, name: str, data: Binned) -> Any:
    """One number for each histogram, which must be a possible value of its kind."""
    values = stored.numbers(name, data.batch_shape)
    if name.startswith("log10_"):
        if np.any((values > ROUNDING) | ((values < _LEAST_LOG) & (values > -np.inf))):
            raise stored.wrong(name, "the logarithm of a probability")
    elif name == "ndf" and np.any((values < 0) | (values > MOST_BATCH_BINS**2)):
        raise stored.wrong(name, "a number of degrees of freedom")
    elif name.endswith("pvalue") and np.any((values < 0) | (values > 1)):
        raise stored.wrong(name, "a probability")
    return values


def _status(stored: JsonObject, name: str, data: Binned) -> Any:
    status = np.array(stored.get(name), dtype=object)
    if status.shape != data.batch_shape or any(word not in STATUSES for word in status.flat):
        raise stored.wrong(name, f"one of {', '.join(STATUSES)} for each histogram")
    return status.astype(str)


def _window(top: JsonObject, name: str, data: Binned) -> Window:
    stored, sizes = top.record(name), list(data.shape)
    if top.has("model"):  # its window lies in one channel, which has axes of its own
        sizes = [data.sumw.size] * len(stored.get("bins", list))
    shape = (len(sizes), 2, *data.batch_shape)
    bins, edges = stored.numbers("bins", shape), stored.numbers("edges", shape)
    if bins.dtype.kind != "i" or not all(
        np.all((start >= 0) & (start <= stop) & (stop <= size))
        for (start, stop), size in zip(bins, sizes, strict=True)
    ):
        raise stored.wrong("bins", "a range of bins on each axis")
    return Window(
        tuple((start, stop) for start, stop in bins),
        tuple((low, high) for low, high in edges),
        **read_keys(_WINDOW, stored, data),
    )


def _toys(stored: JsonObject, name: str, _: Binned) -> int | None:
    toys: int | None = stored.get(name, int, type(None))
    if toys is not None and not 0 < toys <= MOST_TOYS:
        raise stored.wrong(name, "a number of toys")
    return toys


def _toy_error(stored: JsonObject, name: str, data: Binned) -> Any:
    # With toys, a lone null is the NaN of an untestable histogram rather than None.
    read = (
        stored.numbers if stored.has("toys") and not data.batch_shape else stored.optional_numbers
    )
    return read(name, data.batch_shape)


def _bins(stored: JsonObject, name: str, data: Binned) -> Floats:
    return stored.numbers(name, data.batch_shape + data.shape)


_TEXT = _plain(str)._replace(write=str)
_FIGURE = StoredKey(encode, _figure)
_NUMBER = StoredKey(encode, lambda stored, name, _: float(stored.numbers(name, ())))
_DERIVED = StoredKey(encode, None)
_STATUS = StoredKey(lambda status: np.asarray(status).tolist(), _status)
_BINS = StoredKey(encode, _bins, in_brief=False)
_DATA = StoredKey(data_to_dict, lambda _, __, data: data, in_brief=False)
_SAMPLES = _in_order(
    lambda values: {"expected": encode(values)},
    lambda stored, data: _bins(stored, "expected", data),
)._replace(in_brief=False)

_CHI2 = dict.fromkeys(("statistic", "ndf", "pvalue"), _FIGURE)
_HEURISTIC = _CHI2 | {"hypothesis": _optional(_TEXT)._replace(write=lambda x: x or _LEFT_OUT)}
_PUBLISHED = {"method": _TEXT, **_CHI2, "status": _STATUS, "hypothesis": _TEXT}
_COMPONENT = dict.fromkeys(("statistic", "pvalue", "log10_pvalue"), _FIGURE)
_WINDOW = {
    "bins": _DERIVED,
    "edges": _DERIVED,
    **dict.fromkeys(("observed", "expected", "local_pvalue", "global_pvalue"), _FIGURE),
    **dict.fromkeys(("log10_local_pvalue", "log10_global_pvalue"), _FIGURE),
}

RESULT_KEYS: StoredKeys = {
    "format_version": StoredKey(int, None, source=lambda _: FORMAT_VERSION),
    "method": _TEXT,
    "hypothesis": _TEXT,
    "label": _optional(_TEXT),
    **_CHI2,
    "log10_pvalue": _FIGURE,
    "significance": _DERIVED,
    "status": _STATUS,
    "notes": StoredKey(
        lambda notes: [*map(str, notes)], lambda stored, *_: notes_from_record(stored)
    ),
    "note_details": StoredKey(
        lambda x: note_details(x) or _LEFT_OUT, None, source=attrgetter("notes")
    ),
    "components": _optional(_by_name(_object(Component, _COMPONENT))),
    "window": _optional(StoredKey(lambda window: write_keys(_WINDOW, window), _window)),
    "published": _optional(_object(Published, _PUBLISHED)),
    "heuristic": _object(Heuristic, _HEURISTIC),
    "n": StoredKey(
        encode, lambda stored, name, data: stored.optional_numbers(name, data.batch_shape)
    ),
    "n_source": _TEXT,
    "estimates": _by_name(
        StoredKey(encode, lambda x, name, data: x.numbers(name, data.batch_shape))
    ),
    "toys": _plain()._replace(read=_toys),
    "pvalue_error": StoredKey(encode, _toy_error),
    "residuals": _BINS,
    "expected": _BINS,
    "expected_errors": StoredKey(
        lambda errors: _LEFT_OUT if errors is None else encode(errors),
        lambda stored, name, data: _bins(stored, name, data) if name in stored.entries else None,
        in_brief=False,
    ),
    "samples": _optional(_SAMPLES),
    "data": _DATA,
}


def _fitted_values(fit: JsonObject, name: str, _: Binned) -> dict[str, float]:
    names, values = fit.texts("parameters"), fit.record(name)
    if len(set(names)) != len(names):
        raise fit.wrong("parameters", "a list of different names")
    return {parameter: float(values.numbers(parameter, ())) for parameter in names}


def _covariance(fit: JsonObject, name: str, _: Binned) -> Floats:
    covariance = fit.numbers(name, (len(fit.texts("parameters")),) * 2)
    if (covariance.diagonal() < 0).any():
        raise fit.wrong(name, "a covariance matrix")
    return covariance.astype(float)


def _trials(fit: JsonObject, name: str, data: Binned) -> Binned | None:
    trials = None if fit.get(name) is None else data_from_record(fit.record(name))
    if data.batch_shape or (trials and trials.sumw.shape != data.sumw.shape):
        raise fit.wrong(name, "that of a fit to one histogram with these bins")
    return trials


FIT_KEYS: StoredKeys = {
    "model": _TEXT,
    "cost": _TEXT,
    "valid": _plain(bool),
    "parameters": StoredKey(list, None, source=attrgetter("values")),  # for their order
    "values": _by_name(_NUMBER)._replace(read=_fitted_values),
    "errors": _by_name(_NUMBER)._replace(read=None),
    "covariance": StoredKey(encode, _covariance),
    "fixed": StoredKey(list, lambda stored, name, _: stored.texts(name)),
    "trials": StoredKey(lambda trials: trials and data_to_dict(trials), _trials, in_brief=False),
}

_PARAMETER = {"kind": _TEXT, **dict.fromkeys(("value", "error", "pull", "pull_error"), _NUMBER)}
_CHANNEL = {
    "statistic": _NUMBER,
    "data": _DATA,
    **dict.fromkeys(("expected", "expected_errors", "prefit", "residuals"), _BINS),
    "samples": _SAMPLES,
}


def _channels(model: JsonObject, name: str, data: Binned) -> dict[str, FittedChannel]:
    channels = {
        x.get("name", str): FittedChannel(
            **read_keys(_CHANNEL, x, data_from_record(x.record("data")))
        )
        for x in model.records(name)
    }
    if data.batch_shape or sum(x.data.sumw.size for x in channels.values()) != data.sumw.size:
        raise model.wrong(name, "a list of channels that together have the result's bins")
    return channels


def _window_channel(model: JsonObject, name: str, _: Binned) -> str | None:
    channel: str | None = model.get(name, str, type(None))
    if channel not in (None, *(x.get("name") for x in model.records("channels"))):
        raise model.wrong(name, "the name of a channel")
    return channel


def _null_distribution(model: JsonObject, name: str, _: Binned) -> Floats | None:
    if (toys := model.optional_numbers(name)) is not None and toys.ndim != 1:
        raise model.wrong(name, "a list of numbers")
    return toys


def model_keys(*, brief: bool) -> StoredKeys:
    """Those of a prediction's result. In brief it lacks the bins, and their own parameters."""

    def parameters(result: ModelFields) -> dict[str, FittedParameter]:
        return {name: x for name, x in result.parameters.items() if not (brief and x.kind == "bin")}

    return {
        "parameters": _in_order(
            lambda parameter: write_keys(_PARAMETER, parameter),
            lambda stored, data: FittedParameter(**read_keys(_PARAMETER, stored, data)),
        )._replace(source=parameters),
        "channels": StoredKey(
            lambda channels: [
                {"name": name, **write_keys(_CHANNEL, x, brief=brief)}
                for name, x in channels.items()
            ],
            _channels,
        ),
        "constraint_term": _NUMBER,
        "window_channel": _plain()._replace(read=_window_channel),
        "failed_toys": _plain(int),
        "null_distribution": StoredKey(encode, _null_distribution, in_brief=False),
    }
