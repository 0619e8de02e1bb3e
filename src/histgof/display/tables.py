"""The blocks that a printed summary is made of. Text and HTML lay out the same blocks.

Nothing in a block is escaped yet: each renderer does that in its own way.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Heading:
    """A title."""

    text: str


@dataclass(frozen=True)
class Column:
    """One column of a table. Numeric ones are aligned to the right."""

    heading: str
    cells: Sequence[str]
    numeric: bool


@dataclass(frozen=True)
class Table:
    """Columns of equal length."""

    columns: Sequence[Column]

    @classmethod
    def of_rows(cls, rows: Sequence[Mapping[str, str]], numeric: Container[str]) -> Table:
        """From rows of cells by heading. The fullest row decides the columns."""
        headings = max(rows, key=len, default={})
        return cls([Column(h, [row.get(h, "") for row in rows], h in numeric) for h in headings])

    def __bool__(self) -> bool:
        return bool(self.columns)


@dataclass(frozen=True)
class Facts:
    """Short statements, each after its label."""

    entries: Sequence[tuple[str, str]]

    def __bool__(self) -> bool:
        return bool(self.entries)


@dataclass(frozen=True)
class Bullets:
    """A list of sentences under a heading."""

    heading: str
    sentences: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.sentences)


# A plain string is a paragraph. Empty blocks are left out when a summary is rendered.
Block = Heading | str | Table | Facts | Bullets
