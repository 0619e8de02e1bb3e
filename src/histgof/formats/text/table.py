"""Columns of cells, and how their numbers are to be read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from histgof._util.arrays import Floats
from histgof.errors import InputError
from histgof.formats.text.decoding import shown
from histgof.formats.text.headings import Role, role_of
from histgof.formats.text.numbers import DECIMAL_MARKS, first_unreadable, is_number, to_floats
from histgof.formats.text.rows import head_and_tail
from histgof.notes import Note


@dataclass(eq=False)
class Column:
    """One quantity, with a cell for each bin. In the file it may well be a row."""

    heading: str
    cells: Sequence[str]
    number: int  # from 1, as in FILE:2
    positions: Sequence[int]  # where each cell is in the file
    position_name: str = "line"  # what the positions count, for messages
    unit: str = ""  # from a row of units

    @cached_property
    def role(self) -> Role:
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
class Table:
    """Columns of equal length, and notes on how they were interpreted."""

    columns: list[Column]
    separator: str | None = None  # None where the format itself fixes the decimal point
    notes: list[Note] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def values(self, column: Column) -> Floats:
        """The numbers of a column of yields. An empty cell is NaN."""
        column.check_numbers()
        return column.values_by_mark[self._decimal_mark(column)]

    def _decimal_mark(self, column: Column) -> str:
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
