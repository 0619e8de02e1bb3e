"""Find the table among the rows of a file, whether its bins run down or across, and its columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import zip_longest

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.phrases import counted
from histgof.errors import InputError
from histgof.formats.densities import is_density
from histgof.formats.text.cells import (
    BIN_ROLES,
    DECIMAL_MARKS,
    MISSING,
    YIELD_ROLES,
    ColumnRole,
    count_recognised,
    first_unreadable,
    is_number,
    role_of,
    to_floats,
)
from histgof.formats.text.decoding import shown
from histgof.formats.text.rows import Row, TextRows, head_and_tail, split_rows
from histgof.notes import Note

_TOTAL = re.compile(
    r"(grand )?(totals?|totale|sum|summe|somme|suma|gesamt\w*|integral|Σ):?", re.IGNORECASE
)
_CELLS_TO_INSPECT = 50  # of a long row


@dataclass(eq=False)
class TextColumn:
    """One quantity, with a cell for each bin. In the file it may well be a row."""

    heading: str
    cells: Sequence[str]
    number: int  # from 1, as in FILE:2
    positions: Sequence[int]  # where each cell is in the file
    position_name: str = "line"  # what the positions count, for messages
    unit: str = ""  # from a row of units

    @cached_property
    def role(self) -> ColumnRole:
        """What the column holds, according to its heading."""
        return role_of(self.heading)

    @cached_property
    def numeric(self) -> bool:
        """Whether most of its cells are numbers."""
        filled = [cell for cell in head_and_tail(self.cells) if cell]
        return 2 * sum(map(is_number, filled)) >= max(len(filled), 1)

    @cached_property
    def unreadable(self) -> dict[str, int | None]:
        """For each decimal mark, the index of the first cell that cannot be read with it."""
        return {mark: first_unreadable(self.cells, mark) for mark in DECIMAL_MARKS}

    @property
    def decimal_marks(self) -> list[str]:
        """The decimal marks with which every cell can be read."""
        return [mark for mark, row in self.unreadable.items() if row is None]

    @cached_property
    def values_by_mark(self) -> dict[str, Floats]:
        """The values under each decimal mark that fits. An empty cell is NaN."""
        return {mark: to_floats(self.cells, mark) for mark in self.decimal_marks}

    @property
    def name(self) -> str:
        """Its heading in quotes, or its number."""
        return shown(self.heading) if self.heading else str(self.number)

    def quote(self, at: int) -> str:
        """A cell and its position for a message, such as "line 3 has '1,5'"."""
        content = f"has {shown(self.cells[at])}" if self.cells[at] else "has an empty cell"
        under = f" under {self.name}" * bool(self.heading)
        return f"{self.position_name} {self.positions[at]} {content}{under}"

    def check_numbers(self) -> None:
        """Raise unless one decimal mark fits every cell."""
        if self.decimal_marks:
            return
        first, last = sorted(at for at in self.unreadable.values() if at is not None)
        for at in (first, last):
            if not is_number(self.cells[at]):
                raise InputError(f"Its {self.quote(at)}, which is not a number. Correct it.")
        raise InputError(
            f"Its {self.quote(first)}, but {self.quote(last)}. Use one decimal mark throughout."
        )


@dataclass(eq=False)
class TextTable:
    """Columns of equal length, and notes on how they were interpreted."""

    columns: list[TextColumn]
    separator: str | None = None  # None where the format itself fixes the decimal point
    notes: list[Note] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def values(self, column: TextColumn) -> Floats:
        """The numbers of a column of yields. An empty cell is NaN."""
        column.check_numbers()
        return column.values_by_mark[self._decimal_mark(column)]

    def _decimal_mark(self, column: TextColumn) -> str:
        """Decide whether a cell such as 1.234 has decimals or a thousands separator."""
        if len(column.decimal_marks) == 1:
            return column.decimal_marks[0]
        marked = (i for i, cell in enumerate(column.cells) if "." in cell or "," in cell)
        if (at := next(marked, None)) is None:
            return "."
        cell = column.cells[at]
        mark = "," if "," in cell else "."
        if mark == "." and self.separator is None:
            return mark
        shown_by_others = {
            c.decimal_marks[0] for c in self.columns if c.numeric and len(c.decimal_marks) == 1
        }
        if len(shown_by_others) == 1:
            return shown_by_others.pop()
        # A common factor of 1000 does not matter, since the yields are normalised.
        ratios = column.values_by_mark["."] / column.values_by_mark[","]
        if np.ptp(np.nan_to_num(np.log10(ratios[np.isfinite(ratios)]))) < 1:
            return mark
        decimal, grouped = cell.replace(",", "."), re.sub("[.,]", "", cell)
        raise InputError(
            f"Its {column.quote(at)}, which could be {decimal} or {grouped}. "
            "Save the numbers without thousands separators, or with a fourth decimal."
        )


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

    def tables(self, bins: int) -> list[Callable[[], TextTable]]:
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

    def _table(self, direction: Callable[[], list[TextColumn]]) -> TextTable:
        return TextTable(direction(), self.separator, list(self.notes))

    def down(self) -> list[TextColumn]:
        """The columns, if bins run down. An empty one is kept only if it could be the yields."""
        self._check_widths()
        pairs = zip_longest(self.headings, zip_longest(*self.rows, fillvalue=""))
        units = dict(enumerate(self.units, 1))
        return [
            TextColumn(
                heading or "", cells, number, self.lines, self.line_name, units.get(number, "")
            )
            for number, (heading, cells) in enumerate(pairs, 1)
            if cells and (any(cells) or (heading and role_of(heading) not in BIN_ROLES))
        ]

    def _across(self) -> list[TextColumn]:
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
            TextColumn(heading, row, number, places, "cell")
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
        actual, usual = len(self.rows[at]), len(self._usual_row())
        others = f"the header has {len(self.headings)}" if actual == usual else f"others {usual}"
        return InputError(
            f"Its {self.line_name} {self.lines[at]} has {counted(actual, 'cell')}, and "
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


def _headings(rows: TextRows, start: int, body: list[Row]) -> Row:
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
    return roles[0] in YIELD_ROLES and set(roles) <= {*YIELD_ROLES, ColumnRole.UNKNOWN}


def _counts_rows(body: list[Row]) -> bool:
    return [row[0] for row in body[:2]] in (["0", "1"], ["1", "2"])


def _is_unlike_units(row: Row) -> bool:
    """A row of units has brackets or repeats itself, and a row of headings does not."""
    return len(set(row)) == len(row) and not any(cell.startswith(("[", "(")) for cell in row)
