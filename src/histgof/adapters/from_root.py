"""ROOT's TH1, TH2 and TH3, their stacks and efficiencies, and the shapes that Combine writes.

They come through uproot or PyROOT, and neither library is imported.
Both readers take the raw arrays, because `variances()` hides a missing or broken Sumw2.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters.axes import category_axis, ordered_axis, own_name
from histgof.adapters.binning import SideNames, on_same_bins
from histgof.adapters.contents import ratio_refusal
from histgof.adapters.raw import FillRecord, Numbers, RawHistogram, check_size
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Severity, Text

_STORAGE = {"C": "int8", "S": "int16", "I": "int32", "L": "int64", "F": "float32", "D": "float64"}
_CAN_EXTEND = 2  # in TAxis::fBits2
_IS_AVERAGE = 1 << 18  # TH1::kIsAverage

_REFUSALS = {
    "TProfile": "holds means, not sums of weights. Test a histogram of the events instead, "
    "or two profiles with `compare`",
    "TEfficiency": "holds ratios, not sums of weights. Test its passed or its total histogram, "
    "or two efficiencies with `compare`",
    "TH2Poly": "has polygons for bins. Pass their contents as `Binned(sumw, sumw2)`",
    "TList|TObjArray|THashList|TFolder|TCanvas|TPad": (
        "holds other objects. Pick one by its path, as in file.root:list/name "
        "or `open_file('file.root')['list/name']`"
    ),
    "Roo": "is a RooFit object. Convert it to a TH1 in ROOT, with createHistogram",
    "TTree|TNtuple|TChain|TBranch": "holds events, not bins. Fill a histogram from it",
    ".*RNTuple": (
        "holds events, not bins. Fill a histogram from it, or if uhi.io wrote it, read it with "
        "`open_file`"
    ),
    "TDirectory|TFile": "is a directory. Pick one histogram in it",
    "TGraph": "holds points, not sums of weights. Test the histogram it was made from",
}

_SOME_LABELS = Note(
    "some-labels",
    Severity.DETAIL,
    "Only some bins have labels, so bins are identified by their edges.",
)

_IN_CHANNEL = re.compile(r" in \S+")
_TOTAL = re.compile(r"Total (signal\+background|signal|background)( in \S+)?")
_NOT_EVENTS = Text(
    "This is a shape from Combine's fitDiagnostics. Its errors are correlated systematic "
    "uncertainties, not sums of squared weights, so it can only be the expectation. "
    "Give it as `p0`, or test the datacard with histgof model."
)
_FITTED = (
    "{subject} fitted to these same data, so the p-value is too high. "
    "histgof model tests the datacard, and allows for the fit."
)


class RootAxis(NamedTuple):
    """A TAxis, whichever library read it."""

    edges: Floats
    labels: dict[int, str]  # by ROOT's bin number
    name: str
    title: str
    extends: bool


def is_uproot(h: object) -> bool:
    """Whether `h` is any object that uproot read."""
    cls: type = type(h)
    return _is_uproot_class(cls)


@functools.lru_cache(maxsize=256)  # every reader asks
def _is_uproot_class(cls: type) -> bool:
    return any(base.__module__.startswith("uproot.") for base in cls.__mro__)


def is_pyroot(h: object) -> bool:
    """Whether `h` is a TObject, or forwards to one as RDataFrame's results do."""
    return hasattr(h, "ClassName") and hasattr(h, "InheritsFrom")


def class_name(h: Any) -> str:
    """The ROOT class of an object from uproot or PyROOT, and "" for any other object."""
    if is_uproot(h):
        unknown = "TDirectory" if hasattr(h, "classnames") else type(h).__name__
        return str(getattr(h, "classname", None) or unknown)
    return str(h.ClassName()) if is_pyroot(h) else ""


def root_name(h: Any) -> str:
    """The name of an object from uproot or PyROOT."""
    return str(h.member("fName") if is_uproot(h) else h.GetName())


