"""A comparison of two files as text, worst first."""

from __future__ import annotations

from collections.abc import Callable

from histgof.display.text import WIDTH, format_number, format_pvalue, printable, wrap
from histgof.files.entry import Entry
from histgof.files.run import Run
from histgof.notes import Text

OUTCOMES = {
    "compatible": "Passed",
    "rejected": "Failed",
    "incomplete": "Incomplete",
    "untestable": "Nothing to test",
}
_CORRECTIONS = {"holm": "Holm's correction", "bh": "Benjamini and Hochberg's correction"}
_HEADINGS = ("name", "verdict", "statistic/ndf", "p-value", "adjusted")
_MOST_PASSING = 20


def render(run: Run, *, every: bool, reword: Callable[[str], str] = str) -> str:
    """The tests, the objects without one by reason, and the verdict.

    Unless `every`, long lists of objects that do not fail are cut short.
    """
    tested = [entry for entry in run.entries if not entry.reason]
    groups: dict[str, list[Entry]] = {}
    for entry in run.entries:
        if entry.reason:
            verdict = verdict_of(entry).capitalize()
            heading = Text("{verdict}. {reason}", verdict=verdict, reason=entry.reason)
            groups.setdefault(heading, []).append(entry)

    blocks = [f"A: {printable(run.a)}\nB: {printable(run.b)}"]
    if tested:
        shown, more = _abridged(tested, every)
        blocks.append("\n".join([*_table(shown), *more]))
    for heading, entries in groups.items():
        shown, more = _abridged(entries, every)
        names = (f"  {printable(entry.name)}" for entry in shown)
        blocks.append("\n".join([wrap(reword(heading)), *names, *more]))
    counts = ", ".join(f"{count} {verdict}" for verdict, count in run.counts.items())
    blocks.append(wrap(f"{OUTCOMES[run.verdict]}: {counts}. {explanation(run)}"))
    return "\n\n".join(blocks)


def verdict_of(entry: Entry) -> str:
    """The verdict, with what qualifies it."""
    if entry.verdict in ("missing", "mismatched") and not entry.fails:
        return f"{entry.verdict}, but allowed"
    return entry.verdict


def is_doubtful(entry: Entry) -> bool:
    """Whether the p-value breaks a validity rule."""
    return entry.result is not None and entry.result.status == "doubtful"


def explanation(run: Run) -> str:
    """What the verdict rests on."""
    sentences = []
    if tests := sum(not entry.reason for entry in run.entries):
        sentences.append(
            f"The level is alpha = {run.alpha:g} after {_CORRECTIONS[run.correction]} "
            f"over {tests} test{'s' * (tests > 1)}."
        )
    if doubtful := sum(map(is_doubtful, run.entries)):
        sentences.append(f"Doubtful p-values, marked ?: {doubtful}.")
    for verdict in ("missing", "mismatched"):
        if any(entry.fails and entry.verdict == verdict for entry in run.entries):
            sentences.append(f"What is {verdict} fails the run, unless --allow-{verdict} is given.")
    return " ".join(sentences)


def statistic_of(entry: Entry) -> str:
    """The statistic over its degrees of freedom."""
    result = entry.result
    return f"{format_number(result.statistic, 4)}/{format_number(result.ndf, 3)}" if result else ""


def _abridged(entries: list[Entry], every: bool) -> tuple[list[Entry], list[str]]:
    failing = [entry for entry in entries if entry.fails]
    passing = [entry for entry in entries if not entry.fails]
    if every or len(passing) <= _MOST_PASSING + 1:
        return entries, []
    more = f"  and {len(passing) - _MOST_PASSING} more, which --all lists"
    return failing + passing[:_MOST_PASSING], [more]


def _table(entries: list[Entry]) -> list[str]:
    rows = [_HEADINGS, *map(_cells, entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    room = min(widths[0], WIDTH - sum(width + 2 for width in widths[1:]))
    lines = []
    for name, verdict, *numbers in rows:
        first = name.ljust(room) if len(name) <= room else f"{name}\n{'':{room}}"
        rest = map(str.rjust, numbers, widths[2:])
        lines.append("  ".join([first, verdict.ljust(widths[1]), *rest]))
    return lines


def _cells(entry: Entry) -> tuple[str, str, str, str, str]:
    return (
        printable(entry.name),
        entry.verdict + "?" * is_doubtful(entry),
        statistic_of(entry),
        format_pvalue(entry.log10_pvalue),
        format_pvalue(entry.log10_adjusted_pvalue),
    )
