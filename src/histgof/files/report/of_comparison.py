"""The report of two files: the answer, the objects worst first, and what the verdict leaves out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import median

from histgof._util.phrases import counted
from histgof.display.text import format_number, format_pvalue, printable, wrap
from histgof.files.entry import Entry, Run
from histgof.files.report.report import (
    OUTCOMES,
    Report,
    Spell,
    flow_evidence,
    is_allowed,
    is_doubtful,
    statistic_of,
)
from histgof.files.report.table import INDENT, TableRow, table
from histgof.notes import Text, as_text
from histgof.stats.shared_events import TOO_ALIKE

_NUMERIC = ("statistic/ndf", "p-value", "adjusted", "A/B")
_SECTIONS = {
    "unreadable": "Unreadable",
    "mismatched": "Mismatched",
    "missing": "Not in both files",
    "untestable": "Not tested",
}
_ONLY_COUNTED = {"identical": "Identical", "ignored": "Ignored"}
_MOST_LISTED = 20
_MOST_WITH_ONE_REASON = 5


@dataclass(frozen=True, kw_only=True)
class ComparisonReport(Report):
    """Unless `every` is set, long lists of objects that do not fail are cut short."""

    every: bool = False

    def headline(self, run: Run) -> str:
        """The answer, in one sentence."""
        counts = Counter(run.counts)
        differing = counts["rejected"] + counts["mismatched"] + counts["missing"]
        compared = differing + counts["compatible"] + counts["identical"]
        untested = counts["untestable"] + counts["unreadable"]
        if not compared:
            return "Nothing in these files could be compared."
        objects = counted(compared, "object")
        answer = "The files differ in" if differing else "No difference was found in"
        answer += f" {differing} of" * (0 < differing < compared)
        gaps = [f"{untested} more could not be tested"] * bool(untested)
        if flows := sum(entry.flow_differs for entry in run.entries):
            gaps.append(f"the flow bins of {flows} differ")
        if doubtful := sum(map(is_doubtful, run.entries)):
            gaps.append(f"the result is doubtful for {doubtful}")
        return "; ".join([f"{answer} {objects}", *gaps]) + "."

    def blocks(self, run: Run, summary_of: object = None) -> list[str]:
        """The table of what was tested, then a section for each thing that needs a sentence."""
        every, spell = self.every, self.spell
        blocks = [
            [wrap(self.headline(run)), f"A: {printable(run.a)}", f"B: {printable(run.b)}"],
            _table(
                [e for e in run.entries if e.verdict in ("rejected", "compatible")], every, spell
            ),
        ]
        sections: dict[str, list[tuple[Entry, str]]] = {}
        for heading, entry, why in _remarks(
            run.entries, _SECTIONS | (_ONLY_COUNTED if every else {})
        ):
            sections.setdefault(heading, []).append((entry, as_text(why).spelled(spell)))
        blocks += [[f"{head}:", *_grouped(items, every, spell)] for head, items in sections.items()]
        blocks.append([wrap(" ".join([_tally(run), *self.qualifications(run)]))])
        return ["\n".join(block) for block in blocks if block]

    def failure(self, run: Run, *, has_outputs: bool) -> str:
        """Nothing could be compared, or something could not be read."""
        if run.verdict == "untestable":
            return "There is nothing to test."
        if run.verdict == "incomplete" and "unreadable" in run.counts:
            return "Some objects could not be read. Mend the files, or --ignore those objects."
        return ""

    def _scope(self, run: Run) -> list[str]:
        tested = [entry for entry in run.entries if entry._figures.tested]
        return [*_rates(tested), _flow_bins(run), _shared_events(run, tested)]


def _tally(run: Run) -> str:
    """Such as "Passed: 20 compatible (2 doubtful), 3 untestable."."""
    doubtful = Counter(entry.verdict for entry in run.entries if is_doubtful(entry))
    counts = (
        f"{count} {verdict}" + f" ({doubtful[verdict]} doubtful)" * (verdict in doubtful)
        for verdict, count in run.counts.items()
    )
    return f"{OUTCOMES[run.verdict]}: {', '.join(counts)}."


def _rates(tested: list[Entry]) -> list[str]:
    histograms = [entry._figures for entry in tested if not math.isnan(entry._figures.ratio)]
    given = [figures.ratio for figures in histograms if figures.tests_rate]
    fitted = [figures.ratio for figures in histograms if not figures.tests_rate]
    sentences = []
    if given:
        which = f" in {counted(len(given), 'histogram')}" * bool(fitted)
        sentences.append(f"Rates were compared as well as shapes{which}, at A/B = {_span(given)}.")
    if fitted:
        template = (
            "{opening} shapes were compared, not rates: the scale A/B is {scale}. "
            "Give `ratio=1` to test for equal rates."
        )
        opening = "In the others only" if given else "Only"
        sentences.append(Text(template, opening=opening, scale=_span(fitted)))
    return sentences


def _span(ratios: list[float]) -> str:
    low, middle, high = (format_number(f(ratios), 3) for f in (min, median, max))
    if low == high:
        return low
    return f"{low} to {high}" + f" (median {middle})" * (len(ratios) > 2)


def _flow_bins(run: Run) -> str:
    if not (differing := [entry for entry in run.entries if entry.flow_differs]):
        return ""
    worst = min(differing, key=lambda entry: entry.log10_flow_pvalue)
    return Text(
        "The flow bins differ in {name}{others}: {evidence}. The tests leave them out without "
        "`flow=True`.",
        name=worst.name,
        evidence=flow_evidence(worst),
        others=f" (and in {len(differing) - 1} more)" * (len(differing) > 1),
    )


def _shared_events(run: Run, tested: list[Entry]) -> str:
    doubts = [entry._figures.doubt for entry in tested]
    if any(doubt and doubt.code == TOO_ALIKE.code for doubt in doubts):
        clue = "The files seem to share events"
    elif {"identical", "compatible"} <= run.counts.keys():
        clue = "Some objects are identical, so the files may share events"
    else:
        return ""
    return (
        f"{clue}, as runs with the same seed do. The p-values are then too large, and miss any "
        "change that is smaller than the statistical errors."
    )


def _remarks(
    entries: Iterable[Entry], headings: dict[str, str]
) -> Iterator[tuple[str, Entry, str]]:
    """Whatever needs a sentence, each with the heading of its section."""
    for entry in entries:
        if heading := headings.get(entry.verdict):
            yield heading + ", but allowed" * is_allowed(entry), entry, entry.reason
        if entry.flow_differs:
            yield "Flow bins that differ", entry, f"{flow_evidence(entry)}."
        if doubt := entry._figures.doubt:
            yield "Doubtful p-values (?)", entry, doubt
        if rebinning := entry._figures.rebinning:
            yield "Notes", entry, rebinning


def _grouped(items: list[tuple[Entry, str]], every: bool, spell: Spell) -> list[str]:
    """Each sentence once, under the first object that it is true of."""
    groups: dict[str, list[Entry]] = {}
    for entry, sentence in items:
        groups.setdefault(sentence, []).append(entry)
    lines, listed = [], 0
    for sentence, entries in groups.items():
        room = _MOST_WITH_ONE_REASON if listed < _MOST_LISTED else 0
        if shown := entries if every else _abridged(entries, room):
            first, *others = (printable(entry.name) for entry in shown)
            lines += [f"  {first}", wrap(sentence + " The same goes for:" * bool(others), INDENT)]
            lines += [f"{INDENT}  {name}" for name in others]
            listed += len(shown)
    return lines + _more(len(items) - listed, spell)


def _abridged(entries: list[Entry], room: int) -> list[Entry]:
    """All that fail, and as many of the others as there is room for."""
    return [e for e in entries if e.fails] + [e for e in entries if not e.fails][:room]


def _more(count: int, spell: Spell) -> list[str]:
    return [Text("  and {count} more: see `entries`", count=count).spelled(spell)] * (count > 0)


def _table(entries: list[Entry], every: bool, spell: Spell) -> list[str]:
    if not entries:
        return []
    shown = entries if every else _abridged(entries, _MOST_LISTED)
    return table("name", [*map(_row, shown)], numeric=_NUMERIC) + _more(
        len(entries) - len(shown), spell
    )


def _row(entry: Entry) -> TableRow:
    cells = {
        "verdict": entry.verdict + "?" * is_doubtful(entry),
        "statistic/ndf": statistic_of(entry),
        "p-value": format_pvalue(entry.log10_pvalue),
        "adjusted": format_pvalue(entry.log10_adjusted_pvalue, sigmas=False),
        "A/B": format_number(entry._figures.ratio, 3),
    }
    remarks = [entry._figures.discrepancy] * (entry.verdict == "rejected")
    return TableRow(printable(entry.name), cells, remarks)
