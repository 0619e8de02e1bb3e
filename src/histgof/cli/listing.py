"""Results as text: one in full, or many in a table with numbered notes below it."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

from histgof.cli.terminal import flag, in_flags, line_width
from histgof.display.text import NO_VALUE, printable, render, wrap
from histgof.result import Result, Results, summary
from histgof.result.sentences import ALPHA

_NUMERIC = ("statistic", "ndf", "p-value", "sigma", summary.USUAL_P)
_HEADINGS = ("method", *_NUMERIC, "status")
_GAP = "  "
_NAME = "  name"
_INDENT = "    "


def described(found: Result | Results, alpha: float = ALPHA) -> str:
    """The whole summary of one result, or of several methods, with flags in the notes."""
    if isinstance(found, Result):
        return render(summary.of_result(found, alpha), flag)
    return render(summary.of_results(found, found.skipped, alpha), flag)


@dataclass(frozen=True, slots=True)
class Line:
    """One row of a listing. It holds only text, so that thousands take little memory."""

    name: str
    cells: tuple[str, ...]
    notes: tuple[str, ...]
    remarks: tuple[str, ...] = ()  # printed under the row
    mark: str = ""  # printed before the name

    @staticmethod
    def of(name: str, result: Result | None, reason: str = "") -> Line:
        """The row of a result, or of an object that has none for the given reason."""
        notes = filter(None, (reason, *summary.printed_notes(result.notes if result else ())))
        return Line(name, _cells(result), tuple(sys.intern(str(in_flags(x))) for x in notes))

    @property
    def status(self) -> str:
        """The cell in the column "status"."""
        return self.cells[-1]

    def marked(self, mark: str, *remarks: str) -> Line:
        """The same row, with a mark before it and remarks under it."""
        return replace(self, mark=mark, remarks=tuple(filter(None, remarks)))


def listing(lines: Sequence[Line]) -> str:
    """The table and its notes. A name that is too long for its column gets a line of its own."""
    notes = dict.fromkeys(note for line in lines for note in line.notes)
    numbers = {note: number for number, note in enumerate(notes, 1)}
    names, rows = [_NAME], [{heading: heading for heading in (*_HEADINGS, "notes")}]
    for at, line in enumerate(lines):
        repeated = at > 0 and lines[at - 1].name == line.name
        names.append(f"{line.mark:1} {'' if repeated else printable(line.name)}")
        cited = ",".join(str(number) for number in sorted({numbers[n] for n in line.notes}))
        rows.append(dict(zip(_HEADINGS, line.cells, strict=True)) | {"notes": cited})
    for dropped in ((), ("statistic",), ("statistic", "ndf"), ("statistic", "ndf", "sigma")):
        rests = _columns(rows, [h for h in rows[0] if h not in dropped and (notes or h != "notes")])
        if (free := line_width() - max(map(len, rests))) >= len(_NAME):
            break
    room = max(min(max(map(len, names)), free), len(_NAME))
    table = []
    for name, rest, remarks in zip(names, rests, [(), *(x.remarks for x in lines)], strict=True):
        table.append((name.ljust(room) if len(name) <= room else f"{name}\n{'':{room}}") + rest)
        table += [wrap(remark, _INDENT) for remark in remarks]
    footnotes = [wrap(note, f"{number}. ") for note, number in numbers.items()]
    return "\n".join([*table, *(["", "Notes", *footnotes] if notes else [])])


def _columns(rows: list[dict[str, str]], headings: list[str]) -> list[str]:
    widths = {heading: max(len(row[heading]) for row in rows) for heading in headings}
    return [
        "".join(_GAP + _aligned(h, row[h], widths[h]) for h in headings).rstrip() for row in rows
    ]


def _aligned(heading: str, cell: str, width: int) -> str:
    return cell.rjust(width) if heading in _NUMERIC else cell.ljust(width)


def _cells(result: Result | None) -> tuple[str, ...]:
    if result is None:
        return (NO_VALUE,) * (len(_HEADINGS) - 1) + ("untestable",)
    if result.data.batch_shape:
        return (printable(result.method), *(NO_VALUE,) * len(_NUMERIC), "batch")
    cells = summary.figures(result)
    return tuple(printable(cells[heading]) for heading in _HEADINGS)
