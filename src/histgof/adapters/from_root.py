"""ROOT's TH1, TH2 and TH3, through uproot or PyROOT. Neither library is imported.

Both readers take the raw arrays, because `variances()` hides a missing or broken Sumw2.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof.adapters.cells import Cells, FillRecord, category_axis, ordered_axis
from histgof.binned import Floats
from histgof.errors import InputError, InputTypeError

_STORAGE = {"C": "int8", "S": "int16", "I": "int32", "L": "int64", "F": "float32", "D": "float64"}
_CAN_EXTEND = 2  # in TAxis::fBits2

_REFUSALS = {
    "TProfile": "holds means, not sums of weights. Test a histogram of the events instead",
    "TEfficiency": "holds ratios, not sums of weights. Test its passed or its total histogram",
    "THn": "cannot be read bin by bin. Project it onto a TH1, TH2 or TH3",
    "TH2Poly": "has polygons for bins. Pass their contents as Binned(sumw, sumw2)",
    "THStack": "holds several histograms. Test one of them, or their sum",
    "TTree|TNtuple|TChain|TBranch|.*RNTuple": "holds events, not bins. Fill a histogram from it",
    "TDirectory|TFile": "is a directory. Pick one histogram in it",
    "TGraph": "holds points, not sums of weights. Test the histogram it was made from",
}


@dataclass(frozen=True)
class _RootAxis:
    edges: Floats
    labels: dict[int, str]  # by ROOT's bin number
    name: str
    title: str
    extends: bool


def is_uproot(h: object) -> bool:
    """Whether `h` is any object that uproot read."""
    return any(base.__module__.startswith("uproot.") for base in type(h).__mro__)


def is_pyroot(h: object) -> bool:
    """Whether `h` is a TObject, or forwards to one as RDataFrame's results do."""
    return hasattr(h, "ClassName") and hasattr(h, "InheritsFrom")


def read_uproot(h: Any) -> Cells:
    """The cells of an uproot TH1, TH2 or TH3."""
    classname = getattr(h, "classname", "TDirectory" if hasattr(h, "classnames") else None)
    dimensions, stored_as = _parse_class(str(classname or type(h).__name__))
    buffer = h.member("fBuffer", none_if_missing=True)
    if buffer is not None and len(buffer) and buffer[0] > 0:
        raise InputError(
            f"The histogram was saved with {buffer[0]:g} fills still in its buffer, not in its "
            "bins. Call BufferEmpty(1) in ROOT before writing it."
        )
    axes = [_uproot_axis(h.member(f"f{letter}axis")) for letter in "XYZ"[:dimensions]]
    record = FillRecord(*(float(h.member(name)) for name in ("fEntries", "fTsumw", "fTsumw2")))
    sumw2 = h.member("fSumw2", none_if_missing=True)
    return _cells(
        np.array(h.values(flow=True), dtype=float),
        np.array([] if sumw2 is None else sumw2, dtype=float),
        axes,
        stored_as,
        record,
    )


def read_pyroot(h: Any) -> Cells:
    """The cells of a PyROOT TH1, TH2 or TH3."""
    dimensions, stored_as = _parse_class(str(h.ClassName()))
    if h.GetBufferLength():  # reading would empty the buffer and fix the axis range
        h = h.Clone()
        h.SetDirectory(0)
        h.BufferEmpty(1)
    axes = [_pyroot_axis(axis) for axis in (h.GetXaxis(), h.GetYaxis(), h.GetZaxis())[:dimensions]]
    sumw = np.fromiter(map(h.GetBinContent, range(h.GetNcells())), float)
    sumw2 = np.fromiter(map(h.GetSumw2().At, range(h.GetSumw2N())), float)
    totals = np.zeros(13)  # TH1::kNstat
    h.GetStats(totals)
    record = FillRecord(h.GetEntries(), totals[0], totals[1])
    shape = [len(axis.edges) + 1 for axis in axes]
    return _cells(sumw.reshape(shape, order="F"), sumw2, axes, stored_as, record)


def _parse_class(classname: str) -> tuple[int, str]:
    if match := re.fullmatch("TH([123])([CSILFD])", classname):
        return int(match[1]), _STORAGE[match[2]]
    cause = next(
        (cause for pattern, cause in _REFUSALS.items() if re.match(pattern, classname)),
        "is not a histogram. Give a TH1, TH2 or TH3",
    )
    raise InputTypeError(f"A {classname} {cause}.")


def _uproot_axis(axis: Any) -> _RootAxis:
    bins, edges = axis.member("fNbins"), np.array(axis.member("fXbins"), dtype=float)
    if len(edges) != bins + 1:
        edges = np.linspace(axis.member("fXmin"), axis.member("fXmax"), bins + 1)
    stored = list(axis.member("fLabels", none_if_missing=True) or ())
    # ROOT lists labels in the order they were set; each one's unique ID is its bin.
    numbers = [_unique_id(label) for label in stored]
    if not all(numbers):
        numbers = list(range(1, len(stored) + 1))
    return _RootAxis(
        edges,
        {number: str(label) for number, label in zip(numbers, stored, strict=True) if str(label)},
        str(axis.member("fName")),
        str(axis.member("fTitle")),
        bool((axis.member("fBits2", none_if_missing=True) or 0) & _CAN_EXTEND),
    )


def _unique_id(label: Any) -> int:
    return int(label.member("@fUniqueID", none_if_missing=True) or 0)


def _pyroot_axis(axis: Any) -> _RootAxis:
    numbers = range(1, axis.GetNbins() + 1)
    labels = {number: str(axis.GetBinLabel(number)) for number in numbers if axis.GetLabels()}
    return _RootAxis(
        np.array([*map(axis.GetBinLowEdge, numbers), axis.GetXmax()]),
        {number: label for number, label in labels.items() if label},
        str(axis.GetName()),
        str(axis.GetTitle()),
        bool(axis.CanExtend()),
    )


def _cells(
    sumw: Floats, flat_sumw2: Floats, stored: list[_RootAxis], stored_as: str, record: FillRecord
) -> Cells:
    sumw2 = flat_sumw2.reshape(sumw.shape, order="F") if flat_sumw2.size == sumw.size else None
    axes, notes = [], []
    for dimension, axis in enumerate(stored):
        bins, labelled = len(axis.edges) - 1, len(axis.labels)
        labels = [axis.labels.get(number) for number in range(1, labelled + 1)]
        spare = range(labelled + 1, bins + 1)
        # An axis filled by label grows by doubling, which leaves bins that are no category.
        padded = axis.extends and not sumw.take(spare, dimension).any()
        if labels and all(labels) and (padded or not spare):
            axes.append(category_axis(labels, axis.title, underflow=True, overflow=True))
            if spare:
                sumw = np.delete(sumw, spare, dimension)
                sumw2 = None if sumw2 is None else np.delete(sumw2, spare, dimension)
                notes.append(f"Empty bins without a label were left out: {len(spare)} of {bins}.")
        else:
            axes.append(ordered_axis(axis.edges, axis.title, underflow=True, overflow=True))
            if labels:
                notes.append("Only some bins have labels, so bins are identified by their edges.")
    names = tuple((axis.name, axis.title, xyz) for axis, xyz in zip(stored, "xyz", strict=False))
    return Cells(sumw, sumw2, tuple(axes), names, stored_as, record, notes=tuple(notes))
