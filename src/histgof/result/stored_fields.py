"""The fields of a result as strict JSON, and back. Never change what a key means.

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
from histgof.result.fields import (
    FORMAT_VERSION,
    STATUSES,
    Component,
    Heuristic,
    Published,
    ResultFields,
    Window,
)
from histgof.result.stored import (
    Record,
    data_from_record,
    data_to_dict,
    encode,
    notes_from_record,
    notes_to_dict,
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


def fields_from_record(top: Record) -> dict[str, Any]:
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


def _check_version(top: Record) -> None:
    version = top.get("format_version", int)
    if version > FORMAT_VERSION:
        raise InputError(
            f"The stored result has format_version {version}, and this histgof reads up to "
            f"{FORMAT_VERSION}. Upgrade histgof."
        )
    if version < 1:
        raise top.wrong("format_version", "a version from 1 up")


def _chi2(record: Record, batch: Shape) -> dict[str, Any]:
    return {key: _numbers(record, key, batch) for key in _CHI2}


def _numbers(record: Record, key: str, batch: Shape) -> Any:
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


def _status(record: Record, batch: Shape) -> Any:
    status = np.array(record.get("status"), dtype=object)
    if status.shape != batch or any(word not in STATUSES for word in status.flat):
        raise record.wrong("status", f"one of {', '.join(STATUSES)} for each histogram")
    return status.astype(str)


def _components(record: Record, batch: Shape) -> dict[str, Component]:
    keys = "statistic", "pvalue", "log10_pvalue"
    parts = {name: record.record(name) for name in record.entries}
    return {name: Component(*(_numbers(x, k, batch) for k in keys)) for name, x in parts.items()}


def _published(record: Record, batch: Shape) -> Published:
    return Published(
        method=record.get("method", str),
        status=_status(record, batch),
        hypothesis=record.get("hypothesis", str),
        **_chi2(record, batch),
    )


def _window(top: Record, data: Binned) -> Window:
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
