"""A run over files as one HTML page. The browser draws a plot when it is asked for."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from histgof._util.paths import check_destination, new_file
from histgof.display.labels import readable
from histgof.display.text import format_number, format_pvalue
from histgof.files.entry import Entry, Run
from histgof.files.report.plot_data import plot_of_pair, plot_of_result
from histgof.files.report.report import (
    OUTCOMES,
    Report,
    Spell,
    flow_evidence,
    is_allowed,
    is_doubtful,
    statistic_of,
)
from histgof.notes import Note, Text, as_note, as_text
from histgof.result import summary

_REPORT_START = b'<!doctype html>\n<html lang="en" data-generator="histgof">'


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


def check_page(path: Path, *, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse to replace an input or, without `overwrite`, anything but an earlier report."""
    check_destination(path, overwrite=overwrite or _is_report(path), inputs=inputs)


def write_page(
    path: Path, run: Run, report: Report, details: Iterable[PageDetails], *, overwrite: bool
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
        new_file(path, overwrite=overwrite or _is_report(path)) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        stream.writelines(pieces)


def _is_report(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(len(_REPORT_START)) == _REPORT_START
    except OSError:
        return False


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
