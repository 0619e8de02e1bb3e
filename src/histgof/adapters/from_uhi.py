"""hist, boost-histogram, and anything else that follows the UHI plotting protocol."""

from __future__ import annotations

from typing import Any

import numpy as np

from histgof.adapters.cells import Cells, category_axis, ordered_axis
from histgof.binned import Axis, as_floats
from histgof.errors import InputTypeError


def is_uhi(h: object) -> bool:
    """Whether `h` has the parts of the protocol that are used here."""
    return all(hasattr(h, name) for name in ("kind", "axes", "values", "variances"))


def read_uhi(h: Any) -> Cells:
    """The cells of a UHI histogram, with flow bins where its axes declare them."""
    if h.kind != "COUNT":
        raise InputTypeError(
            "This histogram is a profile: it holds means, not sums of weights. "
            "Fill one with Weight storage instead."
        )
    flow = any(any(_flow_bins(axis)) for axis in h.axes)
    try:
        values, variances = (
            (h.values(flow=True), h.variances(flow=True)) if flow else (h.values(), h.variances())
        )
    except TypeError:  # the protocol does not promise a flow argument
        values, variances, flow = h.values(), h.variances(), False
    axes = tuple(_axis(axis, flow=flow) for axis in h.axes)
    sumw = as_floats(values, "The histogram's values")
    if not axes or sumw.shape != tuple(map(len, axes)):
        raise InputTypeError(
            f"The histogram has values of shape {sumw.shape} on axes of shape "
            f"{tuple(map(len, axes))}. It needs at least one axis and one number in each bin: "
            "use Weight, Double or Int64 storage."
        )
    # Without Weight storage, variances() merely repeats the contents.
    repeated = variances is not None and np.array_equal(values, variances, equal_nan=True)
    stores_squares = getattr(getattr(h, "storage_type", None), "__name__", "") == "Weight"
    absent = variances is None or (repeated and not stores_squares)
    return Cells(
        sumw,
        None if absent else as_floats(variances, "The histogram's variances"),
        axes,
        tuple(_names(axis) for axis in h.axes),
        np.asarray(values).dtype.name,
        maybe_weighted=variances is None,
    )


def _flow_bins(axis: Any) -> tuple[bool, bool]:
    return getattr(axis.traits, "underflow", False), getattr(axis.traits, "overflow", False)


def _names(axis: Any) -> tuple[str, ...]:
    # Reading an unset `metadata` attribute warns in boost-histogram.
    metadata = getattr(axis, "__dict__", {}).get("metadata")
    found = getattr(axis, "label", None), getattr(axis, "name", None), metadata
    return tuple(name for name in found if isinstance(name, str) and name)


def _axis(axis: Any, *, flow: bool) -> Axis:
    underflow, overflow = _flow_bins(axis) if flow else (False, False)
    title = next(iter(_names(axis)), "")
    kinds = {base.__name__ for base in type(axis).__mro__}
    if axis.traits.discrete and "Integer" not in kinds:
        labels = [bool(x) for x in axis] if "Boolean" in kinds else list(axis)
        return category_axis(labels, title, underflow=underflow, overflow=overflow)
    edges = getattr(axis, "edges", None)
    if edges is None:
        bins = [axis[i] for i in range(len(axis))]
        edges = [bins[0][0], *(upper for _, upper in bins)]
    elif callable(edges):
        edges = edges()
    closed = (
        bool(kinds & {"Regular", "Variable"})
        and not overflow
        and hasattr(axis, "index")
        and axis.index(edges[-1]) == len(axis) - 1
    )
    return ordered_axis(edges, title, underflow=underflow, overflow=overflow, closed=closed)
