"""Which columns of a table name the bins, and which one holds the yields."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.formats.text.decoding import shown
from histgof.formats.text.headings import GEOMETRY, PLACES, YIELDS, Role, is_density, words
from histgof.formats.text.numbers import MISSING
from histgof.formats.text.places import MisfitError, Placed, describe, place, split_intervals
from histgof.formats.text.table import Column, Table

Placings = dict[int, list[Placed]]  # by the number of the axis

_HOW_TO_NAME = "Name the one with the yields after a colon, as in FILE:{}"


def assign(table: Table, axes: Sequence[Axis], wanted: str) -> tuple[Column, Placings]:
    """The yields, which are `wanted` if that names any, and what places the rows on each axis."""
    chosen = _named(table.columns, wanted) if wanted else None
    if len(table.columns) == 1:
        (only,) = table.columns
        if not chosen and (only.role in (*GEOMETRY, Role.ASIDE) or is_density(only.heading)):
            table.notes.append(f"Its only column is headed {only.name}, yet is taken for yields.")
        return only, {}
    others = _with_intervals_split([c for c in table.columns if c is not chosen], axes)
    placed: Placings = {}
    misfits: dict[Column, MisfitError] = {}
    # Headings first, since a column without one is known only by agreeing with the rest.
    for column in sorted(others, key=lambda c: (c.role not in PLACES, c.role is Role.BIN)):
        if column.role in (*PLACES, Role.UNKNOWN) or (
            not placed and _may_be_variable(column, others)
        ):
            try:
                _enter(column, axes, placed, table.notes)
            except MisfitError as misfit:
                misfits[column] = misfit
    checked = len(placed) == len(axes) and all(map(names_bins, placed.values()))
    for column, fault in misfits.items():
        binding = column.role in GEOMETRY and column.numeric and any(a.ordered for a in axes)
        if binding or (column.role in PLACES and not checked and _could_name_bins(column, axes)):
            raise fault

    used = {found.column for on_axis in placed.values() for found in on_axis}
    spare = [c for c in others if not (c in used or c.role in PLACES or _is_index(c, table))]
    unknown = [c for c in spare if c.role is Role.UNKNOWN and any(c.cells) and not checked]
    doubted = [column for column in unknown if _looks_like_bins(column, axes)]
    if chosen:
        table.notes += [f"Column {c.name} is left out. {misfits[c]}" for c in doubted]
        return chosen, placed
    rivals = [
        c for c in spare if c in doubted or (c.numeric and not (placed and c.role is Role.ASIDE))
    ]
    if doubted and len(rivals) > 1:
        advice = _HOW_TO_NAME.format(_handle(rivals[-1]))
        raise InputError(f"{misfits[doubted[0]]} Or is that column not about bins? {advice}")
    return _yields(spare, table, checked=checked), placed


def names_bins(found: list[Placed]) -> bool:
    """Whether these columns say more of the bins than their number."""
    return any(placed.read_as is not Role.NUMBER for placed in found)


def _with_intervals_split(columns: list[Column], axes: Sequence[Axis]) -> list[Column]:
    if not any(axis.ordered for axis in axes):
        return columns
    labels = {label for axis in axes for label in axis.labels or ()}
    return [part for c in columns for part in ([c] if c.cells[0] in labels else split_intervals(c))]


def _may_be_variable(column: Column, columns: list[Column]) -> bool:
    """Under "value,count" or "weight,N", the first column is what was histogrammed."""
    rivals = (c.numeric and c.role in (*YIELDS, Role.UNKNOWN) for c in columns[1:])
    return column is columns[0] and column.role is Role.CONTENT and any(rivals)


def _named(columns: list[Column], wanted: str) -> Column:
    for same in (str, str.casefold):
        found = [column for column in columns if same(column.heading) == same(wanted.strip())]
        if len(found) > 1:
            raise InputError(f"It has several columns {shown(wanted)}. Give the number of one.")
        if found:
            return found[0]
    if found := [column for column in columns if str(column.number) == wanted]:
        return found[0]
    near = difflib.get_close_matches(wanted, [column.heading for column in columns[:100]], 1)
    advice = f"Did you mean {shown(near[0])}?" if near else f"Choose from {_listed(columns)}."
    raise InputError(f"It has no column {shown(wanted)}. {advice}")


def _enter(column: Column, axes: Sequence[Axis], placed: Placings, notes: list[str]) -> None:
    """Add `column` to the first axis that it fits, and on which it agrees with the others."""
    misfits, fitting = [], []
    for number in _axes_meant(column, axes):
        try:
            found = place(column, axes[number])
            _check_order(found, axes)
            for earlier in placed.get(number, [])[:1]:
                _check_agreement(earlier, found, axes[number])
        except MisfitError as misfit:
            misfits.append(misfit)
        else:
            fitting.append((number, found))
    if not fitting:
        raise max(misfits, key=lambda misfit: misfit.fitting)
    number, found = next((fit for fit in fitting if fit[0] in placed), fitting[0])
    if len(fitting) > 1 and number not in placed:
        notes.append(
            f"Column {column.name} fits several axes, and is taken for {'xyz'[number]}. "
            "Head the columns as in 'x low' and 'y low' to say which is which."
        )
    placed.setdefault(number, []).append(found)


def _axes_meant(column: Column, axes: Sequence[Axis]) -> list[int]:
    said = set(words(column.heading))
    titled = [i for i, a in enumerate(axes) if (title := set(words(a.title))) and title <= said]
    lettered = [i for i in range(len(axes)) if "xyz"[i] in said]
    return titled or lettered or list(range(len(axes)))


def _check_order(found: Placed, axes: Sequence[Axis]) -> None:
    """Yields of 3, 1, 2 are no bin numbers: without a heading, only order shows what is."""
    column = found.column
    if column.role in PLACES or len(axes) > 1 or not column.numeric:
        return
    if found.read_as is Role.LABEL and column.number == 1:
        return
    steps = np.diff(found.bins)
    if not ((steps >= 0).all() or (column.number == 1 and (steps < 0).all())):
        raise MisfitError(
            f"Its column {column.name} could name the bins, but is not in their order. "
            "Sort the rows, or head that column 'bin'.",
            len(column.cells),
        )


def _check_agreement(first: Placed, second: Placed, axis: Axis) -> None:
    if (differ := first.bins != second.bins).any():
        at = int(np.argmax(differ))
        raise MisfitError(
            f"Its {first.column.quote(at)}, which means {describe(axis, first.bins[at])}, but "
            f"{second.column.quote(at)}, which means {describe(axis, second.bins[at])}. "
            "Give the file the binning of the histogram.",
            int((~differ).sum()),
        )


def _numbers(column: Column) -> Floats:
    values = next(iter(column.readings.values()), np.array([]))
    return np.extract(~np.isnan(values), values)


def _is_index(column: Column, table: Table) -> bool:
    """Whether it counts the rows, as pandas and R do in a first column without a heading."""
    if column is not table.columns[0] or column.heading or not column.numeric:
        return False
    values = _numbers(column)
    return len(values) == len(table) and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _could_name_bins(column: Column, axes: Sequence[Axis]) -> bool:
    return column.numeric or not all(axis.ordered for axis in axes)


def _looks_like_bins(column: Column, axes: Sequence[Axis]) -> bool:
    if not column.numeric:
        return _could_name_bins(column, axes)
    values = _numbers(column)
    rising = len(values) > 1 and bool((np.diff(values) > 0).all())
    return rising or (column.number == 1 and not column.heading and _is_shuffled_count(values))


def _is_shuffled_count(values: Floats) -> bool:
    return len(values) > 1 and np.array_equal(np.sort(values), np.arange(len(values)))


def _yields(spare: list[Column], table: Table, *, checked: bool) -> Column:
    # A column that is headed as yields and is empty, or all #REF!, must not give way to another.
    fit = [c for c in spare if c.numeric or (c.role in YIELDS and not any(map(_is_word, c.cells)))]
    ranked = ([c for c in fit if c.role is role] for role in (*YIELDS, Role.UNKNOWN, Role.OBSERVED))
    found = next(filter(None, ranked), [])
    if len(found) > 1:
        raise InputError(
            f"The yields could be in any of its columns {_listed(found)}. "
            + _HOW_TO_NAME.format(_handle(found[0]))
        )
    if not found:
        raise InputError(
            f"None of its columns {_listed(table.columns)} seems to hold yields. "
            "Add one with the heading 'yield', or name it after a colon, as in FILE:2"
        )
    unused = [c for c in spare if c.role is not Role.ASIDE and (c.numeric or not checked)]
    if unused := [column for column in unused if column is not found[0] and any(column.cells)]:
        table.notes.append(
            f"The yields are taken from column {found[0].name}, not from {_listed(unused)}. "
            "FILE:COLUMN names the column of yields."
        )
    return found[0]


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not MISSING.fullmatch(cell)


def _handle(column: Column) -> str:
    return column.heading if column.heading.isidentifier() else str(column.number)


def _listed(columns: list[Column]) -> str:
    return ", ".join(column.name for column in columns[:8]) + ", ..." * (len(columns) > 8)
