"""A comparison of two files as text: the answer, the objects worst first, and the verdict."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from histgof.display.text import (
    WIDTH,
    format_number,
    format_pvalue,
    format_statistic,
    printable,
    wrap,
)
from histgof.files.entry import Entry
from histgof.files.report import conclusion
from histgof.files.report.conclusion import Spell
from histgof.files.run import Run
from histgof.notes import Text, as_text

_COLUMNS = ("name", "verdict", "statistic/ndf", "p-value", "adjusted", "A/B")
_SECTIONS = {
    "unreadable": "Unreadable",
    "mismatched": "Mismatched",
    "missing": "Not in both files",
    "untestable": "Not tested",
}
_ONLY_COUNTED = {"identical": "Identical", "ignored": "Ignored"}
_MOST_LISTED = 20
_MOST_WITH_ONE_REASON = 5
_INDENT = "    "


def render(run: Run, *, every: bool = False, spell: Spell = str) -> str:
    """The report. Unless `every`, long lists of objects that do not fail are cut short."""
    blocks = [
        [wrap(conclusion.headline(run)), f"A: {printable(run.a)}", f"B: {printable(run.b)}"],
        _table([e for e in run.entries if e.verdict in ("rejected", "compatible")], every, spell),
    ]
    sections: dict[str, list[tuple[Entry, str]]] = {}
    for heading, entry, why in _remarks(run.entries, _SECTIONS | (_ONLY_COUNTED if every else {})):
        sections.setdefault(heading, []).append((entry, as_text(why).spelled(spell)))
    blocks += [[f"{head}:", *_grouped(items, every, spell)] for head, items in sections.items()]
    blocks.append([wrap(" ".join([conclusion.tally(run), *conclusion.qualifications(run, spell)]))])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def statistic_of(entry: Entry) -> str:
    """The statistic over its degrees of freedom."""
    return f"{format_statistic(entry._figures.statistic, 4)}/{format_number(entry._figures.ndf, 3)}"


def _remarks(
    entries: Iterable[Entry], headings: dict[str, str]
) -> Iterator[tuple[str, Entry, str]]:
    """Whatever needs a sentence, each with the heading of its section."""
    for entry in entries:
        if heading := headings.get(entry.verdict):
            yield heading + ", but allowed" * conclusion.is_allowed(entry), entry, entry.reason
        if entry.flow_differs:
            yield "Flow bins that differ", entry, f"{conclusion.flow_evidence(entry)}."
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
            lines += [f"  {first}", wrap(sentence + " The same goes for:" * bool(others), _INDENT)]
            lines += [f"{_INDENT}  {name}" for name in others]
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
    rows = [_COLUMNS, *map(_cells, shown)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    room = min(widths[0], WIDTH - sum(width + 2 for width in widths[1:]))
    lines = []
    for entry, (name, verdict, *numbers) in zip([None, *shown], rows, strict=True):
        first = name.ljust(room) if len(name) <= room else f"{name}\n{'':{room}}"
        rest = map(str.rjust, numbers, widths[2:])
        lines.append("  ".join([first, verdict.ljust(widths[1]), *rest]))
        if entry and entry.verdict == "rejected" and entry._figures.discrepancy:
            lines.append(wrap(entry._figures.discrepancy, _INDENT))
    return lines + _more(len(entries) - len(shown), spell)


def _cells(entry: Entry) -> tuple[str, ...]:
    return (
        printable(entry.name),
        entry.verdict + "?" * conclusion.is_doubtful(entry),
        statistic_of(entry),
        format_pvalue(entry.log10_pvalue),
        format_pvalue(entry.log10_adjusted_pvalue, sigmas=False),
        format_number(entry._figures.ratio, 3),
    )
