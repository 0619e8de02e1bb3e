"""A Result as strict JSON, and back. Files keep this format: never change what a key means."""

from __future__ import annotations

import reprlib
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import ROUNDING
from histgof.binned import Axis, Binned
from histgof.errors import HistgofError, InputError
from histgof.result.fields import FORMAT_VERSION, Heuristic, ResultFields

# JSON has no infinity. Python's float() and JavaScript's Number() both read these spellings.
INFINITY = "Infinity"
MINUS_INFINITY = "-Infinity"
_FIGURES = ("statistic", "ndf", "pvalue")
STATUSES = ("ok", "doubtful", "untestable")
_LEAST_LOG = -sys.float_info.max / 2.31  # below it, the natural logarithm is no float


def result_to_dict(result: ResultFields) -> dict[str, Any]:
    """Every field of `result` in JSON's own types."""
    heuristic, errors = result.heuristic, result.expected_errors
    return {
        "format_version": FORMAT_VERSION,
        "method": result.method,
        "hypothesis": result.hypothesis,
        "statistic": encode(result.statistic),
        "ndf": encode(result.ndf),
        "pvalue": encode(result.pvalue),
        "log10_pvalue": encode(result.log10_pvalue),
        "significance": encode(result.significance),
        "status": np.asarray(result.status).tolist(),
        "notes": list(result.notes),
        "heuristic": {
            "statistic": encode(heuristic.statistic),
            "ndf": encode(heuristic.ndf),
            "pvalue": encode(heuristic.pvalue),
        },
        "n": encode(result.n),
        "n_source": result.n_source,
        "estimates": {name: encode(value) for name, value in result.estimates.items()},
        "toys": result.toys,
        "pvalue_error": encode(result.pvalue_error),
        "residuals": encode(result.residuals),
        "expected": encode(result.expected),
        **({} if errors is None else {"expected_errors": encode(errors)}),
        "data": data_to_dict(result.data),
    }


def data_to_dict(data: Binned) -> dict[str, Any]:
    """A histogram in JSON's own types."""
    return {
        "sumw": encode(data.sumw),
        "sumw2": encode(data.sumw2),
        "n": encode(data.n),
        "n_source": data.n_source,
        "axes": [_axis_to_dict(axis) for axis in data.axes],
        "batch_axes": [_axis_to_dict(axis) for axis in data.batch_axes],
        "notes": list(data.notes),
    }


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


def _axis_to_dict(axis: Axis) -> dict[str, Any]:
    return {
        "edges": encode(axis.edges),
        "labels": None if axis.labels is None else list(axis.labels),
        "title": axis.title,
        "underflow": bool(axis.underflow),
        "overflow": bool(axis.overflow),
    }


def encode(values: Any) -> Any:
    """Numbers as nested lists, with NaN as None and infinities spelled out."""
    if values is None:
        return None
    array = np.asarray(values)
    if np.isfinite(array).all():
        return array.tolist()
    encoded = array.astype(object)
    encoded[np.isnan(array)] = None
    encoded[array == np.inf] = INFINITY
    encoded[array == -np.inf] = MINUS_INFINITY
    return encoded.tolist()


def result_arguments(top: Record) -> dict[str, Any]:
    """The fields of a stored result. Keys that this version does not know are ignored."""
    version = top.get("format_version", int)
    if version > FORMAT_VERSION:
        raise InputError(
            f"The stored result has format_version {version}, and this histgof reads up to "
            f"{FORMAT_VERSION}. Upgrade histgof."
        )
    if version < 1:
        raise top.wrong("format_version", "a version from 1 up")
    data = data_from_record(top.record("data"))
    batch, cells = data.batch_shape, data.batch_shape + data.shape
    status = np.array(top.get("status"), dtype=object)
    if status.shape != batch or any(word not in STATUSES for word in status.flat):
        raise top.wrong("status", f"one of {', '.join(STATUSES)} for each histogram")
    pvalue = top.numbers("pvalue", batch)
    if np.any((pvalue < 0) | (pvalue > 1)):
        raise top.wrong("pvalue", "a probability")
    log10_pvalue = top.numbers("log10_pvalue", batch)
    if np.any(
        (log10_pvalue > ROUNDING) | (np.isfinite(log10_pvalue) & (log10_pvalue < _LEAST_LOG))
    ):
        raise top.wrong("log10_pvalue", "the logarithm of a probability")
    heuristic, estimates = top.record("heuristic"), top.record("estimates")
    toys = top.get("toys", int, type(None))
    # With toys, a lone null is the NaN of an untestable histogram rather than None.
    read_error = top.numbers if toys and not batch else top.optional_numbers
    compared = "expected_errors" in top.entries
    return {
        "statistic": top.numbers("statistic", batch),
        "ndf": top.numbers("ndf", batch),
        "pvalue": pvalue,
        "log10_pvalue": log10_pvalue,
        "method": top.get("method", str),
        "hypothesis": top.get("hypothesis", str),
        "status": status.astype(str),
        "notes": top.texts("notes"),
        "heuristic": Heuristic(*(heuristic.numbers(k, batch) for k in _FIGURES)),
        "residuals": top.numbers("residuals", cells),
        "expected": top.numbers("expected", cells),
        "expected_errors": top.numbers("expected_errors", cells) if compared else None,
        "data": data,
        "n": top.optional_numbers("n", batch),
        "n_source": top.get("n_source", str),
        "estimates": {name: estimates.numbers(name, batch) for name in estimates.entries},
        "toys": toys,
        "pvalue_error": read_error("pvalue_error", batch),
    }


