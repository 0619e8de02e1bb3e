"""The shapes in Combine's fitDiagnostics file, whose errors are systematic uncertainties."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from histgof.adapters.binning.cells import Cells
from histgof.adapters.histograms.from_root import class_name, is_uproot, read_pyroot, read_uproot
from histgof.notes import Note, Severity, Text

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


def is_combine_shape(h: Any) -> bool:
    """Whether `h` has the title that Combine gives to a shape, and was set bin by bin.

    An object that is read from a file no longer knows its directory, which would say more.
    """
    if class_name(h) != "TH1F":
        return False
    name, title = (
        map(h.member, ("fName", "fTitle")) if is_uproot(h) else (h.GetName(), h.GetTitle())
    )
    if name.startswith("total") and _TOTAL.fullmatch(title):
        return True
    if not re.fullmatch(rf"{re.escape(name)} in \S+", title):
        return False
    cells = _read(h)  # "ttbar in SR" could be anyone's title, so Combine's bins must be there too
    bins = len(cells.axes[0]) - 2
    numbered = (cells.axes[0].edges or ())[1:-1] == tuple(range(bins + 1))
    return numbered and cells.record is not None and cells.record.entries == bins


def read_combine_shape(h: Any, *, fitted: bool | None = None) -> Cells:
    """The cells of a shape. `fitted` is whether it is post-fit, if that is known."""
    cells = replace(_read(h), not_events=_NOT_EVENTS)
    if fitted is False:
        return cells
    subject = (
        "It is a post-fit shape, which was"
        if fitted
        else "Unless it is from Combine's shapes_prefit, it was"
    )
    note = Note("fitted-expectation", Severity.DOUBT, _FITTED, subject=subject)
    # Post-fit errors come from the data, so they are no second reason for doubt.
    return replace(
        cells, notes=(note,), squares=np.zeros(cells.values.shape) if fitted else cells.squares
    )


def _read(h: Any) -> Cells:
    return read_uproot(h) if is_uproot(h) else read_pyroot(h)
