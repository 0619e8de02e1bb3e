"""A table of many results in 80 columns, with their notes numbered below it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from histgof.cli.wording import in_flags
from histgof.display.text import NO_VALUE, WIDTH, printable, wrap
from histgof.result import Result
from histgof.result.summary import figures

_NUMERIC = ("statistic", "ndf", "p-value", "heuristic p")
_HEADINGS = ("method", *_NUMERIC, "status")
_GAP = "  "
_NAME = "  name"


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
    names, rows = [_NAME], [{heading: heading for heading in (*_HEADINGS, "notes")}]
    for at, line in enumerate(lines):
        repeated = at > 0 and lines[at - 1].name == line.name
        names.append(f"{line.mark:1} {'' if repeated else printable(line.name)}")
        cited = ",".join(str(number) for number in sorted({numbers[n] for n in line.notes}))
        rows.append(dict(zip(_HEADINGS, _cells(line.result), strict=True)) | {"notes": cited})
    for dropped in ((), ("statistic",), ("statistic", "ndf")):
        rests = _columns(rows, [h for h in rows[0] if h not in dropped and (notes or h != "notes")])
        if (free := WIDTH - max(map(len, rests))) >= len(_NAME):
            break
    room = max(min(max(map(len, names)), free), len(_NAME))
    table = [
        (name.ljust(room) if len(name) <= room else f"{name}\n{'':{room}}") + rest
        for name, rest in zip(names, rests, strict=True)
    ]
    footnotes = [wrap(in_flags(note), f"{number}. ") for note, number in numbers.items()]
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
    cells = figures(result)
    return tuple(printable(cells[heading]) for heading in _HEADINGS)
