"""Recognise a histogram object of any library, and read it with the reader that suits it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, is_whole
from histgof.adapters.from_graph import is_graph, read_graph, read_graph_on
from histgof.adapters.from_root import (
    class_name,
    is_combine_shape,
    is_pyroot,
    is_root_stack,
    is_uproot,
    on_root_axes,
    passed_and_total,
    read_combine_shape,
    read_pyroot,
    read_uproot,
    refusal,
    root_name,
    stack_members,
    sum_of_stack,
)
from histgof.adapters.from_thn import dimensions, is_sparse, is_thn, on_filled_bins, read_thn
from histgof.adapters.from_uhi import (
    is_numpy_histogram,
    is_uhi,
    is_uhi_dict,
    read_numpy,
    read_uhi,
    read_uhi_dict,
    to_boost,
    uhi_axes,
)
from histgof.adapters.raw import ObjectKind, RawHistogram, check_size
from histgof.binned import Binned
from histgof.errors import HistgofError, InputError, InputTypeError

# ROOT's readers come first, since its histograms follow UHI too but hide a missing Sumw2 there.
_READERS: list[tuple[Callable[[object], bool], Callable[[Any], RawHistogram]]] = [
    (lambda h: isinstance(h, RawHistogram), lambda raw: _of_events(raw)),
    (lambda h: _is_lazy(h), lambda h: _refuse_lazy()),
    (is_root_stack, lambda h: sum_of_stack([read_raw(x) for x in stack_members(h)], h)),
    (is_graph, read_graph),
    (is_thn, read_thn),
    (is_combine_shape, read_combine_shape),
    (is_uproot, read_uproot),
    (is_pyroot, read_pyroot),
    (is_uhi, read_uhi),
    (is_numpy_histogram, read_numpy),
    (is_uhi_dict, read_uhi_dict),
]


def is_histogram(h: object) -> bool:
    """Whether `h` is for `read_raw` to read, or to refuse with a cause."""
    return any(recognises(h) for recognises, _ in _READERS)


def members_of(h: Any) -> list[tuple[str, Any]] | None:
    """The histograms in a list, dict or stack, each with its key if it has one; otherwise None."""
    if is_root_stack(h):
        return [("", x) for x in stack_members(h)]
    if type(h).__name__ == "Stack":
        return [("", x) for x in h]
    if not isinstance(h, list | tuple | Mapping) or is_histogram(h):
        return None
    values = h.values() if isinstance(h, Mapping) else h
    objects = (x for x in values if not isinstance(x, int | float))
    if not any(isinstance(x, Binned) or is_histogram(x) for x in objects):
        return None
    return list(zip(map(str, h) if isinstance(h, Mapping) else repeat(""), values, strict=False))


def read_raw(h: object) -> RawHistogram:
    """Every bin of a histogram object as it is stored: flow bins included, contents unchecked."""
    for recognises, read in _READERS:
        if recognises(h):
            return read(h)
    raise InputTypeError(
        f"A {type(h).__name__} is not a histogram. Give one from hist, boost-histogram, "
        "uproot or ROOT, or NumPy's (counts, edges)."
    )


def on_common_bins(a: Any, b: Any, *, flow: bool) -> tuple[Any, Any]:
    """Two THn or THnSparse on their filled bins, and a graph on the bins of a histogram.

    Anything else is returned as it is, and so are THn that could as well be a TH1, TH2 or TH3.
    """
    if is_thn(a) and is_thn(b) and (is_sparse(a) or is_sparse(b) or dimensions(a) > 3):
        return on_filled_bins(a, b, flow=flow)
    if is_graph(a) != is_graph(b):
        return (_graph_beside(a, b), b) if is_graph(a) else (a, _graph_beside(b, a))
    return a, b


def _graph_beside(graph: Any, other: Any) -> Any:
    try:
        raw = read_raw(other) if is_histogram(other) else None
    except HistgofError:  # raised again where it can be said which argument is at fault
        return graph
    if raw is None or len(raw.axes) != 1 or not raw.axes[0].ordered:
        return graph
    return read_graph_on(graph, raw.axes[0], raw.values == 0)


def kind_of(h: Any) -> ObjectKind:
    """The kind of any object. Whatever is neither a profile nor an efficiency is a histogram."""
    if isinstance(h, RawHistogram):
        return h.kind
    if _is_lazy(h):
        return ObjectKind.HISTOGRAM  # whose reader refuses it
    if name := class_name(h):
        other = ObjectKind.EFFICIENCY if name == "TEfficiency" else ObjectKind.HISTOGRAM
        return ObjectKind.PROFILE if name in ("TProfile", "TProfile2D", "TProfile3D") else other
    if isinstance(h, dict) and isinstance(storage := h.get("storage"), dict):
        holds_means = storage.get("type") in ("mean", "weighted_mean")
    else:
        holds_means = is_uhi(h) and h.kind == "MEAN" and hasattr(h, "view")
    return ObjectKind.PROFILE if holds_means else ObjectKind.HISTOGRAM


def read_any(h: Any) -> RawHistogram:
    """As `read_raw`, but also for a profile or an efficiency."""
    if isinstance(h, RawHistogram):
        return h
    if (kind := kind_of(h)) is ObjectKind.PROFILE:
        return _root_profile(h) if class_name(h) else _boost_profile(h)
    if not (parts := passed_and_total(h)):
        return read_raw(h)
    passed, total = map(read_raw, parts)
    if passed.values.shape != total.values.shape:
        raise InputError("The passed and total histograms of the efficiency differ in their bins.")
    sums = np.array([x for raw in (passed, total) for x in _weight_sums(raw.sumw, raw.sumw2)])
    return RawHistogram.of_sums(kind, total.axes, sums, names=total.names, name=root_name(h))


def _is_lazy(h: Any) -> bool:
    """Whether Dask has yet to fill this histogram. Until then it looks like an empty one."""
    if not hasattr(type(h), "__dask_graph__"):
        return False
    if hasattr(h, "staged_fills"):
        return bool(h.staged_fills() or h.empty(flow=True))
    return hasattr(type(h), "histref") or is_uhi(h)


def _refuse_lazy() -> RawHistogram:
    raise InputError(
        "This is a Dask histogram that has not been filled yet. Give h.compute(), or the "
        "histograms that dask.compute returns."
    )


def _of_events(raw: RawHistogram) -> RawHistogram:
    if raw.kind is not ObjectKind.HISTOGRAM:
        raise InputTypeError(
            refusal("TProfile" if raw.kind is ObjectKind.PROFILE else "TEfficiency")
        )
    return raw


def _root_profile(h: Any) -> RawHistogram:
    """ROOT keeps Σwy as the contents of a profile, and Σwy² as their Sumw2."""
    if is_uproot(h):
        base = h.bases[0]
        sumwy, sumwy2 = base.values(flow=True).ravel("F"), base.member("fSumw2")
        sumw, sumw2 = h.member("fBinEntries"), h.member("fBinSumw2", none_if_missing=True)
    else:
        h.BufferEmpty()
        cells = range(h.GetNcells())
        sumwy, sumw = ([*map(get, cells)] for get in (h.At, h.GetBinEntries))
        sumwy2, sumw2 = ([*map(x.At, range(x.GetSize()))] for x in (h.GetSumw2(), h.GetBinSumw2()))
    sumw = np.array(sumw, float)
    stored = None if sumw2 is None or len(sumw2) != len(sumw) else np.array(sumw2, float)
    # The entries decide which spare bins of a labelled axis are empty, and so are dropped.
    others = (_weight_sums(sumw, stored)[1], sumwy, sumwy2)
    placed = [on_root_axes(h, sumw, np.array(x, float)) for x in others]
    sums = np.array([placed[0].sumw, *(cells.sumw2 for cells in placed)])
    axes, names = placed[0].axes, placed[0].names
    return RawHistogram.of_sums(ObjectKind.PROFILE, axes, sums, names=names, name=root_name(h))


def _boost_profile(h: Any) -> RawHistogram:
    """Mean and WeightedMean storage keep the mean, and the squared deviations from it."""
    h = to_boost(h) if isinstance(h, dict) else h
    check_size([len(axis) for axis in h.axes])
    view = h.view(flow=True)
    *weights, mean, deviations = (np.array(view[name]) for name in view.dtype.names)
    sumw, sumw2 = weights if len(weights) == 2 else _weight_sums(weights[0], None)
    axes, names = uhi_axes(h)
    sums = np.array([sumw, sumw2, sumw * mean, deviations + sumw * mean**2])
    name = str(getattr(h, "name", None) or "")
    return RawHistogram.of_sums(ObjectKind.PROFILE, axes, sums, names=names, name=name)


def _weight_sums(sumw: Floats, stored: Floats | None) -> tuple[Floats, Floats]:
    """Σw and Σw². Setting a bin's events by hand leaves its Sumw2 behind, at 0 or at an old count.

    Whole numbers are therefore never taken to be more precise than counts.
    """
    sumw2 = np.zeros_like(sumw) if stored is None else stored
    finite = np.isfinite(sumw) & np.isfinite(sumw2)
    if is_whole(sumw[finite]).all() and is_whole(sumw2[finite]).all():
        return sumw, np.maximum(sumw2, np.abs(sumw))
    unknown = finite & (sumw2 == 0) & (sumw != 0)
    if not is_whole(sumw[unknown]).all():
        raise InputError(
            "It was filled with weights, but lacks the sums of their squares. Before filling, "
            "call Sumw2() or SetUseWeightedEvents() in ROOT, or use WeightedMean storage in hist."
        )
    return sumw, np.where(unknown, np.abs(sumw), sumw2)
