"""A run over files as one HTML page, with the numbers from which the browser draws each object."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof.adapters.axes import edge_array, ordered_axis
from histgof.adapters.raw import ObjectKind, RawHistogram
from histgof.binned import Axis
from histgof.display.labels import readable
from histgof.display.text import format_number, format_pvalue
from histgof.files.entry import Entry, Run
from histgof.files.merging import group_starts, merged
from histgof.files.report.report import (
    OUTCOMES,
    Report,
    Spell,
    flow_evidence,
    is_allowed,
    is_doubtful,
    statistic_of,
)
from histgof.inference.bin_by_bin import measurement
from histgof.notes import Note, Text, as_note, as_text
from histgof.result import Result, summary
from histgof.result.sentences import notable_window
from histgof.storage.destination import Destination

_MOST_POINTS, _MOST_CELLS = 1000, 25_000  # in a spectrum, and in a map
_INFINITE_PULL = 99


class PageDetails(NamedTuple):
    """The part of an object's row that comes from its bins and its result."""

    facts: list[tuple[str, str]]
    notes: list[Note]
    plot: str | None


def details_of(entry: Entry) -> PageDetails:
    """What the page needs before the entry's arrays are dropped."""
    result = entry.result if entry._figures.tested else None
    facts = []
    if result:
        facts.append(("Test", f"{result.method}, on {result.hypothesis}"))
        facts.append((f"p of the {summary.USUAL}", summary.figures(result)[summary.USUAL_P]))
    notes = summary.printed_notes(entry.result.notes if entry.result else ())
    shown = [as_note(note) for note in notes if note != entry.reason]
    if entry._sides:
        return PageDetails(facts, shown, plot_of_pair(*entry._sides, result))
    return PageDetails(facts, shown, plot_of_result(entry.result) if entry.result else None)


