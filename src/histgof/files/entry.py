"""The outcome for each object of a run over files, and the verdict of the whole run."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from histgof._util.frozen import altered
from histgof.adapters.raw import ObjectKind, RawHistogram
from histgof.inference.bin_by_bin import measurement
from histgof.notes import Note, as_note
from histgof.result import Result
from histgof.result.encoding import encode
from histgof.result.result import Results
from histgof.result.sentences import discrepancy
from histgof.result.stored import skipped_entry
from histgof.stats.corrections import rejects
from histgof.stats.shared_events import TOO_ALIKE

# Worst first.
VERDICTS = (
    "rejected",
    "unreadable",
    "mismatched",
    "missing",
    "compatible",
    "untestable",
    "identical",
    "ignored",
)
_DIFFERENCES = {"rejected", "mismatched", "missing"}
_REBINNINGS = "filled-bins", "grown-categories", "merged-for-memory"  # codes of notes
# Classes that hold no distribution, such as a version string.
_BOOKKEEPING = re.compile("TObjString|TNamed|TParameter<.*>|TProcessID|TMacro|string")


@dataclass(frozen=True, slots=True)
class Figures:
    """What the verdict and the printed table need of a result, without its arrays."""

    log10_pvalue: float = math.nan
    statistic: float = math.nan
    ndf: float = math.nan
    ratio: float = math.nan  # A/B, as fitted or as given; profiles and efficiencies have none
    tests_rate: bool = False
    discrepancy: str = ""  # what differs most, and where
    doubt: Note | None = None  # why the p-value is doubtful, if it is
    rebinning: Note | None = None  # how the tested bins differ from the stored ones, if they do
    changed: bool = False  # there is no test, though the bins are known to differ

    @property
    def tested(self) -> bool:
        """Whether there is a p-value."""
        return not math.isnan(self.log10_pvalue)


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One object of a `FileComparison`.

    Attributes
    ----------
    name, title, classname
        As in the file; in A, if both have the object.
    verdict
        "rejected", "unreadable", "mismatched", "missing", "compatible", "untestable",
        "identical" or "ignored".
    reason
        Why the verdict is neither "rejected" nor "compatible"; empty if it is.
    result
        The test, if one ran.
    log10_adjusted_pvalue
        The p-value corrected for the other tests of the run; NaN without one.
    log10_flow_pvalue, flow_differs
        Flow bins that the test left out are checked on their own. These are the p-value of that
        check (NaN if there was none), and whether it rejects after the correction.
    fails
        Whether this object keeps the run from passing.
    """

    name: str
    title: str
    classname: str
    verdict: str
    reason: str = ""
    result: Result | None = field(default=None, repr=False)
    log10_adjusted_pvalue: float = math.nan
    log10_flow_pvalue: float = field(default=math.nan, repr=False)
    flow_differs: bool = False
    fails: bool = False
    _sides: tuple[RawHistogram, RawHistogram] | None = field(
        default=None, repr=False, compare=False
    )
    _flow_defect: str = field(default="", repr=False)  # NaN in a flow bin of one side alone
    _kept_figures: Figures | None = field(default=None, repr=False, compare=False)
    _every_method: Results | None = field(default=None, repr=False, compare=False)
    _row: Any = field(default=None, repr=False, compare=False)  # what a report's table shows of it
    _alpha: float = field(default=1.0, repr=False, compare=False)  # above it, none is rejected
    _place: int = field(default=0, repr=False, compare=False)  # among the objects of the file

    @property
    def log10_pvalue(self) -> float:
        """The result's, or NaN."""
        return self._figures.log10_pvalue

    def to_dict(self, *, brief: bool = False) -> dict[str, Any]:
        """Strict JSON: these fields, and those of the result, which are null without one.

        With `brief`, the arrays of bins are left out.
        """
        test = self.result and self.result.to_dict(brief=brief)
        return (test or skipped_entry(self.name, self.reason)) | self._verdict_fields()

    def _verdict_fields(self) -> dict[str, Any]:
        adjusted, flow = self.log10_adjusted_pvalue, self.log10_flow_pvalue
        return {
            "name": self.name,
            "title": self.title,
            "classname": self.classname,
            "verdict": self.verdict,
            "reason": self.reason,
            "fails": self.fails,
            "rejected": self.verdict == "rejected",
            "adjusted_pvalue": encode(10**adjusted),
            "log10_adjusted_pvalue": encode(adjusted),
            "flow_pvalue": encode(10**flow),
            "flow_differs": self.flow_differs,
        }

    @property
    def _figures(self) -> Figures:
        return self._kept_figures or _figures_of(self.result, self._sides, self._alpha)