def refusal(classname: str) -> Text:
    """Why an object of this class cannot be tested, and a way forward."""
    cause = next(
        (cause for pattern, cause in _REFUSALS.items() if re.match(pattern, classname)),
        "is not a histogram. Give a TH1, TH2 or TH3",
    )
    return Text(f"A {{classname}} {cause}.", classname=classname)


def read_uproot(h: Any) -> RawHistogram:
    """The cells of an uproot TH1, TH2 or TH3."""
    dimensions, stored_as = _parse_class(class_name(h))
    members = _th1_base(h).members
    buffer = members.get("fBuffer")
    if buffer is not None and len(buffer) and buffer[0] > 0:
        raise InputError(
            f"The histogram was saved with {buffer[0]:g} fills still in its buffer, not in its "
            "bins. Call BufferEmpty(1) in ROOT before writing it."
        )
    stored = [members[name] for name in ("fXaxis", "fYaxis", "fZaxis")[:dimensions]]
    spare = [members[name] for name in ("fYaxis", "fZaxis")[dimensions - 1 :]]
    check_size([axis.members["fNbins"] for axis in stored])
    record = FillRecord(
        float(members["fEntries"]), float(members["fTsumw"]), float(members["fTsumw2"])
    )
    sumw2, (name, title) = members.get("fSumw2"), _name_and_title(h)
    return root_histogram(
        h.values(flow=True),
        None if sumw2 is None else sumw2[:],
        [uproot_axis(axis) for axis in stored],
        stored_as,
        record,
        name=name or title,
        title=title,
        quantity=str(spare[0].bases[0].members["fTitle"]) if spare else "",
        not_events=_average(h.member("@fBits", none_if_missing=True) or 0),
    )


def on_root_axes(h: Any, values: Numbers, squares: Numbers | None) -> RawHistogram:
    """Flat arrays in ROOT's order of cells, on the axes of any object that derives from TH1."""
    if is_uproot(h):
        members = _th1_base(h).members
        dimensions = int((re.findall("[123]", class_name(h)) or [1])[0])
        axes = [uproot_axis(members[f"f{xyz}axis"]) for xyz in "XYZ"[:dimensions]]
    else:
        axes = [pyroot_axis(getattr(h, f"Get{xyz}axis")()) for xyz in "XYZ"[: h.GetDimension()]]
    return root_histogram(
        values.reshape([len(x.edges) + 1 for x in axes], order="F"), squares, axes, "float64"
    )


def _average(bits: int) -> Text | None:
    return ratio_refusal("it has ROOT's kIsAverage bit") if bits & _IS_AVERAGE else None


def _th1_base(h: Any) -> Any:
    """The TH1 base class, whose members `member` would search for one by one."""
    base = h
    while "fXaxis" not in base.members:
        if not base.bases:
            raise InputError(
                f"This {h.classname} cannot be decoded, as its file does not describe the class. "
                "Write it again with ROOT."
            )
        base = base.bases[0]
    return base


def _name_and_title(h: Any) -> tuple[str, str]:
    """Those of a TH1 from either library."""
    if not is_uproot(h):
        return str(h.GetName()), str(h.GetTitle())
    named = _th1_base(h).bases[0].members
    return str(named["fName"] or ""), str(named["fTitle"] or "")


