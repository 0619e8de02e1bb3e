"""hist, boost-histogram, and anything else that follows the UHI plotting protocol."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, as_floats
from histgof.adapters.binning.axes import category_axis, ordered_axis
from histgof.adapters.binning.cells import Cells, borrow, check_size
from histgof.binned import Axis
from histgof.errors import InputError, InputTypeError

_GAP = 1e-2  # the share of a bin by which neighbours may miss each other, through rounding


def is_uhi(h: object) -> bool:
    """Whether `h` has the parts of the protocol that are used here."""
    return (hasattr(h, "variances") and hasattr(h, "values") and hasattr(h, "axes")) and hasattr(
        h, "kind"
    )


def read_uhi(h: Any) -> Cells:
    """The cells of a UHI histogram, with flow bins where its axes declare them."""
    if (kind := h.kind) != "COUNT":
        raise InputTypeError(
            "This histogram is a profile: it holds means, not sums of weights. "
            "Fill one with Weight storage instead."
            if kind == "MEAN"
            else f"This histogram is of kind {kind!r}. Give one of kind 'COUNT': sums of weights."
        )
    stored = [(axis, axis.traits) for axis in h.axes]
    check_size([len(axis) for axis, _ in stored])
    if _is_boost_class(h.__class__):
        flow = True
        values, squares, known = _boost_sums(h)
    else:
        flow = any(any(_flow_bins(traits)) for _, traits in stored)
        try:
            values, squares, known = _protocol_sums(h, **{"flow": True} if flow else {})
        except TypeError:  # the protocol does not promise a flow argument
            flow = False
            values, squares, known = _protocol_sums(h)
    names = tuple([_names(axis) for axis, _ in stored])
    axes = tuple(
        [
            _axis(axis, traits, called[0] if called else "", flow=flow)
            for (axis, traits), called in zip(stored, names, strict=True)
        ]
    )
    sumw = borrow(values, "The histogram's values")
    if not axes or sumw.shape != tuple(map(len, axes)):
        raise InputTypeError(
            f"The histogram has values of shape {sumw.shape} on axes of shape "
            f"{tuple(map(len, axes))}. It needs at least one axis and one number in each bin: "
            "use Weight, Double or Int64 storage."
        )
    sumw2 = None if squares is None else borrow(squares, "The histogram's variances")
    if sumw2 is not None and sumw2.shape != sumw.shape:
        raise InputTypeError(
            f"The histogram has values of shape {sumw.shape} but variances of shape "
            f"{sumw2.shape}. Give one variance for each bin."
        )
    stored_as = _type_name(np.asarray(values).dtype)
    return Cells(sumw, sumw2, axes, names, stored_as, maybe_weighted=not known)


@functools.lru_cache(maxsize=256)
def _is_boost_class(cls: type) -> bool:
    """Whether `values` and `variances` are boost-histogram's own, and so only parts of `view`."""
    methods = (getattr(cls, name, None) for name in ("values", "variances", "view"))
    return all(getattr(x, "__module__", "").startswith("boost_histogram.") for x in methods)


def _boost_sums(h: Any) -> tuple[Any, Any, bool]:
    """As `_protocol_sums`. One view of Weight storage costs more than all the rest of reading."""
    view = np.asarray(h.view(flow=True))
    if view.dtype.names:
        return view["value"], view["variance"], True
    return view, None, h.variances(flow=True) is not None


def _protocol_sums(h: Any, **options: bool) -> tuple[Any, Any, bool]:
    """The values; their variances, unless those of counts; and whether variances are known."""
    values, variances = h.values(**options), h.variances(**options)
    if variances is None:
        return values, None, False
    # Without Weight storage, variances() merely repeats the contents.
    stores_squares = getattr(getattr(h, "storage_type", None), "__name__", "") == "Weight"
    repeated = not stores_squares and np.array_equal(values, variances, equal_nan=True)
    return values, None if repeated else variances, True


@functools.lru_cache(maxsize=64)
def _type_name(dtype: np.dtype[Any]) -> str:
    return dtype.name


def _flow_bins(traits: Any) -> tuple[bool, bool]:
    return bool(getattr(traits, "underflow", False)), bool(getattr(traits, "overflow", False))


def _names(axis: Any) -> tuple[str, ...]:
    # Reading an unset `metadata` attribute warns in boost-histogram.
    metadata = getattr(axis, "__dict__", {}).get("metadata")
    found = getattr(axis, "label", None), getattr(axis, "name", None), metadata
    return tuple([name for name in found if isinstance(name, str) and name])


@functools.lru_cache(maxsize=256)
def _kinds(cls: type) -> frozenset[str]:
    return frozenset(base.__name__ for base in cls.__mro__)


def _axis(axis: Any, traits: Any, title: str, *, flow: bool) -> Axis:
    underflow, overflow = _flow_bins(traits) if flow else (False, False)
    kinds = _kinds(axis.__class__)
    if traits.discrete and not ("Integer" in kinds and hasattr(axis, "edges")):
        grows = bool(getattr(traits, "growth", False))
        labels = _labels(axis, kinds)
        return category_axis(labels, title, underflow=underflow, overflow=overflow, grows=grows)
    edges = _edges(axis)
    closed = (
        not overflow
        and ("Regular" in kinds or "Variable" in kinds)
        and hasattr(axis, "index")
        and bool(axis.index(edges[-1]) == len(axis) - 1)
    )
    return ordered_axis(edges, title, underflow=underflow, overflow=overflow, closed=closed)


def _labels(axis: Any, kinds: frozenset[str]) -> Any:
    if "Boolean" in kinds:
        return [str(bool(x)) for x in axis]
    if "BaseCategory" in kinds and len(axis) > 100:  # boost-histogram's, where a loop is slow
        labels = axis.value(np.arange(len(axis)))
        return labels.tolist() if isinstance(labels, np.ndarray) else labels
    return [str(label) for label in axis]


def _edges(axis: Any) -> Floats:
    """The protocol promises only a pair for each bin; `edges` means what each library likes."""
    edges = getattr(axis, "edges", None)
    if callable(edges):
        edges = edges()
    if np.shape(edges) == (len(axis) + 1,):  # type: ignore[arg-type]
        return np.asarray(edges, dtype=float)
    if not len(axis):
        return np.zeros(1)
    pairs = as_floats([axis[i] for i in range(len(axis))], "The bins of a continuous axis")
    if pairs.shape[1:] != (2,):
        raise InputTypeError(
            f"A continuous axis has {axis[0]!r} for a bin. Give (lower, upper) for each, "
            "or set traits.discrete."
        )
    lower, upper = pairs.T
    with np.errstate(all="ignore"):
        widths = np.abs(upper - lower)
        apart = np.abs(lower[1:] - upper[:-1]) > _GAP * np.minimum(widths[1:], widths[:-1])
    if apart.any():
        i = int(apart.argmax())
        raise InputError(
            f"Bin {i} ends at {upper[i]:g}, but the next starts at {lower[i + 1]:g}. "
            "Give bins that adjoin, or pass the contents as Binned(sumw, sumw2)."
        )
    return np.append(lower[0], upper)
