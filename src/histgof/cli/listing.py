"""A table of many results in 80 columns, with their notes numbered below it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from histgof.cli.terminal import wrap
from histgof.display.summary import of_result
from histgof.display.text import NO_VALUE, WIDTH, printable
from histgof.result import Result

_NUMERIC = ("statistic", "ndf", "p-value", "heuristic p")
_HEADINGS = ("method", *_NUMERIC, "status")
_GAP = "  "


@dataclass(frozen=True)
class Line:
    """One result, or one object that has none. `mark` goes before its name."""

    name: str
    result: Result | None
    notes: tuple[str, ...]
    mark: str = ""


def listing(lines: Sequence[Line]) -> str:
    """The table and its notes. A name that is too long for its column gets a line of its own."""
    notes = dict.fromkeys(note for line in lines for note in line.notes)
    numbers = {note: number for number, note in enumerate(notes, 1)}
    rows = [("  name", _HEADINGS, "notes" if notes else "")]
    for line in lines:
        cited = ",".join(str(number) for number in sorted({numbers[n] for n in line.notes}))
        rows.append((f"{line.mark:1} {printable(line.name)}", _cells(line.result), cited))
    widths = [max(len(cells[i]) for _, cells, _ in rows) for i in range(len(_HEADINGS))]
    rests = [_GAP.join(["", *map(_aligned, _HEADINGS, cells, widths), n]) for _, cells, n in rows]
    longest = max(len(name) for name, _, _ in rows)
    room = max(min(longest, WIDTH - max(map(len, rests))), len("  name"))
    table = [
        (name.ljust(room) if len(name) <= room else f"{name}\n{'':{room}}") + rest.rstrip()
        for (name, _, _), rest in zip(rows, rests, strict=True)
    ]
    footnotes = [wrap(note, f"{number}. ") for note, number in numbers.items()]
    return "\n".join([*table, *(["", "Notes", *footnotes] if notes else [])])


def _aligned(heading: str, cell: str, width: int) -> str:
    return cell.rjust(width) if heading in _NUMERIC else cell.ljust(width)


def _cells(result: Result | None) -> tuple[str, ...]:
    if result is None:
        return (NO_VALUE,) * (len(_HEADINGS) - 1) + ("untestable",)
    if result.data.batch_shape:
        return (printable(result.method), *(NO_VALUE,) * len(_NUMERIC), "batch")
    columns = {column.heading: column.cells for column in of_result(result).columns}
    cells = {heading: cells[0] for heading, cells in columns.items()}
    cells["heuristic p"] = columns["p-value"][-1]
    return tuple(printable(cells[heading]) for heading in _HEADINGS)