def read_pyroot(h: Any) -> RawHistogram:
    """The cells of a PyROOT TH1, TH2 or TH3."""
    dimensions, stored_as = _parse_class(class_name(h))
    name = str(h.GetName() or h.GetTitle())
    h = h.Clone()  # reading the fills that wait in the buffer, and the totals, changes it
    h.SetDirectory(0)
    h.BufferEmpty(1)
    all_three = h.GetXaxis(), h.GetYaxis(), h.GetZaxis()
    stored, spare = all_three[:dimensions], all_three[dimensions:]
    check_size([axis.GetNbins() for axis in stored])
    axes = [pyroot_axis(axis) for axis in stored]
    count, squares = h.GetNcells(), h.GetSumw2()
    sumw = _pyroot_array(h, h.GetBinContent, count, stored_as)
    sumw2 = _pyroot_array(squares, squares.At, h.GetSumw2N(), "float64")
    # GetStats recomputes the totals from the bins if an axis has a range, or if SetBinContent
    # has zeroed them while there are entries. A file holds them as they are.
    entries, totals = float(h.GetEntries()), np.zeros(13)  # TH1::kNstat
    h.SetEntries(0)
    for axis in all_three:
        axis.SetRange()
    h.GetStats(totals)
    return root_histogram(
        sumw.reshape([len(axis.edges) + 1 for axis in axes], order="F"),
        sumw2,
        axes,
        stored_as,
        FillRecord(entries, *totals[:2].tolist()),
        name=name,
        title=str(h.GetTitle()),
        quantity=str(spare[0].GetTitle()) if spare else "",
        not_events=_average(h.TestBits(_IS_AVERAGE)),
    )


def _pyroot_array(array: Any, item: Callable[[int], float], count: int, stored_as: str) -> Numbers:
    """A copy of a TArray, whose owner may be gone before the cells are used."""
    if not count or stored_as == "int8":  # PyROOT takes an array of char for text
        return np.fromiter(map(item, range(count)), float, count)
    return np.frombuffer(array.GetArray(), stored_as, count).copy()


def _parse_class(classname: str) -> tuple[int, str]:
    if match := re.fullmatch("TH([123])([CSILFD])", classname):
        return int(match[1]), _STORAGE[match[2]]
    raise InputTypeError(refusal(classname))


