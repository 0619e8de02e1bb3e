"""The histograms of hist, boost-histogram and NumPy, and any others that follow UHI."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, as_floats, split_mask
from histgof._util.limits import check_bins
from histgof.adapters.axes import category_axis, ordered_axis, own_name
from histgof.adapters.raw import RawHistogram, as_numbers, check_size
from histgof.binned import Axis
from histgof.errors import InputError, InputTypeError

_GAP = 1e-2  # the share of a bin by which neighbours may miss each other, through rounding


def is_uhi(h: object) -> bool:
    """Whether `h` has the parts of the protocol that are used here."""
    return all(hasattr(h, part) for part in ("variances", "values", "axes", "kind"))


def read_uhi(h: Any) -> RawHistogram:
    """The cells of a UHI histogram, with flow bins where its axes declare them."""
    if (kind := h.kind) != "COUNT":
        raise InputTypeError(
            "This histogram is a profile: it holds means, not sums of weights. "
            "Fill one with Weight storage instead, or compare two profiles with compare."
            if kind == "MEAN"
            else f"This histogram is of kind {kind!r}. Give one of kind 'COUNT': sums of weights."
        )
    check_size([len(axis) for axis in h.axes])
    flow = any(any(_flow_bins(axis)) for axis in h.axes)
    options = {"flow": True} if flow else {}
    try:
        values, variances, known = _sums(h, options)
    except TypeError:  # the protocol does not promise a flow argument
        flow, (values, variances, known) = False, _sums(h, {})
    axes, names = uhi_axes(h, flow=flow)
    sumw = as_numbers(values, "The histogram's values")
    if not axes or sumw.shape != tuple(map(len, axes)):
        raise InputTypeError(
            f"The histogram has values of shape {sumw.shape} on axes of shape "
            f"{tuple(map(len, axes))}. It needs at least one axis and one number in each bin: "
            "use Weight, Double or Int64 storage."
        )
    sumw2 = None if variances is None else as_numbers(variances, "The histogram's variances")
    if sumw2 is not None and sumw2.shape != sumw.shape:
        raise InputTypeError(
            f"The histogram has values of shape {sumw.shape} but variances of shape "
            f"{sumw2.shape}. Give one variance for each bin."
        )
    own = getattr(h, "__dict__", {})  # reading an unset attribute warns in boost-histogram
    name, label, title = (_string(own.get(key)) for key in ("name", "label", "title"))
    return RawHistogram(
        sumw,
        sumw2,
        axes,
        names,
        np.asarray(values).dtype.name,
        maybe_weighted=not known,
        name=name or label or title,
        title=title or label,
        quantity=label,
    )


def uhi_axes(h: Any, *, flow: bool = True) -> tuple[tuple[Axis, ...], tuple[tuple[str, ...], ...]]:
    """The axes of a UHI histogram, and the names by which `over` may pick each."""
    return tuple(_axis(axis, flow=flow) for axis in h.axes), tuple(map(_names, h.axes))


def _string(value: object) -> str:
    return value if isinstance(value, str) else ""


def _sums(h: Any, options: dict[str, bool]) -> tuple[Any, Any, bool]:
    """The values; the variances, unless they only repeat the values; and whether any are known."""
    methods = (getattr(type(h), name, None) for name in ("values", "variances"))
    if all(getattr(x, "__module__", "").startswith("boost_histogram") for x in methods):
        view = np.asarray(h.view(**options))  # once, since a view of Weight storage is slow
        if view.dtype.names:
            return view["value"], view["variance"], True
        return view, None, h.variances(**options) is not None
    values, variances = h.values(**options), h.variances(**options)
    if variances is None:
        return values, None, False
    stored = getattr(getattr(h, "storage_type", None), "__name__", "") == "Weight"
    repeated = not stored and np.array_equal(values, variances, equal_nan=True)
    return values, None if repeated else variances, True


def _flow_bins(axis: Any) -> tuple[bool, bool]:
    traits = axis.traits
    return bool(getattr(traits, "underflow", False)), bool(getattr(traits, "overflow", False))


def _names(axis: Any) -> tuple[str, ...]:
    # Reading an unset `metadata` attribute warns in boost-histogram.
    metadata = getattr(axis, "__dict__", {}).get("metadata")
    candidates = getattr(axis, "label", None), getattr(axis, "name", None), metadata
    return tuple(name for name in candidates if isinstance(name, str) and name)


def _axis(axis: Any, *, flow: bool) -> Axis:
    underflow, overflow = _flow_bins(axis) if flow else (False, False)
    traits, title = axis.traits, next(iter(_names(axis)), "")
    name = own_name(_string(getattr(axis, "name", None)))
    options: dict[str, Any] = {"underflow": underflow, "overflow": overflow, "name": name}
    kinds = {base.__name__ for base in type(axis).__mro__}
    if traits.discrete and not ("Integer" in kinds and hasattr(axis, "edges")):
        grows = bool(getattr(traits, "growth", False))
        return category_axis(_labels(axis, kinds), title, grows=grows, **options)
    edges = _edges(axis)
    closed = (
        not overflow
        and ("Regular" in kinds or "Variable" in kinds)
        and hasattr(axis, "index")
        and bool(axis.index(edges[-1]) == len(axis) - 1)
    )
    if getattr(axis, "transform", None) is not None and hasattr(axis, "index"):
        options["integer_bins"] = np.asarray(axis.index(np.rint(edges)))
    circular = bool(getattr(traits, "circular", False))
    return ordered_axis(edges, title, closed=closed, circular=circular, **options)


def _labels(axis: Any, kinds: set[str]) -> Any:
    if "Boolean" in kinds:
        return [str(bool(x)) for x in axis]
    if "BaseCategory" in kinds and len(axis) > 1:  # boost-histogram's, where a loop is slow
        labels = axis.value(np.arange(len(axis)))
        return labels.tolist() if isinstance(labels, np.ndarray) else labels
    return [str(label) for label in axis]


def _edges(axis: Any) -> Floats:
    """The edges. The protocol promises only a pair for each bin, and says nothing of `edges`."""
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


def is_uhi_dict(h: object) -> bool:
    """Whether `h` is a serialised histogram, or offers one."""
    return "uhi_schema" in h if isinstance(h, dict) else hasattr(type(h), "_to_uhi_")


def read_uhi_dict(h: Any) -> RawHistogram:
    """The cells of a serialised histogram."""
    return read_uhi(to_boost(h))


def to_boost(h: Any) -> Any:
    """Check a serialised histogram, which may be sparse, and let boost-histogram decode it."""
    from boost_histogram.serialization import from_uhi
    from uhi.io import from_sparse

    stored = h if isinstance(h, dict) else h._to_uhi_()
    try:
        _check_serialised(stored)
        return from_uhi(from_sparse(stored) if "index" in stored["storage"] else stored)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(
            f"The serialised histogram does not follow the UHI schema: {fault}. Save it again."
        ) from None


def _check_serialised(stored: Any) -> None:
    """Refuse what the decoder would misread, or allocate in vain."""
    if stored["uhi_schema"] != 1:
        raise InputError(
            f"The serialised histogram has uhi_schema {stored['uhi_schema']!r}, and only 1 is "
            "known. Pass it as a histogram object."
        )
    if "values" not in stored["storage"]:
        raise InputError("The serialised histogram has axes but no values. Save it with them.")
    # Decoding allocates every bin at once, so the limit for one histogram holds for a batch too.
    check_bins("The histogram", [math.prod(_serialised_bins(axis) for axis in stored["axes"])])


def _serialised_bins(axis: Any) -> int:
    if "edges" in axis:
        return len(axis["edges"]) - 1
    return len(axis["categories"]) if "categories" in axis else int(axis.get("bins", 2))


def is_numpy_histogram(h: object) -> bool:
    """Whether `h` is contents followed by edges, rather than the rows of a batch."""
    if not isinstance(h, tuple | list) or len(h) < 2:
        return False
    try:
        contents = np.shape(h[0])
        return bool(contents) and [np.shape(e) for e in _numpy_edges(h)] == [
            (m + 1,) for m in contents
        ]
    except (TypeError, ValueError):
        return False


def read_numpy(h: Any) -> RawHistogram:
    """The cells of (contents, edges), (contents, xedges, yedges) or (contents, [edges, ...])."""
    axes = tuple(ordered_axis(as_floats(edges, "edges"), closed=True) for edges in _numpy_edges(h))
    if isinstance(h[0], np.ma.MaskedArray):
        values, mask = split_mask(h[0], "The histogram's contents")
        return RawHistogram(values, None, axes, mask=mask)
    return RawHistogram(as_numbers(h[0], "The histogram's contents"), None, axes)


def refuse_ambiguous_pair(h: object, name: str) -> None:
    """Refuse a tuple of two arrays, which would silently become a batch of two."""
    if isinstance(h, tuple) and len(h) == 2 and all(map(np.iterable, h)):
        raise InputError(
            f"{name} is a pair of arrays that do not fit together as a histogram. "
            "(counts, edges) needs one more edge than counts; for weights pass "
            "Binned(sumw, sumw2); for a batch pass one 2D array."
        )


def _numpy_edges(h: Any) -> Any:
    nested = len(h) == 2 and isinstance(h[1], tuple | list) and len(h[1]) and np.ndim(h[1][0])
    return h[1] if nested else h[1:]
