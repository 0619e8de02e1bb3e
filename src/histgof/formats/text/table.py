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
from histgof.formats.text.numbers import MARKS, first_misfit, is_number, to_floats
from histgof.formats.text.rows import ends


@dataclass(eq=False)
class Column:
    """One quantity, with a cell for each bin. In the file it may well be a row."""

    heading: str
    cells: Sequence[str]
    number: int
    places: Sequence[int]
    place_name: str = "line"  # what `places` count

    @cached_property
    def role(self) -> Role:
        """What the heading says."""
        return role_of(self.heading)

    @cached_property
    def numeric(self) -> bool:
        """Whether it holds numbers, a few mistakes aside."""
        filled = [cell for cell in ends(self.cells) if cell]
        return 2 * sum(map(is_number, filled)) >= max(len(filled), 1)

    @cached_property
    def misfits(self) -> dict[str, int | None]:
        """For each decimal mark, the first cell that is no number with it."""
        return {mark: first_misfit(self.cells, mark) for mark in MARKS}

    @property
    def marks(self) -> list[str]:
        """The decimal marks with which every cell can be read."""
        return [mark for mark, misfit in self.misfits.items() if misfit is None]

    @cached_property
    def readings(self) -> dict[str, Floats]:
        """The values under each decimal mark that fits. An empty cell is NaN."""
        return {mark: to_floats(self.cells, mark) for mark in self.marks}

    @property
    def name(self) -> str:
        """What messages call it."""
        return shown(self.heading) if self.heading else str(self.number)

    def quote(self, at: int) -> str:
        """Such as "line 3 has '1,5'"."""
        content = f"has {shown(self.cells[at])}" if self.cells[at] else "has an empty cell"
        under = f" under {self.name}" * bool(self.heading)
        return f"{self.place_name} {self.places[at]} {content}{under}"

    def refuse_misfits(self) -> None:
        """Raise unless one decimal mark fits every cell."""
        if self.marks:
            return
        first, last = sorted(at for at in self.misfits.values() if at is not None)
        for at in (first, last):
            if not is_number(self.cells[at]):
                raise InputError(f"Its {self.quote(at)}, which is not a number. Correct it.")
        raise InputError(
            f"Its {self.quote(first)}, but {self.quote(last)}. Use one decimal mark throughout."
        )


@dataclass(eq=False)
class Table:
    """Columns of one length, and what the user should know of how they were read."""

    columns: list[Column]
    separator: str | None = None  # None where the format itself fixes the decimal point
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def values(self, column: Column) -> Floats:
        """The numbers of a column of yields. An empty cell is NaN."""
        column.refuse_misfits()
        return column.readings[self._decimal_mark(column)]

    def _decimal_mark(self, column: Column) -> str:
        if len(column.marks) == 1:
            return column.marks[0]
        marked = (i for i, cell in enumerate(column.cells) if "." in cell or "," in cell)
        if (at := next(marked, None)) is None:
            return "."
        cell = column.cells[at]
        mark = "," if "," in cell else "."
        if mark == "." and self.separator is None:
            return mark
        shown_by_others = {c.marks[0] for c in self.columns if c.numeric and len(c.marks) == 1}
        if len(shown_by_others) == 1:
            return shown_by_others.pop()
        # A factor of 1000 in every yield is lost when they are normalised.
        ratios = column.readings["."] / column.readings[","]
        if np.ptp(np.nan_to_num(np.log10(ratios[np.isfinite(ratios)]))) < 1:
            return mark
        decimal, grouped = cell.replace(",", "."), re.sub("[.,]", "", cell)
        doubt = f"Its {column.quote(at)}, which could be {decimal} or {grouped}."
        remedy = "Save the numbers without thousands separators, or with a fourth decimal."
        if mark == "," or (self.separator == ";" and len(self.columns) > 1):
            raise InputError(f"{doubt} {remedy}")
        self.notes.append(f"{doubt} It is read as {decimal}. {remedy}")
        return mark
