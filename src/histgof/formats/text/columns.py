"""Decide which columns of a table identify the bins, and which holds the yields."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.formats.text.bin_columns import (
    BinColumn,
    MismatchError,
    describe_bin,
    match_to_bins,
    split_intervals,
)
from histgof.formats.text.decoding import shown
from histgof.formats.text.headings import (
    BIN_ROLES,
    POSITION_ROLES,
    YIELD_ROLES,
    Role,
    words,
)
from histgof.formats.text.numbers import MISSING
from histgof.formats.text.table import Column, Table
from histgof.notes import Note, Severity

BinColumns = dict[int, list[BinColumn]]  # by the number of the axis

GUESSED_AXIS = "guessed-axis"
_HOW_TO_NAME = "Name the one with the yields after a colon, as in FILE:{}"


def assign_columns(table: Table, axes: Sequence[Axis], wanted: str) -> tuple[Column, BinColumns]:
    """The column of yields, which `wanted` may name, and the bin columns of each axis."""
    chosen = _named(table.columns, wanted) if wanted else None
    if len(table.columns) == 1:
        (only,) = table.columns
        if not chosen and only.role in (*POSITION_ROLES, Role.IGNORED):
            template = "Its only column is headed {name}, yet is taken for yields."
            table.notes.append(Note("odd-heading", Severity.REMARK, template, name=only.name))
        return only, {}
    others = _with_intervals_split([c for c in table.columns if c is not chosen], axes)
    by_axis: BinColumns = {}
    mismatches: dict[Column, MismatchError] = {}
    # Headed columns come first: the others are recognised only by agreeing with them.
    for column in sorted(others, key=lambda c: (c.role not in BIN_ROLES, c.role is Role.BIN)):
        if column.role in (*BIN_ROLES, Role.UNKNOWN) or (
            not by_axis and _may_be_the_variable(column, others)
        ):
            try:
                _add_to_axis(column, axes, by_axis, table.notes)
            except MismatchError as mismatch:
                mismatches[column] = mismatch
    bins_known = len(by_axis) == len(axes) and all(map(names_bins, by_axis.values()))
    for column, fault in mismatches.items():
        must_match = (
            column.role in POSITION_ROLES and column.numeric and any(a.ordered for a in axes)
        )
        if must_match or (
            column.role in BIN_ROLES and not bins_known and _could_name_bins(column, axes)
        ):
            raise fault

    used = {found.column for on_axis in by_axis.values() for found in on_axis}
    remaining = [c for c in others if not (c in used or c.role in BIN_ROLES or _is_index(c, table))]
    unknown = [c for c in remaining if c.role is Role.UNKNOWN and any(c.cells) and not bins_known]
    suspects = [column for column in unknown if _looks_like_bins(column, axes)]
    if chosen:
        template = "Column {name} is left out. {why}"
        table.notes += [
            Note("unused-column", Severity.REMARK, template, name=c.name, why=mismatches[c])
            for c in suspects
        ]
        return chosen, by_axis
    candidates = [
        c
        for c in remaining
        if c in suspects or (c.numeric and not (by_axis and c.role is Role.IGNORED))
    ]
    if suspects and len(candidates) > 1:
        advice = _HOW_TO_NAME.format(_selector(candidates[-1]))
        raise InputError(f"{mismatches[suspects[0]]} Or is that column not about bins? {advice}")
    return _choose_yields(remaining, table, bins_known=bins_known), by_axis


def names_bins(found: list[BinColumn]) -> bool:
    """Whether these columns give edges, centres or labels, and not only bin numbers."""
    return any(column.read_as is not Role.NUMBER for column in found)


def _with_intervals_split(columns: list[Column], axes: Sequence[Axis]) -> list[Column]:
    if not any(axis.ordered for axis in axes):
        return columns
    labels = {label for axis in axes for label in axis.labels or ()}
    return [part for c in columns for part in ([c] if c.cells[0] in labels else split_intervals(c))]


def _may_be_the_variable(column: Column, columns: list[Column]) -> bool:
    """Under "value,count" or "weight,N", the first column is what was histogrammed."""
    candidates = (c.numeric and c.role in (*YIELD_ROLES, Role.UNKNOWN) for c in columns[1:])
    return column is columns[0] and column.role is Role.CONTENT and any(candidates)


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


def _add_to_axis(
    column: Column, axes: Sequence[Axis], by_axis: BinColumns, notes: list[Note]
) -> None:
    """Add `column` to the first axis that it fits, and on which it agrees with the others."""
    mismatches, fitting = [], []
    for number in _candidate_axes(column, axes):
        try:
            found = match_to_bins(column, axes[number])
            _check_order(found, axes)
            for earlier in by_axis.get(number, [])[:1]:
                _check_agreement(earlier, found, axes[number])
        except MismatchError as mismatch:
            mismatches.append(mismatch)
        else:
            fitting.append((number, found))
    if not fitting:
        raise max(mismatches, key=lambda mismatch: mismatch.fitting)
    number, found = next((fit for fit in fitting if fit[0] in by_axis), fitting[0])
    if len(fitting) > 1 and number not in by_axis:
        notes.append(
            Note(
                GUESSED_AXIS,
                Severity.REMARK,
                "Column {name} fits several axes, and is taken for {axis}. "
                "Head the columns as in 'x low' and 'y low' to say which is which.",
                name=column.name,
                axis="xyz"[number],
            )
        )
    by_axis.setdefault(number, []).append(found)


def _candidate_axes(column: Column, axes: Sequence[Axis]) -> list[int]:
    mentioned = set(words(column.heading))
    titled = [
        i for i, a in enumerate(axes) if (title := set(words(a.title))) and title <= mentioned
    ]
    lettered = [i for i in range(len(axes)) if "xyz"[i] in mentioned]
    return titled or lettered or list(range(len(axes)))


def _check_order(found: BinColumn, axes: Sequence[Axis]) -> None:
    """Without a heading, a column must be sorted to count as bins: 3, 1, 2 may be yields."""
    column = found.column
    if column.role in BIN_ROLES or len(axes) > 1 or not column.numeric:
        return
    if found.read_as is Role.LABEL and column.number == 1:
        return
    steps = np.diff(found.bins)
    if not ((steps >= 0).all() or (column.number == 1 and (steps < 0).all())):
        raise MismatchError(
            f"Its column {column.name} could name the bins, but is not in their order. "
            "Sort the rows, or head that column 'bin'.",
            len(column.cells),
        )


def _check_agreement(first: BinColumn, second: BinColumn, axis: Axis) -> None:
    if (differ := first.bins != second.bins).any():
        at = int(np.argmax(differ))
        raise MismatchError(
            f"Its {first.column.quote(at)}, which means {describe_bin(axis, first.bins[at])}, but "
            f"{second.column.quote(at)}, which means {describe_bin(axis, second.bins[at])}. "
            "Give the file the binning of the histogram.",
            int((~differ).sum()),
        )


def _numbers(column: Column) -> Floats:
    values = next(iter(column.values_by_mark.values()), np.array([]))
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


def _choose_yields(remaining: list[Column], table: Table, *, bins_known: bool) -> Column:
    # A column that is headed as yields and is empty, or all #REF!, must not give way to another.
    fit = [
        c
        for c in remaining
        if c.numeric or (c.role in YIELD_ROLES and not any(map(_is_word, c.cells)))
    ]
    ranked = (
        [c for c in fit if c.role is role] for role in (*YIELD_ROLES, Role.UNKNOWN, Role.OBSERVED)
    )
    found = next(filter(None, ranked), [])
    if len(found) > 1:
        raise InputError(
            f"The yields could be in any of its columns {_listed(found)}. "
            + _HOW_TO_NAME.format(_selector(found[0]))
        )
    if not found:
        raise InputError(
            f"None of its columns {_listed(table.columns)} seems to hold yields. "
            "Add one with the heading 'yield', or name it after a colon, as in FILE:2"
        )
    unused = [c for c in remaining if c.role is not Role.IGNORED and (c.numeric or not bins_known)]
    if unused := [column for column in unused if column is not found[0] and any(column.cells)]:
        table.notes.append(
            Note(
                "unused-column",
                Severity.REMARK,
                "The yields are taken from column {name}, not from {others}. "
                "FILE:COLUMN names the column of yields.",
                name=found[0].name,
                others=_listed(unused),
            )
        )
    return found[0]


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not MISSING.fullmatch(cell)


def _selector(column: Column) -> str:
    """What to write for COLUMN in FILE:COLUMN."""
    return column.heading if column.heading.isidentifier() else str(column.number)


def _listed(columns: list[Column]) -> str:
    return ", ".join(column.name for column in columns[:8]) + ", ..." * (len(columns) > 8)