def with_figures(entry: Entry) -> Entry:
    """The same entry, whose figures now outlast its result."""
    return altered(entry, _kept_figures=entry._figures)


def leaves_a_gap(entry: Entry) -> bool:
    """Whether a difference could have gone unnoticed, or is known of and not tested."""
    untested = entry.verdict == "untestable" and not _BOOKKEEPING.fullmatch(entry.classname)
    return untested or entry.flow_differs or bool(entry._figures.doubt)


_NO_TEST, _CHANGED = Figures(), Figures(changed=True)


def _figures_of(
    result: Result | None, sides: tuple[RawHistogram, RawHistogram] | None, alpha: float
) -> Figures:
    if result is None or result.status == "untestable":
        changed = sides and not np.array_equal(sides[0].sums, sides[1].sums, equal_nan=True)
        return _CHANGED if changed else _NO_TEST
    notes = [*map(as_note, result.notes)]
    doubts = {note.code: note for note in notes if note.severity.casts_doubt}
    doubt = next(iter(doubts.values()), as_note("See the notes of its result."))
    if (shared := doubts.get(TOO_ALIKE.code)) and sides:
        # The note's own remedy, `shared=`, is no help with files. The size of the change is.
        template = "It agrees too well for independent samples, yet is not identical: {change}."
        doubt = Note(shared.code, shared.severity, template, change=_change_between(*sides))
    return Figures(
        log10_pvalue=result.log10_pvalue,
        statistic=result.statistic,
        ndf=result.ndf,
        ratio=result.estimates.get("ratio", math.nan),
        tests_rate=result.hypothesis == "shape and rate",
        discrepancy=discrepancy(result) if rejects(result.log10_pvalue, alpha) else "",
        doubt=doubt if result.status == "doubtful" else None,
        rebinning=next((note for note in notes if note.code in _REBINNINGS), None),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run:
    """The entries of a run, worst first. `FileComparison` describes each field."""

    a: str
    b: str
    alpha: float
    correction: str
    entries: tuple[Entry, ...]
    warnings: tuple[str, ...] = ()

    @property
    def counts(self) -> dict[str, int]:
        """How many entries have each verdict that occurs, worst first."""
        counts = Counter(entry.verdict for entry in self.entries)
        return {verdict: counts[verdict] for verdict in VERDICTS if verdict in counts}

    @property
    def verdict(self) -> str:
        """One of "compatible", "rejected", "incomplete" and "untestable".

        A run is incomplete if it fails only for what it could not establish: because an object
        is unreadable or, with `strict`, untested or doubtful.
        """
        failures = {entry.verdict for entry in self.entries if entry.fails}
        if failures & _DIFFERENCES:
            return "rejected"
        if not any(
            e._figures.tested or e.verdict in ("identical", "unreadable") for e in self.entries
        ):
            return "untestable"
        return "incomplete" if failures else "compatible"

    @property
    def passed(self) -> bool:
        """Whether something was compared, and nothing failed."""
        return self.verdict == "compatible"


@np.errstate(all="ignore")
def _change_between(a: RawHistogram, b: RawHistogram) -> str:
    """Such as "3 of 40 bins changed, by at most 0.4%"."""
    x, y = (
        side.sums[0]
        if side.kind is ObjectKind.HISTOGRAM
        else measurement(side.kind, side.sums).value
        for side in (a, b)
    )
    change = np.abs(x - y) / np.maximum(np.abs(x), np.abs(y))
    if not (changed := change[change > 0]).size:
        return "only its errors or its flow bins changed"
    return f"{changed.size} of {x.size} bins changed, by at most {100 * changed.max():.3g}%"