def data_from_record(data: Record) -> Binned:
    """The histogram that `data_to_dict` wrote."""
    sumw, sumw2, n = data.numbers("sumw"), data.numbers("sumw2"), data.optional_numbers("n")
    axes, batch_axes = (tuple(map(_axis, data.records(key))) for key in ("axes", "batch_axes"))
    n_source, notes = data.get("n_source", str), data.texts("notes")
    if batch_axes and tuple(map(len, batch_axes)) != sumw.shape[:-1]:
        raise data.wrong("batch_axes", f"the axes of a batch of shape {sumw.shape[:-1]}")
    try:
        return Binned(
            sumw, sumw2, n, axes=axes, batch_axes=batch_axes, n_source=n_source, notes=notes
        )
    except HistgofError as error:
        raise _damaged(f"its data are no histogram ({error})") from None


def _axis(axis: Record) -> Axis:
    edges = axis.optional_numbers("edges")
    if edges is not None and (edges.ndim != 1 or edges.size < 2):
        raise axis.wrong("edges", "a list of two or more numbers")
    return Axis(
        edges=None if edges is None else tuple(edges.tolist()),
        labels=axis.texts("labels") if edges is None else None,
        title=axis.get("title", str),
        underflow=axis.get("underflow", bool),
        overflow=axis.get("overflow", bool),
    )


def _damaged(fault: str) -> InputError:
    return InputError(f"The stored result is damaged: {fault}. Run the test again to replace it.")


def _decode(value: object) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if value is None:
        return np.nan
    if isinstance(value, str) and value in (INFINITY, MINUS_INFINITY):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(value)
    return value


class Record:
    """One JSON object, read with checks whose errors give the path to the fault."""

    def __init__(self, entries: object, path: str) -> None:
        if not isinstance(entries, Mapping):
            raise _damaged(f"{path.rstrip('.') or 'it'} is {reprlib.repr(entries)}, not a dict")
        self.entries = entries
        self.path = path

    def wrong(self, key: str, wanted: str) -> InputError:
        """The error for an entry that is not what is `wanted`."""
        return _damaged(f"{self.path}{key} is {reprlib.repr(self.entries[key])}, not {wanted}")

    def get(self, key: str, *kinds: type) -> Any:
        """An entry, of one of these types if any are given."""
        if key not in self.entries:
            raise _damaged(f"{self.path}{key} is missing")
        if kinds and type(self.entries[key]) not in kinds:
            raise self.wrong(key, f"of type {kinds[0].__name__}")
        return self.entries[key]

    def record(self, key: str) -> Record:
        """An entry that is an object."""
        return Record(self.get(key), f"{self.path}{key}.")

    def records(self, key: str) -> list[Record]:
        """An entry that is a list of objects."""
        return [Record(x, f"{self.path}{key}[{i}].") for i, x in enumerate(self.get(key, list))]

    def texts(self, key: str) -> tuple[str, ...]:
        """An entry that is a list of strings."""
        if not all(isinstance(item, str) for item in self.get(key, list)):
            raise self.wrong(key, "a list of strings")
        return tuple(self.entries[key])

    def numbers(self, key: str, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
        """An entry that is a number or an array."""
        value = self.get(key)
        try:
            array = np.array(_decode(value))
            if array.dtype.kind != "i":
                array = array.astype(np.float64)
        except (TypeError, ValueError, OverflowError, RecursionError):
            raise self.wrong(key, "a number or a regular array of numbers") from None
        if shape is not None and array.shape != shape:
            raise self.wrong(key, f"an array of shape {shape}" if shape else "one number")
        return array

    def optional_numbers(
        self, key: str, shape: tuple[int, ...] | None = None
    ) -> NDArray[Any] | None:
        """As `numbers`, or None for null."""
        return None if self.get(key) is None else self.numbers(key, shape)