def write_page(
    destination: Destination, run: Run, report: Report, details: Iterable[PageDetails]
) -> None:
    """Write the page row by row, given the details of each entry in turn."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("histgof.files", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pieces = environment.get_template("page.html").generate(
        run=run,
        outcome=OUTCOMES[run.verdict],
        headline=report.headline(run) or OUTCOMES[run.verdict],
        summary=report.qualifications(run),
        rows=(_row(*both, report.spell) for both in zip(run.entries, details, strict=True)),
    )
    with (
        destination.creating() as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        stream.writelines(pieces)


def _row(entry: Entry, details: PageDetails, spell: Spell) -> dict[str, Any]:
    figures, doubtful = entry._figures, is_doubtful(entry)
    p = format_pvalue(entry.log10_pvalue)
    adjusted = format_pvalue(entry.log10_adjusted_pvalue, sigmas=False)
    verdict = entry.verdict + ", but allowed" * is_allowed(entry)
    facts = [("Verdict", verdict + ", doubtful" * doubtful)]
    if figures.tested:
        facts += [("p-value", p), ("Adjusted", adjusted), ("Statistic/ndf", statistic_of(entry))]
    if not math.isnan(figures.ratio):
        how = "given" if figures.tests_rate else "not tested"
        facts.append((f"A/B ({how})", format_number(figures.ratio, 4)))

    findings = [figures.discrepancy] if entry.verdict == "rejected" else []
    if entry.flow_differs:
        template = "The flow bins differ: {evidence}. The test leaves them out without `flow=True`."
        findings.append(Text(template, evidence=flow_evidence(entry)))
    findings += [entry.reason, figures.doubt or ""]
    notes = [n for n in details.notes if not (figures.doubt and n.code == figures.doubt.code)]
    return {
        "name": entry.name,
        "title": readable(entry.title),
        "type": entry.classname,
        "verdict": entry.verdict,
        "doubtful": doubtful,
        "flowDiffers": entry.flow_differs,
        "p": p,
        "adjusted": adjusted,
        "logp": _sortable(entry.log10_pvalue),
        "logAdjusted": _sortable(entry.log10_adjusted_pvalue),
        "facts": facts + details.facts,
        "findings": [as_text(sentence).spelled(spell) for sentence in findings if sentence],
        "notes": [note.spelled(spell) for note in notes],
        "plot": details.plot,
    }


def _sortable(log10_pvalue: float) -> float | None:
    return None if math.isnan(log10_pvalue) else max(log10_pvalue, -sys.float_info.max)


def plot_of_pair(a: RawHistogram, b: RawHistogram, result: Result | None) -> str:
    """An object of two files, on the same bins."""
    return _plot_data(a.kind, a.axes, a.sums, b.sums, result)


def plot_of_result(result: Result) -> str:
    """A histogram and its expectation. Nothing is drawn in masked bins."""
    data, errors = result.data, result.expected_errors
    observed = np.array([data.sumw, data.sumw2])
    if data.mask is not None:
        observed[:, data.mask] = np.nan
    expected = np.array([result.expected, 0 * result.expected if errors is None else errors**2])
    axes = data.axes or (ordered_axis(np.arange(data.sumw.size + 1.0)),)
    tested = None if result.status == "untestable" else result
    return _plot_data(ObjectKind.HISTOGRAM, axes, observed, expected, tested)


@np.errstate(all="ignore")
def _plot_data(
    kind: ObjectKind, axes: tuple[Axis, ...], a: Floats, b: Floats, result: Result | None
) -> str:
    """JSON, which the page keeps as text, so that the browser parses only what it shows."""
    window = notable_window(result) if result and len(axes) <= 3 else None
    if len(axes) > 3:
        axes = (ordered_axis(np.arange(a[0].size + 1.0), "Bin number"),)
    a, b = (sums.reshape(-1, *map(len, axes)) for sums in (a, b))
    starts = group_starts(axes, _MOST_POINTS if len(axes) == 1 else _MOST_CELLS)
    edges = [*map(_drawn_edges, axes)]
    scale = float(result.estimates.get("ratio", 1.0)) if result else 1.0
    counts = kind is ObjectKind.HISTOGRAM and np.array_equal(a[0], a[1], equal_nan=True)
    plot: dict[str, Any] = {
        "axes": [*map(_axis, axes, edges, starts)],
        "quantity": "Events" if counts else kind.value,
        "contents": kind is ObjectKind.HISTOGRAM,
        "bLabel": "B" if math.isclose(scale, 1) else f"B × {format_number(scale, 4)}",
        "merged": math.prod(map(len, starts)) < a[0].size,
        "a": _series(kind, a, starts, 1.0),
        "b": _series(kind, b, starts, scale),
    }
    if result:
        pulls = result.residuals.reshape(a.shape[1:])
        high, low = (merged(extreme, pulls, starts) for extreme in (np.fmax, np.fmin))
        largest = np.where(high >= -low, high, low)
        infinite = np.copysign(_INFINITE_PULL, largest)
        plot["pulls"] = _rounded(np.where(np.isinf(largest), infinite, largest), 3)
    if window:
        plot["window"] = [
            _rounded(np.clip(covered, drawn.min(), drawn.max()), 12)
            for covered, drawn in zip(window.edges, edges, strict=True)
        ]
    return json.dumps(plot, separators=(",", ":"), allow_nan=False)


def _series(kind: ObjectKind, sums: Floats, starts: list[Indices], scale: float) -> dict[str, Any]:
    sums = merged(np.add, sums, starts)
    if kind is ObjectKind.HISTOGRAM:
        values, errors = scale * sums[0], abs(scale) * np.sqrt(sums[1])
        low, high, digits = values - errors, values + errors, 5
    else:
        measured = measurement(kind, sums)
        # A mean can be far larger than its changes from bin to bin.
        values, (low, high), digits = measured.value, measured.interval, 10
    series = {"values": values} | ({"low": low, "high": high} if len(starts) == 1 else {})
    return {part: _rounded(numbers, digits) for part, numbers in series.items()}


def _drawn_edges(axis: Axis) -> Floats:
    """Finite edges: a category is one unit wide, and a flow bin as wide as the average bin."""
    if not axis.ordered:
        return np.arange(len(axis) + 1.0)
    edges = edge_array(axis)
    finite = edges[np.isfinite(edges)]
    width = np.ptp(finite) / max(len(finite) - 1, 1) or 1.0
    return np.clip(edges, finite.min() - width, finite.max() + width)


def _axis(axis: Axis, edges: Floats, starts: Indices) -> dict[str, Any]:
    drawn = {"title": readable(axis.title), "edges": _rounded(edges[[*starts, -1]], 12)}
    if labels := axis.labels:
        return drawn | {"labels": [readable(labels[start]) for start in starts]}
    ends = " (the end bins are underflow and overflow)" * axis.overflow
    return drawn | {"title": readable(axis.title) + ends}


def _rounded(values: Floats, digits: int) -> list[float | None]:
    # Rounding can itself overflow, so it comes before the check.
    rounded = (x and float(f"{x:.{digits}g}") for x in values.ravel().tolist())
    return [(x or 0) if math.isfinite(x) else None for x in rounded]
