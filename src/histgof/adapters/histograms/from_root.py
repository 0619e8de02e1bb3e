"""ROOT's TH1, TH2 and TH3, through uproot or PyROOT. Neither library is imported.

Both readers take the raw arrays, because `variances()` hides a missing or broken Sumw2.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters.binning.axes import category_axis, ordered_axis
from histgof.adapters.binning.cells import Cells, FillRecord, Numbers, check_size
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Severity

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

_SOME_LABELS = Note(
    "some-labels",
    Severity.REMARK,
    "Only some bins have labels, so bins are identified by their edges.",
)


class _RootAxis(NamedTuple):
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
    classname = getattr(h, "classname", None) or (
        "TDirectory" if hasattr(h, "classnames") else type(h).__name__
    )
    dimensions, stored_as = _parse_class(str(classname))
    members = _th1_members(h)
    buffer = members.get("fBuffer")
    if buffer is not None and len(buffer) and buffer[0] > 0:
        raise InputError(
            f"The histogram was saved with {buffer[0]:g} fills still in its buffer, not in its "
            "bins. Call BufferEmpty(1) in ROOT before writing it."
        )
    stored = [members[name] for name in ("fXaxis", "fYaxis", "fZaxis")[:dimensions]]
    check_size([axis.members["fNbins"] for axis in stored])
    record = FillRecord(
        float(members["fEntries"]), float(members["fTsumw"]), float(members["fTsumw2"])
    )
    sumw2 = members.get("fSumw2")
    return _cells(
        h.values(flow=True),
        None if sumw2 is None else sumw2[:],
        [_uproot_axis(axis) for axis in stored],
        stored_as,
        record,
    )


def _th1_members(h: Any) -> Any:
    """The members of the TH1 base class, which `member` would search for one by one."""
    base = h
    while "fXaxis" not in base.members:
        if not base.bases:
            raise InputError(
                f"This {h.classname} cannot be decoded, as its file does not describe the class. "
                "Write it again with ROOT."
            )
        base = base.bases[0]
    return base.members


def read_pyroot(h: Any) -> Cells:
    """The cells of a PyROOT TH1, TH2 or TH3."""
    dimensions, stored_as = _parse_class(str(h.ClassName()))
    if h.GetBufferLength():  # reading would empty the buffer and fix the axis range
        h = h.Clone()
        h.SetDirectory(0)
        h.BufferEmpty(1)
    stored = (h.GetXaxis(), h.GetYaxis(), h.GetZaxis())[:dimensions]
    check_size([axis.GetNbins() for axis in stored])
    axes = [_pyroot_axis(axis) for axis in stored]
    count, squares = h.GetNcells(), h.GetSumw2()
    sumw = _pyroot_array(h, h.GetBinContent, count, stored_as)
    sumw2 = _pyroot_array(squares, squares.At, h.GetSumw2N(), "float64")
    totals = np.zeros(13)  # TH1::kNstat
    h.GetStats(totals)
    record = FillRecord(float(h.GetEntries()), *totals[:2].tolist())
    shape = [len(axis.edges) + 1 for axis in axes]
    return _cells(sumw.reshape(shape, order="F"), sumw2, axes, stored_as, record)


def _pyroot_array(array: Any, item: Callable[[int], float], count: int, stored_as: str) -> Numbers:
    """A copy of a TArray, whose owner may be gone before the cells are used."""
    if not count or stored_as == "int8":  # PyROOT takes an array of char for text
        return np.fromiter(map(item, range(count)), float, count)
    return np.frombuffer(array.GetArray(), stored_as, count).copy()


def _parse_class(classname: str) -> tuple[int, str]:
    if match := re.fullmatch("TH([123])([CSILFD])", classname):
        return int(match[1]), _STORAGE[match[2]]
    cause = next(
        (cause for pattern, cause in _REFUSALS.items() if re.match(pattern, classname)),
        "is not a histogram. Give a TH1, TH2 or TH3",
    )
    raise InputTypeError(f"A {classname} {cause}.")


def _uproot_axis(axis: Any) -> _RootAxis:
    members = axis.members
    bins, variable = members["fNbins"], members.get("fXbins")
    if variable is not None and len(variable) == bins + 1:
        edges = np.asarray(variable[:], dtype=float)
    else:
        edges = np.linspace(members["fXmin"], members["fXmax"], bins + 1)
    named = axis.bases[0].members
    stored = members.get("fLabels")
    return _RootAxis(
        edges,
        {} if stored is None else _uproot_labels(list(stored)),
        str(named["fName"]),
        str(named["fTitle"]),
        bool(members.get("fBits2", 0) & _CAN_EXTEND),
    )


def _uproot_labels(stored: list[Any]) -> dict[int, str]:
    # ROOT lists labels in the order they were set; each one's unique ID is its bin.
    numbers = [_unique_id(label) for label in stored]
    if not all(numbers):
        numbers = list(range(1, len(stored) + 1))
    return {number: str(label) for number, label in zip(numbers, stored, strict=True) if str(label)}


def _unique_id(label: Any) -> int:
    return int(label.member("@fUniqueID", none_if_missing=True) or 0)


def _pyroot_axis(axis: Any) -> _RootAxis:
    bins = axis.GetNbins()
    numbers = range(1, bins + 1)
    if (variable := axis.GetXbins()).GetSize():
        edges = _pyroot_array(variable, variable.At, bins + 1, "float64")
    else:
        edges = np.linspace(axis.GetXmin(), axis.GetXmax(), bins + 1)
    labels = (
        {number: str(axis.GetBinLabel(number)) for number in numbers} if axis.GetLabels() else {}
    )
    return _RootAxis(
        edges,
        {number: label for number, label in labels.items() if label},
        str(axis.GetName()),
        str(axis.GetTitle()),
        bool(axis.CanExtend()),
    )


def _cells(
    sumw: Numbers,
    flat_sumw2: Numbers | None,
    stored: list[_RootAxis],
    stored_as: str,
    record: FillRecord,
) -> Cells:
    sumw2 = None
    if flat_sumw2 is not None and flat_sumw2.size == sumw.size:
        sumw2 = flat_sumw2.reshape(sumw.shape, order="F")
    axes, notes = [], []
    for dimension, axis in enumerate(stored):
        bins = len(axis.edges) - 1
        labels = [axis.labels.get(number) for number in range(1, len(axis.labels) + 1)]
        # An axis that is filled by label grows by doubling, which leaves spare, empty bins.
        spare = range(len(labels) + 1, bins + 1)
        grew = bool(labels and spare and axis.extends and not sumw.take(spare, dimension).any())
        if not (labels and all(labels) and (grew or not spare)):
            axes.append(ordered_axis(axis.edges, axis.title, underflow=True, overflow=True))
            notes += [_SOME_LABELS] * bool(labels)
            continue
        axes.append(category_axis(labels, axis.title, underflow=True, overflow=True, grows=grew))
        if grew:
            sumw = np.delete(sumw, spare, dimension)
            sumw2 = None if sumw2 is None else np.delete(sumw2, spare, dimension)
            template = "Empty bins without a label were left out: {spare} of {bins}."
            notes.append(Note("spare-bins", Severity.REMARK, template, spare=len(spare), bins=bins))
    names = tuple((axis.name, axis.title, xyz) for axis, xyz in zip(stored, "xyz", strict=False))
    return Cells(sumw, sumw2, tuple(axes), names, stored_as, record, notes=tuple(notes))
