"""Decide which columns of a table identify the bins of an axis, and which holds the yields."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof.adapters.axes import edge_array
from histgof.adapters.binning import FLOAT32_ROUNDING, LEAST_SLACK
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.formats.text.cells import (
    BIN_ROLES,
    MISSING,
    POSITION_ROLES,
    YIELD_ROLES,
    ColumnRole,
    is_number,
    rounding_error,
    words,
)
from histgof.formats.text.decoding import shown
from histgof.formats.text.rows import head_and_tail
from histgof.formats.text.sheet import TextColumn, TextTable
from histgof.notes import Note, Severity

# However few digits are printed, an edge may not be off by more than this share of a bin.
_MOST_EDGE_SHIFT = 0.1
_FLOW_WORD = re.compile(r"[(<]?(?:(under)|over)[ _-]?flow[)>]?", re.IGNORECASE)
_INTERVALS = (
    re.compile(r"[\[(\]] ?(\S+?) ?(?:; ?|, | ?,(?=[^,]*$))(\S+?) ?[\])\[]"),
    re.compile(r"(\S+?) ?(?:(?<![eE])-|–|—|\.\.+|to) ?(\S+)(?: [^\W\d]+)?"),
)
_POSSIBLE_ROLES = {
    ColumnRole.EDGE: (ColumnRole.LOW, ColumnRole.HIGH),
    **{role: (role,) for role in (ColumnRole.LOW, ColumnRole.HIGH, ColumnRole.CENTRE)},
}

GUESSED_AXIS = "guessed-axis"
_HOW_TO_NAME = "Name the one with the yields after a colon, as in FILE:{}"


@dataclass(frozen=True, eq=False)
class BinColumn:
    """A column that identifies bins, and the bin of each of its rows.

    Bins count from 0. The underflow is -1, and the overflow is the number of bins.
    """

    bins: Indices
    read_as: ColumnRole
    column: TextColumn


class MismatchError(InputError):
    """A column does not match an axis. Of several such errors, the most `fitting` is shown."""

    def __init__(self, message: str, fitting: int = 0) -> None:
        super().__init__(message)
        self.fitting = fitting  # how many cells do match


def flow_side(cell: str) -> int:
    """-1 for a cell that names the underflow, 1 for the overflow, or 0."""
    if word := _FLOW_WORD.fullmatch(cell):
        return -1 if word[1] else 1
    return 0


def split_intervals(column: TextColumn) -> list[TextColumn]:
    """A column of "[0, 10)" or "0-10" as its lower and upper edges; any other as it is."""

    def split(cell: str) -> tuple[str, ...] | None:
        for pattern in _INTERVALS:
            if (match := pattern.fullmatch(cell[:100])) and all(map(is_number, match.groups())):
                return match.groups()
        return None

    sample = head_and_tail(column.cells)
    if column.numeric or 2 * sum(split(cell) is not None for cell in sample) < len(sample):
        return [column]
    halves = zip(*(split(cell) or _open_interval(cell) for cell in column.cells), strict=True)
    low, high = (replace(column, cells=cells) for cells in halves)
    low.role, high.role = ColumnRole.LOW, ColumnRole.HIGH
    return [low, high]


def _open_interval(cell: str) -> tuple[str, str]:
    end = cell.lstrip("<>=≤≥ ")
    return (cell, cell) if end == cell else ("-inf", end) if cell[0] in "<≤" else (end, "inf")


def match_to_bins(column: TextColumn, axis: Axis) -> BinColumn:
    """The first interpretation of `column` that covers every bin. `axis` has no flow bins."""
    if axis.labels is not None:
        roles = [ColumnRole.LABEL] if column.role not in _POSSIBLE_ROLES else []
    else:
        roles = list(
            _POSSIBLE_ROLES.get(column.role, (ColumnRole.LOW, ColumnRole.HIGH, ColumnRole.CENTRE))
        )
    if column.role not in _POSSIBLE_ROLES and column.numeric:
        roles.append(ColumnRole.NUMBER)
    mismatches = []
    for role in roles:
        for mark in (
            "." if role is ColumnRole.LABEL else _with_infinite_flow(column).decimal_marks or "."
        ):
            try:
                bins = _read_as(role, column, axis, mark)
                _check_complete(bins, role, column, axis)
            except MismatchError as mismatch:
                mismatches.append(mismatch)
            else:
                return BinColumn(bins, role, column)
    if not mismatches:
        raise MismatchError(
            f"Its column {column.name} holds edges, but the histogram has categories. "
            "Give their labels, or the yields alone."
        )
    raise max(mismatches, key=lambda mismatch: mismatch.fitting)


def describe_bin(axis: Axis, at: int) -> str:
    """A bin as a message names it."""
    if not 0 <= at < len(axis):
        return "the underflow" if at < 0 else "the overflow"
    if axis.edges is None:
        return f"the category {shown((axis.labels or ())[at])}"
    return f"the bin from {axis.edges[at]:.10g} to {axis.edges[at + 1]:.10g}"


def _with_infinite_flow(column: TextColumn) -> TextColumn:
    """`column` with infinities in place of the words for the flow bins."""
    if column.decimal_marks:
        return column
    spelt = {-1: "-inf", 1: "inf"}
    return replace(column, cells=[spelt.get(flow_side(cell), cell) for cell in column.cells])


def _read_as(role: ColumnRole, column: TextColumn, axis: Axis, mark: str) -> Indices:
    if role is ColumnRole.LABEL:
        return _by_label(column, axis)
    column = _with_infinite_flow(column)
    try:
        column.check_numbers()
    except InputError as error:
        raise MismatchError(str(error)) from None
    values = column.values_by_mark[mark].copy()
    # An empty first or last cell is the infinite edge of a flow bin.
    for end, far in ((0, -np.inf), (-1, np.inf)):
        if not column.cells[end]:
            values[end] = far
    if role is ColumnRole.NUMBER:
        return _by_number(column, values, len(axis))
    return _by_position(role, column, values, axis, mark)


def _by_label(column: TextColumn, axis: Axis) -> Indices:
    def plain(label: str) -> str:
        return unicodedata.normalize("NFKC", label).strip().casefold()

    labels = axis.labels or ()
    exact = {label: i for i, label in enumerate(labels)}
    loose = {plain(label): i for i, label in enumerate(labels)}
    if len(loose) < len(labels):
        loose = {}
    flow = {-1: -1, 1: len(labels)}
    bins = [exact.get(c, loose.get(plain(c), flow.get(flow_side(c)))) for c in column.cells]
    if None in bins:
        listed = ", ".join(map(shown, labels[:8])) + ", ..." * (len(labels) > 8)
        raise MismatchError(
            f"Its {column.quote(bins.index(None))}, which is no category of the histogram. "
            f"Use {listed}, and save the file as UTF-8.",
            len(bins) - bins.count(None),
        )
    return np.array(bins, dtype=np.intp)


def _by_number(column: TextColumn, values: Floats, size: int) -> Indices:
    finite = values[np.isfinite(values)]
    first, last = (finite.min(), finite.max()) if finite.size else (0, 0)
    with_flow = int(last - first == size + 1)
    if np.isnan(values).any() or (finite % 1).any() or first not in (-with_flow, 0, 1):
        raise MismatchError(f"Its column {column.name} does not number the bins from 0 or 1.", -1)
    if last - first != size - 1 and not with_flow:
        raise MismatchError(
            f"Its column {column.name} runs from {first:g} to {last:g}, but the histogram has "
            f"{size} bins. Give one row for each.",
            len(values) - 1 if (np.diff(finite) == 1).all() else -1,
        )
    return np.array(np.clip(values - first - with_flow, -1, size), dtype=np.intp)


def _by_position(
    role: ColumnRole, column: TextColumn, values: Floats, axis: Axis, mark: str
) -> Indices:
    edges = edge_array(axis)
    widths = np.diff(edges)
    if role is ColumnRole.CENTRE:
        targets = edges[:-1] + widths / 2
    else:
        targets, widths = edges, np.fmin(np.r_[widths, np.inf], np.r_[np.inf, widths])
    nearest = np.searchsorted((targets[:-1] + targets[1:]) / 2, values)
    target, width = targets[nearest], widths[nearest]
    slack = np.fmax(FLOAT32_ROUNDING * np.abs(target), rounding_error(column.cells, values, mark))
    slack = np.minimum(slack + LEAST_SLACK * width, _MOST_EDGE_SHIFT * width)
    fits = np.abs(values - target) <= slack
    below = ~fits & (values < edges[0]) & ((role is not ColumnRole.HIGH) | np.isinf(values))
    above = ~fits & (values > edges[-1]) & ((role is not ColumnRole.LOW) | np.isinf(values))
    for beyond in (below, above):  # each end has only one flow bin
        if len(np.unique(values[beyond & np.isfinite(values)])) > 1:
            beyond[:] = False
    if (stray := ~(fits | below | above)).any():
        at = int(np.argmax(stray))
        raise MismatchError(
            f"Its {column.quote(at)}, but the nearest {role.value} of the histogram is "
            f"{target[at]:.10g}: it has {_binning(axis)}. Give both the same binning, "
            "with enough digits.",
            int(fits.sum()),
        )
    return np.select([below, above], [-1, len(axis)], nearest - (role is ColumnRole.HIGH))


def _check_complete(bins: Indices, role: ColumnRole, column: TextColumn, axis: Axis) -> None:
    rows = np.bincount(bins + 1, minlength=len(axis) + 2)[1:-1]
    if not rows.all():
        span = f"{shown(column.cells[0])} to {shown(column.cells[-1])}"
        remedy = "Add it, with 0 if nothing is expected, and in quotes if it starts with #."
        if role is not ColumnRole.LABEL:
            remedy = f"The histogram has {_binning(axis)}. Give both the same binning."
        raise MismatchError(
            f"Its column {column.name} runs from {span}, with no {role.value} for "
            f"{describe_bin(axis, int(np.argmin(rows)))}. {remedy}",
            int(np.count_nonzero(rows)),
        )


def _binning(axis: Axis) -> str:
    span = f" from {axis.edges[0]:.10g} to {axis.edges[-1]:.10g}" if axis.edges else ""
    return f"{len(axis)} bins{span}"


BinColumns = dict[int, list[BinColumn]]  # by the number of the axis


def assign_columns(
    table: TextTable, axes: Sequence[Axis], wanted: str
) -> tuple[TextColumn, BinColumns]:
    """The column of yields, which `wanted` may name, and the bin columns of each axis."""
    chosen = _named(table.columns, wanted) if wanted else None
    if len(table.columns) == 1:
        (only,) = table.columns
        if not chosen and only.role in (*POSITION_ROLES, ColumnRole.IGNORED):
            template = "Its only column is headed {name}, yet is taken for yields."
            table.notes.append(Note("odd-heading", Severity.REMARK, template, name=only.name))
        return only, {}
    others = _with_intervals_split([c for c in table.columns if c is not chosen], axes)
    by_axis: BinColumns = {}
    mismatches: dict[TextColumn, MismatchError] = {}
    # Headed columns come first: the others are recognised only by agreeing with them.
    for column in sorted(others, key=lambda c: (c.role not in BIN_ROLES, c.role is ColumnRole.BIN)):
        if column.role in (*BIN_ROLES, ColumnRole.UNKNOWN) or (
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

    used = {bin_column.column for on_axis in by_axis.values() for bin_column in on_axis}
    remaining = [c for c in others if not (c in used or c.role in BIN_ROLES or _is_index(c, table))]
    unknown = [
        c for c in remaining if c.role is ColumnRole.UNKNOWN and any(c.cells) and not bins_known
    ]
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
        if c in suspects or (c.numeric and not (by_axis and c.role is ColumnRole.IGNORED))
    ]
    if suspects and len(candidates) > 1:
        advice = _HOW_TO_NAME.format(_selector(candidates[-1]))
        raise InputError(f"{mismatches[suspects[0]]} Or is that column not about bins? {advice}")
    return _choose_yields(remaining, table, bins_known=bins_known), by_axis


def names_bins(on_axis: list[BinColumn]) -> bool:
    """Whether these columns give edges, centres or labels, and not only bin numbers."""
    return any(column.read_as is not ColumnRole.NUMBER for column in on_axis)


def _with_intervals_split(columns: list[TextColumn], axes: Sequence[Axis]) -> list[TextColumn]:
    if not any(axis.ordered for axis in axes):
        return columns
    labels = {label for axis in axes for label in axis.labels or ()}
    return [part for c in columns for part in ([c] if c.cells[0] in labels else split_intervals(c))]


def _may_be_the_variable(column: TextColumn, columns: list[TextColumn]) -> bool:
    """Under "value,count" or "weight,N", the first column is what was histogrammed."""
    candidates = (c.numeric and c.role in (*YIELD_ROLES, ColumnRole.UNKNOWN) for c in columns[1:])
    return column is columns[0] and column.role is ColumnRole.CONTENT and any(candidates)


def _named(columns: list[TextColumn], wanted: str) -> TextColumn:
    for same in (str, str.casefold):
        namesakes = [column for column in columns if same(column.heading) == same(wanted.strip())]
        if len(namesakes) > 1:
            raise InputError(f"It has several columns {shown(wanted)}. Give the number of one.")
        if namesakes:
            return namesakes[0]
    if namesakes := [column for column in columns if str(column.number) == wanted]:
        return namesakes[0]
    near = difflib.get_close_matches(wanted, [column.heading for column in columns[:100]], 1)
    advice = f"Did you mean {shown(near[0])}?" if near else f"Choose from {_listed(columns)}."
    raise InputError(f"It has no column {shown(wanted)}. {advice}")


def _add_to_axis(
    column: TextColumn, axes: Sequence[Axis], by_axis: BinColumns, notes: list[Note]
) -> None:
    """Add `column` to the first axis that it fits, and on which it agrees with the others."""
    mismatches, fitting = [], []
    for number in _candidate_axes(column, axes):
        try:
            bin_column = match_to_bins(column, axes[number])
            _check_order(bin_column, axes)
            for earlier in by_axis.get(number, [])[:1]:
                _check_agreement(earlier, bin_column, axes[number])
        except MismatchError as mismatch:
            mismatches.append(mismatch)
        else:
            fitting.append((number, bin_column))
    if not fitting:
        raise max(mismatches, key=lambda mismatch: mismatch.fitting)
    number, bin_column = next((fit for fit in fitting if fit[0] in by_axis), fitting[0])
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
    by_axis.setdefault(number, []).append(bin_column)


def _candidate_axes(column: TextColumn, axes: Sequence[Axis]) -> list[int]:
    mentioned = set(words(column.heading))
    titled = [
        i for i, a in enumerate(axes) if (title := set(words(a.title))) and title <= mentioned
    ]
    lettered = [i for i in range(len(axes)) if "xyz"[i] in mentioned]
    return titled or lettered or list(range(len(axes)))


def _check_order(bin_column: BinColumn, axes: Sequence[Axis]) -> None:
    """Without a heading, a column must be sorted to count as bins: 3, 1, 2 may be yields."""
    column = bin_column.column
    if column.role in BIN_ROLES or len(axes) > 1 or not column.numeric:
        return
    if bin_column.read_as is ColumnRole.LABEL and column.number == 1:
        return
    steps = np.diff(bin_column.bins)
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


def _numbers(column: TextColumn) -> Floats:
    values = next(iter(column.values_by_mark.values()), np.array([]))
    return np.extract(~np.isnan(values), values)


def _is_index(column: TextColumn, table: TextTable) -> bool:
    """Whether it counts the rows, as pandas and R do in a first column without a heading."""
    if column is not table.columns[0] or column.heading or not column.numeric:
        return False
    values = _numbers(column)
    return len(values) == len(table) and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _could_name_bins(column: TextColumn, axes: Sequence[Axis]) -> bool:
    return column.numeric or not all(axis.ordered for axis in axes)


def _looks_like_bins(column: TextColumn, axes: Sequence[Axis]) -> bool:
    if not column.numeric:
        return _could_name_bins(column, axes)
    values = _numbers(column)
    rising = len(values) > 1 and bool((np.diff(values) > 0).all())
    return rising or (column.number == 1 and not column.heading and _is_shuffled_count(values))


def _is_shuffled_count(values: Floats) -> bool:
    return len(values) > 1 and np.array_equal(np.sort(values), np.arange(len(values)))


def _choose_yields(
    remaining: list[TextColumn], table: TextTable, *, bins_known: bool
) -> TextColumn:
    # A column that is headed as yields and is empty, or all #REF!, must not give way to another.
    fit = [
        c
        for c in remaining
        if c.numeric or (c.role in YIELD_ROLES and not any(map(_is_word, c.cells)))
    ]
    ranked = (
        [c for c in fit if c.role is role]
        for role in (*YIELD_ROLES, ColumnRole.UNKNOWN, ColumnRole.OBSERVED)
    )
    candidates = next(filter(None, ranked), [])
    if len(candidates) > 1:
        raise InputError(
            f"The yields could be in any of its columns {_listed(candidates)}. "
            + _HOW_TO_NAME.format(_selector(candidates[0]))
        )
    if not candidates:
        raise InputError(
            f"None of its columns {_listed(table.columns)} seems to hold yields. "
            "Add one with the heading 'yield', or name it after a colon, as in FILE:2"
        )
    unused = [
        c for c in remaining if c.role is not ColumnRole.IGNORED and (c.numeric or not bins_known)
    ]
    if unused := [column for column in unused if column is not candidates[0] and any(column.cells)]:
        table.notes.append(
            Note(
                "unused-column",
                Severity.REMARK,
                "The yields are taken from column {name}, not from {others}. "
                "FILE:COLUMN names the column of yields.",
                name=candidates[0].name,
                others=_listed(unused),
            )
        )
    return candidates[0]


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not MISSING.fullmatch(cell)


def _selector(column: TextColumn) -> str:
    """What to write for COLUMN in FILE:COLUMN."""
    return column.heading if column.heading.isidentifier() else str(column.number)


def _listed(columns: list[TextColumn]) -> str:
    return ", ".join(column.name for column in columns[:8]) + ", ..." * (len(columns) > 8)
