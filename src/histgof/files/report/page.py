"""A comparison of two files as one HTML page. The browser draws a plot when it is asked for."""

from __future__ import annotations

import json
import math
import sys
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters.binning.axes import without_flow
from histgof.binned import Axis
from histgof.display.text import format_number, format_pvalue
from histgof.files.contents import Contents, Kind
from histgof.files.curves import curve_of
from histgof.files.entry import Entry
from histgof.files.report.terminal import (
    OUTCOMES,
    explanation,
    is_doubtful,
    statistic_of,
    verdict_of,
)
from histgof.files.run import Run
from histgof.result import Result

_INFINITE_PULL = 99


def render(run: Run) -> str:
    """The page."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("histgof.files", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    with np.errstate(all="ignore"):
        entries = [_row(entry) for entry in run.entries]
    return environment.get_template("page.html").render(
        a=run.a,
        b=run.b,
        verdict=run.verdict,
        outcome=OUTCOMES[run.verdict],
        summary=explanation(run),
        counts=run.counts,
        entries=entries,
    )


def _row(entry: Entry) -> dict[str, Any]:
    p, adjusted = map(format_pvalue, (entry.log10_pvalue, entry.log10_adjusted_pvalue))
    facts = [("Verdict", verdict_of(entry) + ", doubtful" * is_doubtful(entry))]
    if entry.result and not entry.reason:
        facts += [
            ("p-value", p),
            ("Adjusted", adjusted),
            ("Statistic/ndf", statistic_of(entry)),
            ("Test", f"{entry.result.method}, on {entry.result.hypothesis}"),
        ]
    notes = entry.result.notes if entry.result else ()
    return {
        "name": entry.name,
        "title": entry.title,
        "type": entry.classname,
        "verdict": entry.verdict,
        "doubtful": is_doubtful(entry),
        "p": p,
        "adjusted": adjusted,
        "logp": _sortable(entry.log10_pvalue),
        "logAdjusted": _sortable(entry.log10_adjusted_pvalue),
        "facts": facts,
        "reason": entry.reason,
        "notes": [note for note in notes if note != entry.reason],
        # Text, so that the browser parses only the plots that it shows.
        "plot": entry._sides and _plot(*entry._sides, None if entry.reason else entry.result),
    }


def _sortable(log10_pvalue: float) -> float | None:
    return None if math.isnan(log10_pvalue) else max(log10_pvalue, -sys.float_info.max)


def _plot(a: Contents, b: Contents, result: Result | None) -> str:
    scale = float(result.estimates.get("ratio", 1.0)) if result else 1.0
    shown = ("values", "low", "high") if len(a.axes) == 1 else ("values",)
    plot: dict[str, Any] = {
        "axes": [_axis(axis) for axis in a.axes],
        "quantity": a.kind.value,
        "contents": a.kind is Kind.HISTOGRAM,
        "bLabel": "B" if math.isclose(scale, 1) else f"B × {format_number(scale, 4)}",
    }
    for side, curve in ("a", curve_of(a)), ("b", curve_of(b, scale)):
        # A mean can be far larger than its changes from bin to bin.
        digits = 5 if a.kind is Kind.HISTOGRAM else 9
        plot[side] = {part: _rounded(getattr(curve, part), digits) for part in shown}
    if result:
        pulls = np.nan_to_num(result.residuals, True, np.nan, _INFINITE_PULL, -_INFINITE_PULL)
        plot["pulls"] = _rounded(pulls.ravel(), 3)
    return json.dumps(plot, separators=(",", ":"), allow_nan=False)


def _axis(axis: Axis) -> dict[str, Any]:
    if axis.edges is None:
        return {"title": axis.title, "labels": axis.labels, "edges": list(range(len(axis) + 1))}
    edges = np.array(axis.edges)
    finite = edges[np.isfinite(edges)]
    width = np.ptp(finite) / len(without_flow(axis)) or 1.0
    drawn = np.clip(edges, finite.min() - width, finite.max() + width)
    ends = " (the end bins are underflow and overflow)" * axis.overflow
    return {"title": axis.title + ends, "edges": _rounded(drawn, 12)}


def _rounded(values: Floats, digits: int) -> list[float | None]:
    rounded = (float(f"{x:.{digits}g}") for x in values.tolist())  # which can itself overflow
    return [(x or 0) if math.isfinite(x) else None for x in rounded]
