"""ROOT's TEfficiency, through uproot or PyROOT."""

from __future__ import annotations

from typing import Any


def passed_and_total(h: Any) -> tuple[Any, Any] | None:
    """The two histograms of a TEfficiency; None for any other object."""
    if getattr(h, "classname", None) == "TEfficiency":
        return h.member("fPassedHistogram"), h.member("fTotalHistogram")
    if hasattr(h, "GetPassedHistogram"):
        return h.GetPassedHistogram(), h.GetTotalHistogram()
    return None
