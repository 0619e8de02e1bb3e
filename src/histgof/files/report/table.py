"""Many results in a table for the terminal, with a name at the start of each row."""

from __future__ import annotations

import sys
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from histgof.display.tables import render_text
from histgof.display.text import NO_VALUE, WIDTH, printable, wrap
from histgof.files.report.report import Spell
from histgof.notes import as_text
from histgof.result.result import Result, Results
from histgof.result.sentences import ALPHA
from histgof.result.summary import USUAL_P, figures, of_result, of_results, printed_notes

_NUMERIC = ("statistic", "ndf", "p-value", "sigma", USUAL_P)
_HEADINGS = ("method", *_NUMERIC, "status")
_DISPENSABLE = ("statistic", "ndf", "sigma")  # in the order in which a narrow table drops them
_GAP = "  "
INDENT = "    "


class TableRow(NamedTuple):
    """A name, the other cells by their headings, and sentences that are printed under the row."""

    name: str
    cells: Mapping[str, str]
    remarks: Sequence[str] = ()


def table(
    heading: str,
    rows: Sequence[TableRow],
    *,
    numeric: Container[str],
    width: int = WIDTH,
    dispensable: Sequence[str] = (),
) -> list[str]:
    """The lines of the table. A name that is too long for its column gets a line of its own."""
    rows = [TableRow(heading, {name: name for name in rows[0].cells}), *rows]
    widths = {name: max(len(row.cells[name]) for row in rows) for name in rows[0].cells}

    def rest(row: TableRow) -> str:
        aligned = (
            (str.rjust if name in numeric else str.ljust)(row.cells[name], size)
            for name, size in widths.items()
        )
        return _GAP.join(["", *aligned]).rstrip()

    for name in (*dispensable, ""):
        rests = [*map(rest, rows)]
        if (free := width - max(map(len, rests))) >= len(heading):
            break
        widths.pop(name, None)
    room = max(min(max(len(row.name) for row in rows), free), len(heading))
    lines = []
    for (name, _, remarks), cells in zip(rows, rests, strict=True):
        lines.append((name.ljust(room) if len(name) <= room else f"{name}\n{'':{room}}") + cells)
        lines += [wrap(remark, INDENT) for remark in remarks if remark]
    return lines


class ResultRow(NamedTuple):
    """What a table shows of one result. It holds only text, so thousands take little memory."""

    name: str
    cells: tuple[str, ...]
    notes: tuple[str, ...]
    mark: str = ""  # printed before the name
    remarks: tuple[str, ...] = ()

    @staticmethod
    def of(name: str, result: Result | None, reason: str = "", spell: Spell = str) -> ResultRow:
        """The row of a result, or of an object that has none for the given reason."""
        notes = filter(None, (reason, *printed_notes(result.notes if result else ())))
        spelled = (sys.intern(str(as_text(note).spelled(spell))) for note in notes)
        return ResultRow(name, _cells(result), tuple(spelled))

    def marked(self, mark: str, *remarks: str) -> ResultRow:
        """The same row, with a mark before it and remarks under it."""
        return self._replace(mark=mark, remarks=remarks)


def with_numbered_notes(rows: Sequence[ResultRow], width: int = WIDTH) -> str:
    """The table of these results, and their notes below it."""
    notes = dict.fromkeys(note for row in rows for note in row.notes)
    numbers = {note: number for number, note in enumerate(notes, 1)}
    shown = []
    for at, row in enumerate(rows):
        name = "" if at > 0 and rows[at - 1].name == row.name else printable(row.name)
        cited = ",".join(map(str, sorted({numbers[note] for note in row.notes})))
        cells = dict(zip(_HEADINGS, row.cells, strict=True)) | ({"notes": cited} if notes else {})
        shown.append(TableRow(f"{row.mark:1} {name}", cells, row.remarks))
    lines = table("  name", shown, numeric=_NUMERIC, width=width, dispensable=_DISPENSABLE)
    footnotes = [wrap(note, f"{number}. ") for note, number in numbers.items()]
    return "\n".join([*lines, *(["", "Notes", *footnotes] if notes else [])])


def in_full(results: Result | Results, spell: Spell, alpha: float = ALPHA) -> str:
    """The whole summary of one result, or of several methods."""
    if isinstance(results, Result):
        return render_text(of_result(results, alpha), spell)
    return render_text(of_results(results, results.skipped, alpha), spell)


def _cells(result: Result | None) -> tuple[str, ...]:
    if result is None:
        return (NO_VALUE,) * (len(_HEADINGS) - 1) + ("untestable",)
    if result.data.batch_shape:
        return (printable(result.method), *(NO_VALUE,) * len(_NUMERIC), "batch")
    cells = figures(result)
    return tuple(printable(cells[heading]) for heading in _HEADINGS)
