"""Profiles and efficiencies, whose bins hold a mean or a ratio instead of a sum of weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, is_whole
from histgof.adapters.binning.axes import in_range, without_flow
from histgof.adapters.binning.cells import check_size
from histgof.adapters.binning.matching import match_axes
from histgof.adapters.binning.pairing import Sides
from histgof.adapters.histograms.efficiency import passed_and_total
from histgof.adapters.histograms.from_root import class_name, is_uproot, on_root_axes, root_name
from histgof.adapters.histograms.from_uhi import is_uhi, uhi_axes
from histgof.adapters.histograms.from_uhi_dict import to_boost
from histgof.adapters.histograms.read import read_cells
from histgof.binned import Axis
from histgof.errors import InputError


class Kind(StrEnum):
    """What the bins of an object hold."""

    HISTOGRAM = "Sum of weights"
    PROFILE = "Mean"
    EFFICIENCY = "Efficiency"


@dataclass(frozen=True)
class Contents:
    """The sums that an object keeps, as an array of shape (sums, bins of each axis...).

    A histogram has Σw and Σw². A profile has Σwy and Σwy² as well. An efficiency has the two sums
    of the passing events, and then those of all events. Merging bins adds any of them up.
    """

    kind: Kind
    axes: tuple[Axis, ...]
    sums: Floats
    names: tuple[tuple[str, ...], ...] = ()  # by which `over` may pick each axis
    name: str = ""

    def without_flow(self) -> Contents:
        """The same, with the flow bins cut off."""
        sums = self.sums[(slice(None), *map(in_range, self.axes))]
        return replace(self, axes=tuple(map(without_flow, self.axes)), sums=sums)


def kind_of(h: Any) -> Kind:
    """The kind of any object. Whatever is neither a profile nor an efficiency is a histogram."""
    if isinstance(h, Contents):
        return h.kind
    if name := class_name(h):
        other = Kind.EFFICIENCY if name == "TEfficiency" else Kind.HISTOGRAM
        return Kind.PROFILE if name in ("TProfile", "TProfile2D", "TProfile3D") else other
    if isinstance(h, dict) and isinstance(storage := h.get("storage"), dict):
        holds_means = storage.get("type") in ("mean", "weighted_mean")
    else:
        holds_means = is_uhi(h) and h.kind == "MEAN" and hasattr(h, "view")
    return Kind.PROFILE if holds_means else Kind.HISTOGRAM


def read_contents(h: Any) -> Contents:
    """The sums in every bin of a histogram, a profile or an efficiency, flow bins included."""
    if isinstance(h, Contents):
        return h
    if (kind := kind_of(h)) is Kind.PROFILE:
        return _root_profile(h) if class_name(h) else _boost_profile(h)
    if not (parts := passed_and_total(h)):
        cells = read_cells(h)
        return Contents(kind, cells.axes, np.array([cells.values, cells.variances], float))
    passed, total = map(read_cells, parts)
    if passed.values.shape != total.values.shape:
        raise InputError("The passed and total histograms of the efficiency differ in their bins.")
    sums = [x for cells in (passed, total) for x in _weight_sums(cells.sumw, cells.sumw2)]
    return Contents(kind, total.axes, np.array(sums), total.names, root_name(h))


def on_same_bins(a: Contents, b: Contents, sides: Sides) -> tuple[Contents, Contents]:
    """Both with their axes and bins in the order of `a`; an `InputError` if the binnings differ."""
    match = match_axes(a.axes, b.axes, sides)
    return (
        replace(a, axes=match.axes, sums=match.first.apply(a.sums, 1)),
        replace(b, axes=match.axes, sums=match.second.apply(b.sums, 1)),
    )


def _root_profile(h: Any) -> Contents:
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
    return Contents(Kind.PROFILE, placed[0].axes, sums, placed[0].names, root_name(h))


def _boost_profile(h: Any) -> Contents:
    """Mean and WeightedMean storage keep the mean, and the squared deviations from it."""
    h = to_boost(h) if isinstance(h, dict) else h
    check_size([len(axis) for axis in h.axes])
    view = h.view(flow=True)
    *weights, mean, deviations = (np.array(view[name]) for name in view.dtype.names)
    sumw, sumw2 = weights if len(weights) == 2 else _weight_sums(weights[0], None)
    axes, names = uhi_axes(h)
    sums = np.array([sumw, sumw2, sumw * mean, deviations + sumw * mean**2])
    return Contents(Kind.PROFILE, axes, sums, names, str(getattr(h, "name", None) or ""))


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
