"""Notes that are true of some rows of a batch. Each row reads as it would for that row alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histgof._util.arrays import Bools, Indices
from histgof.notes import Note, Severity, as_note


class ByRow(NamedTuple):
    """A field of a note that has one of these `values` for each row, written by `shown`."""

    values: NDArray[Any]
    shown: Callable[[Any], Any] = lambda value: value


def on_rows(rows: Bools, note: Note) -> list[Note]:
    """`note` for the marked rows, and nothing if there are none."""
    if not rows.any():
        return []
    return [note if rows.all() else note.in_rows(np.flatnonzero(rows).tolist())]


def worded_on_rows(
    rows: Bools, code: str, severity: Severity, template: str, /, **fields: Any
) -> list[Note]:
    """As `on_rows`, for a note that is still to be worded. Its `fields` may be `ByRow`."""
    if not (marked := np.flatnonzero(rows)).size:
        return []
    varying = {name: field for name, field in fields.items() if isinstance(field, ByRow)}

    @lru_cache(maxsize=1)  # a row is asked for by the result, and again by its histogram
    def worded(row: int) -> Note:
        own = {name: shown(values[row]) for name, (values, shown) in varying.items()}
        return Note(code, severity, template, **fields | own)

    if all((values[marked[1:]] == values[marked[0]]).all() for values, _ in varying.values()):
        return on_rows(rows, worded(int(marked[0])))
    return [_worded_by_row(marked, worded)]


def _worded_by_row(rows: Indices, worded: Callable[[int], Note]) -> Note:
    first = worded(int(rows[0]))
    template = "{first}" + " (That is the first of these rows.)" * (len(rows) > 1)
    return Note(first.code, first.severity, template, first=first).in_rows(rows.tolist(), worded)


def rows_with(notes: Iterable[Note], count: int) -> Bools:
    """The rows of a flattened batch that any of the notes is true of."""
    marked = np.zeros(count, dtype=bool)
    for note in notes:
        marked[slice(None) if note.cases is None else list(note.cases.rows)] = True
    return marked


def restricted(notes: Iterable[Note], rows: Bools) -> list[Note]:
    """The notes, as far as they are true of the marked rows."""
    if rows.all():
        return list(notes)
    return moved(notes, np.where(rows.ravel(), np.arange(rows.size), -1), rows.size)


def moved(notes: Iterable[Note], origin: Indices, count: int) -> list[Note]:
    """The notes on `count` rows, for a batch whose rows have this `origin`, or -1 for none."""
    return [new for note in notes for new in _moved(note, origin.ravel(), count)]


def _moved(note: Note, origin: Indices, count: int) -> list[Note]:
    rows, cases = np.append(rows_with([note], count), False)[origin], note.cases
    if cases is None:
        return on_rows(rows, note)
    if not cases.rows:
        return [note]
    if isinstance(cases.wording, Note) or not rows.any():
        return on_rows(rows, cases.of_row(cases.rows[0]))
    return [_worded_by_row(np.flatnonzero(rows), lambda row: cases.of_row(int(origin[row])))]


def first_in_each_row(notes: Sequence[Note], count: int) -> list[Note]:
    """For each row, only the first of the notes that is true of it."""
    kept: list[Note] = []
    for note in notes:
        kept += restricted([note], ~rows_with(kept, count))
    return kept


def of_row(notes: Iterable[str], row: int) -> tuple[Note, ...]:
    """The notes that one row of a flattened batch would have alone."""
    return tuple(dict.fromkeys(own for note in notes for own in as_note(note).for_row(row)))