def uproot_axis(axis: Any) -> RootAxis:
    """Read a TAxis from uproot."""
    members = axis.members
    bins, variable = members["fNbins"], members.get("fXbins")
    if variable is not None and len(variable) == bins + 1:
        edges = np.asarray(variable[:], dtype=float)
    else:
        edges = np.linspace(members["fXmin"], members["fXmax"], bins + 1)
    named = axis.bases[0].members
    stored = members.get("fLabels")
    return RootAxis(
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


def pyroot_axis(axis: Any) -> RootAxis:
    """Read a TAxis from PyROOT."""
    bins = axis.GetNbins()
    numbers = range(1, bins + 1)
    if (variable := axis.GetXbins()).GetSize():
        edges = _pyroot_array(variable, variable.At, bins + 1, "float64")
    else:
        edges = np.linspace(axis.GetXmin(), axis.GetXmax(), bins + 1)
    labels = (
        {number: str(axis.GetBinLabel(number)) for number in numbers} if axis.GetLabels() else {}
    )
    return RootAxis(
        edges,
        {number: label for number, label in labels.items() if label},
        str(axis.GetName()),
        str(axis.GetTitle()),
        bool(axis.CanExtend()),
    )


def root_histogram(
    sumw: Numbers,
    flat_sumw2: Numbers | None,
    stored: list[RootAxis],
    stored_as: str,
    record: FillRecord | None = None,
    **fields: Any,
) -> RawHistogram:
    """The cells of ROOT's arrays, with any further `fields` of `RawHistogram`."""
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
        options: dict[str, Any] = {"underflow": True, "overflow": True, "name": own_name(axis.name)}
        if not (labels and all(labels) and (grew or not spare)):
            axes.append(ordered_axis(axis.edges, axis.title, **options))
            notes += [_SOME_LABELS] * bool(labels)
            continue
        # A fill with an unknown label extends the axis or, failing that, lands in a flow bin.
        grows = axis.extends or not sumw.take([0, -1], dimension).any()
        axes.append(category_axis(labels, axis.title, grows=grows, **options))
        if grew:
            sumw = np.delete(sumw, spare, dimension)
            sumw2 = None if sumw2 is None else np.delete(sumw2, spare, dimension)
            template = "Empty bins without a label were left out: {spare} of {bins}."
            notes.append(Note("spare-bins", Severity.DETAIL, template, spare=len(spare), bins=bins))
    names = tuple((axis.name, axis.title, xyz) for axis, xyz in zip(stored, "xyz", strict=False))
    return RawHistogram(
        sumw, sumw2, tuple(axes), names, stored_as, record, notes=tuple(notes), **fields
    )


def is_root_stack(h: object) -> bool:
    """Whether `h` is a THStack."""
    return class_name(h) == "THStack"


def stack_members(h: Any) -> list[Any]:
    """The histograms of a THStack, from the bottom up."""
    if members := list((h.member("fHists") if is_uproot(h) else h.GetHists()) or ()):
        return members
    raise InputError("The THStack is empty. Add histograms to it.")


def sum_of_stack(members: list[RawHistogram], stack: Any) -> RawHistogram:
    """The sum of the members of `stack`, as ROOT's Add would give it."""
    first = members[0]
    for other in members[1:]:
        try:
            first, _ = on_same_bins(first, other, SideNames("", ""))
        except InputError:
            raise InputError(
                f"{first.name!r} and {other.name!r} in the THStack have different bins, so it has "
                "no sum. Test them one by one."
            ) from None
    members = [on_same_bins(first, x, SideNames("", ""))[1] for x in members]
    records = [x.record for x in members if x.record is not None]
    weighted = any(x.squares is not None for x in members)
    return replace(
        first,
        values=np.sum([x.sumw for x in members], axis=0),
        squares=np.sum([x.variances for x in members], axis=0) if weighted else None,
        record=FillRecord(*np.sum(records, axis=0).tolist()) if records else None,
        stored_as="float32" if any(x.stored_as == "float32" for x in members) else "float64",
        name=root_name(stack),
        not_events=next((x.not_events for x in members if x.not_events), None),
    )


def passed_and_total(h: Any) -> tuple[Any, Any] | None:
    """The two histograms of a TEfficiency; None for any other object."""
    if getattr(h, "classname", None) == "TEfficiency":
        return h.member("fPassedHistogram"), h.member("fTotalHistogram")
    if hasattr(h, "GetPassedHistogram"):
        return h.GetPassedHistogram(), h.GetTotalHistogram()
    return None


def is_combine_shape(h: Any) -> bool:
    """Whether `h` has the title that Combine gives to a shape, and was set bin by bin.

    An object that is read from a file no longer knows its directory, which would say more.
    """
    if class_name(h) != "TH1F":
        return False
    name, title = _name_and_title(h)
    if name.startswith("total") and _TOTAL.fullmatch(title):
        return True
    if not (title.startswith(name) and _IN_CHANNEL.fullmatch(title, len(name))):
        return False
    raw = _read_th1(h)  # "ttbar in SR" could be anyone's title, so Combine's bins must be there too
    bins = len(raw.axes[0]) - 2
    numbered = (raw.axes[0].edges or ())[1:-1] == tuple(range(bins + 1))
    return numbered and raw.record is not None and raw.record.entries == bins


def read_combine_shape(h: Any, *, fitted: bool | None = None) -> RawHistogram:
    """The cells of a shape. `fitted` is whether it is post-fit, if that is known."""
    raw = replace(_read_th1(h), not_events=_NOT_EVENTS)
    if fitted is False:
        return raw
    subject = (
        "It is a post-fit shape, which was"
        if fitted
        else "Unless it is from Combine's shapes_prefit, it was"
    )
    note = Note("fitted-expectation", Severity.DOUBT, _FITTED, subject=subject)
    # Post-fit errors come from the data, so they are no second reason for doubt.
    return replace(
        raw, notes=(note,), squares=np.zeros(raw.values.shape) if fitted else raw.squares
    )


def _read_th1(h: Any) -> RawHistogram:
    return read_uproot(h) if is_uproot(h) else read_pyroot(h)
