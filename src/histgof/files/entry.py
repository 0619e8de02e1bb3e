"""The outcome for one object of a file comparison."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from histgof.files.contents import Contents
from histgof.result import Result
from histgof.result.stored import encode, skipped_entry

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
        Why there is no p-value; empty if there is one.
    result
        The test, if one ran.
    log10_adjusted_pvalue
        The p-value corrected for the other tests of the run; NaN without one.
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
    fails: bool = False
    _sides: tuple[Contents, Contents] | None = field(default=None, repr=False, compare=False)

    @property
    def log10_pvalue(self) -> float:
        """The result's, or NaN."""
        return math.nan if self.result is None else float(self.result.log10_pvalue)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: these fields, and those of the result, which are null without one."""
        adjusted = self.log10_adjusted_pvalue
        return (self.result.to_dict() if self.result else skipped_entry(self.name, self.reason)) | {
            "name": self.name,
            "title": self.title,
            "classname": self.classname,
            "verdict": self.verdict,
            "reason": self.reason,
            "fails": self.fails,
            "rejected": self.verdict == "rejected",
            "adjusted_pvalue": None if math.isnan(adjusted) else 10**adjusted,
            "log10_adjusted_pvalue": encode(adjusted),
        }
