"""Find the table among the rows of a file, and whether its bins run down or across."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

from histgof.display.text import counted
from histgof.errors import InputError
from histgof.formats.densities import is_density
from histgof.formats.text.headings import BIN_ROLES, YIELD_ROLES, Role, count_recognised, role_of
from histgof.formats.text.numbers import MISSING, is_number
from histgof.formats.text.rows import Row, Rows, head_and_tail, split_rows
from histgof.formats.text.table import Column, Table
from histgof.notes import Note

_TOTAL = re.compile(
    r"(grand )?(totals?|totale|sum|summe|somme|suma|gesamt\w*|integral|Σ):?", re.IGNORECASE
)
_CELLS_TO_INSPECT = 50  # of a long row


@dataclass(frozen=True)
class Sheet:
    """Rows of data, and their headings if there are any."""

    headings: Row
    rows: Sequence[Row]
    lines: Sequence[int]
    separator: str | None = None
    notes: tuple[Note, ...] = ()
    line_name: str = "line"
    units: Row = ()

    def tables(self, bins: int) -> list[Callable[[], Table]]:
        """A function that makes the table, for each plausible direction; the likelier first."""
        width = max(map(len, self.rows))
        if width * len(self.rows) > 4 * sum(map(len, self.rows)) + 1000:
            raise self._uneven(max(range(len(self.rows)), key=lambda i: len(self.rows[i])))
        if len(self.rows) == 1:
            directions = [self._across]
        elif width < bins or count_recognised(self.headings[1:]):
            directions = [self.down]
        elif (
            len(self.rows) < bins
            or count_recognised([row[0] for row in head_and_tail(self.rows)]) > 1
        ):
            directions = [self._across]
        else:
            directions = [self.down, self._across]
        return [partial(self._table, direction) for direction in directions]

    def _table(self, direction: Callable[[], list[Column]]) -> Table:
        return Table(direction(), self.separator, list(self.notes))

    def down(self) -> list[Column]:
        """The columns, if bins run down. An empty one is kept only if it could be the yields."""
        self._check_widths()
        pairs = zip_longest(self.headings, zip_longest(*self.rows, fillvalue=""))
        units = dict(enumerate(self.units, 1))
        return [
            Column(heading or "", cells, number, self.lines, self.line_name, units.get(number, ""))
            for number, (heading, cells) in enumerate(pairs, 1)
            if cells and (any(cells) or (heading and role_of(heading) not in BIN_ROLES))
        ]

    def _across(self) -> list[Column]:
        """Each row as a column, if bins run across."""
        rows = [self.headings, *self.rows] if self.headings else self.rows
        cells = list(zip_longest(*rows, fillvalue=""))
        filled = [i for i, column in enumerate(cells) if any(column)]
        start, stop = filled[0], filled[-1] + 1
        headings = [""] * len(rows)
        if not any(map(_is_value, cells[start])) and stop - start > 1:
            headings, start = list(cells[start]), start + 1
        if stop - start > 1 and any(map(_TOTAL.fullmatch, cells[stop - 1])):
            stop -= 1
        places = range(start + 1, stop + 1)
        numbers = range(1 - bool(self.headings), len(self.rows) + 1)
        return [
            Column(heading, row, number, places, "cell")
            for heading, row, number in zip(
                headings, zip(*cells[start:stop], strict=True), numbers, strict=True
            )
        ]

    def _check_widths(self) -> None:
        """A number too many or too few in a row would put the others under the wrong heading."""
        usual = self._usual_row()
        width = len(self.headings) or len(usual)
        for i, row in enumerate(self.rows):
            if len(row) > width and any(map(is_number, row[width:])):
                raise self._uneven(i)
            if len(row) < len(usual) and any(map(is_number, usual[len(row) :])):
                closing_edge = i in (0, len(self.rows) - 1) and sum(map(bool, row)) == 1
                if not closing_edge:
                    raise self._uneven(i)

    def _usual_row(self) -> Row:
        width = Counter(map(len, self.rows)).most_common(1)[0][0]
        return next(row for row in self.rows if len(row) == width)

    def _uneven(self, at: int) -> InputError:
        found, usual = len(self.rows[at]), len(self._usual_row())
        others = f"the header has {len(self.headings)}" if found == usual else f"others {usual}"
        return InputError(
            f"Its {self.line_name} {self.lines[at]} has {counted(found, 'cell')}, and "
            f"{others}. Fill every cell, and put quotes around any that holds the separator."
        )


def read_sheet(text: str) -> Sheet:
    """The table in `text`, without the titles above it and the totals and remarks below.

    If a row of data is mistaken for one of those, a bin lacks its yield, which is an error.
    """
    rows = split_rows(text)
    start, stop = _data_range(rows.cells)
    body = rows.cells[start:stop]
    headings = _headings(rows, start, body)
    above = rows.cells[max(start - 2, 0) : start]
    units = next((row for row in above if row != headings and any(map(is_density, row))), ())
    return Sheet(headings, body, rows.lines[start:stop], rows.separator, rows.notes, units=units)


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(MISSING.fullmatch(cell))


def _numeric_columns(row: Row) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(row[:_CELLS_TO_INSPECT]) if is_number(cell))


def _data_range(rows: list[Row]) -> tuple[int, int]:
    """The indices of the first row of data, and of the row after the last."""
    patterns = Counter(map(_numeric_columns, head_and_tail(rows)))
    usual = max(patterns, key=lambda places: patterns[places] * len(places), default=())
    if not usual:
        raise InputError("It holds no numbers. Give one expected yield for each bin.")

    data = [i for i in head_and_tail(range(len(rows))) if _is_data(rows[i], usual)] or [0]
    start, stop = data[0], data[-1] + 1
    # Details such as "Luminosity,139" look like data, but a header follows them.
    for i in range(start + 1, min(stop - 1, start + _CELLS_TO_INSPECT)):
        if _is_value(rows[i - 1][0]):
            break
        is_header = sum(map(bool, rows[i])) > 1 and not any(map(_is_value, rows[i]))
        if is_header and not {row[0] for row in rows[start:i]} & {row[0] for row in rows[i:stop]}:
            start = next(at for at in data if at > i)
    for i in range(max(start + 1, stop - 5), stop):
        if any(map(_TOTAL.fullmatch, rows[i][:_CELLS_TO_INSPECT])) and i > start + 1:
            return start, i
    return start, stop


def _is_data(row: Row, numeric_columns: tuple[int, ...]) -> bool:
    """Whether `row` has numbers where most rows do, allowing for a typing mistake."""
    if row[:2] == ("", "0") and row[1:] == tuple(map(str, range(len(row) - 1))):
        return False  # how pandas heads columns without names
    cells = [row[i] for i in numeric_columns if i < len(row) and row[i]]
    if not (words := [cell for cell in cells if not _is_value(cell)]):
        return bool(cells)
    filled = list(filter(None, row[:_CELLS_TO_INSPECT]))
    return (
        words != cells
        and not count_recognised(words)
        and 2 * sum(map(is_number, filled)) >= len(filled)
    )


def _headings(rows: Rows, start: int, body: list[Row]) -> Row:
    """Of the rows and comments above the data, the one that names the columns best."""
    width = max(len(row) for row in head_and_tail(body))
    filled = max(sum(map(bool, row)) for row in head_and_tail(body))
    above = {n: row for n, row in rows.comments.items() if n < rows.lines[start]}
    first = max(start - 5, 0)
    above |= zip(rows.lines[first:start], rows.cells[first:start], strict=True)
    candidates = []
    for line in sorted(above, reverse=True)[:5]:
        row, comment = above[line], line in rows.comments
        if rows.separator == " " and len(row) == width - 1 and len(body) > 1 and not comment:
            row = ("", *row) if _counts_rows(body) else row  # R and pandas do not head the index
        if (comment and len(body) == 1) or (rows.separator == " " and _is_title(row)):
            continue
        named = sum(map(bool, row))
        if rows.separator == " " or comment or len(body) == 1:
            fits = filled - 1 <= named <= filled and len(row) == width
        else:
            fits = (named >= filled - 1 and len(row) >= filled) or count_recognised(row) > 1
        if fits and (named > 1 or len(row) >= width) and (len(body) > 1 or named > 1):
            candidates.append(row)
    return max(
        candidates, key=lambda row: (count_recognised(row), _is_unlike_units(row)), default=()
    )


def _is_title(words: Row) -> bool:
    """Whether a line like "Expected yields" is a title, and not the headings of two columns."""
    roles = [role_of(word) for word in words[:_CELLS_TO_INSPECT]]
    return roles[0] in YIELD_ROLES and set(roles) <= {*YIELD_ROLES, Role.UNKNOWN}


def _counts_rows(body: list[Row]) -> bool:
    return [row[0] for row in body[:2]] in (["0", "1"], ["1", "2"])


def _is_unlike_units(row: Row) -> bool:
    """A row of units has brackets or repeats itself, and a row of headings does not."""
    return len(set(row)) == len(row) and not any(cell.startswith(("[", "(")) for cell in row)
