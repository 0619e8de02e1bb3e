"""Match a column of edges, centres, labels or bin numbers to the bins of an axis."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from histgof._util.arrays import Floats, Indices
from histgof.adapters import FLOAT32_ROUNDING, LEAST_SLACK, edge_array
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.formats.text.decoding import shown
from histgof.formats.text.headings import Role
from histgof.formats.text.numbers import is_number, rounding_error
from histgof.formats.text.rows import head_and_tail
from histgof.formats.text.table import Column

# However few digits are printed, an edge may not be off by more than this share of a bin.
_MOST_EDGE_SHIFT = 0.1
_FLOW_WORD = re.compile(r"[(<]?(?:(under)|over)[ _-]?flow[)>]?", re.IGNORECASE)
_INTERVALS = (
    re.compile(r"[\[(\]] ?(\S+?) ?(?:; ?|, | ?,(?=[^,]*$))(\S+?) ?[\])\[]"),
    re.compile(r"(\S+?) ?(?:(?<![eE])-|–|—|\.\.+|to) ?(\S+)(?: [^\W\d]+)?"),
)
_POSSIBLE_ROLES = {
    Role.EDGE: (Role.LOW, Role.HIGH),
    **{role: (role,) for role in (Role.LOW, Role.HIGH, Role.CENTRE)},
}


@dataclass(frozen=True, eq=False)
class BinColumn:
    """A column that identifies bins, and the bin of each of its rows.

    Bins count from 0. The underflow is -1, and the overflow is the number of bins.
    """

    bins: Indices
    read_as: Role
    column: Column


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


def split_intervals(column: Column) -> list[Column]:
    """A column of "[0, 10)" or "0-10" as its lower and upper edges; any other as it is."""

    def split(cell: str) -> tuple[str, ...] | None:
        for pattern in _INTERVALS:
            if (found := pattern.fullmatch(cell[:100])) and all(map(is_number, found.groups())):
                return found.groups()
        return None

    sample = head_and_tail(column.cells)
    if column.numeric or 2 * sum(split(cell) is not None for cell in sample) < len(sample):
        return [column]
    halves = zip(*(split(cell) or _open_interval(cell) for cell in column.cells), strict=True)
    low, high = (replace(column, cells=cells) for cells in halves)
    low.role, high.role = Role.LOW, Role.HIGH
    return [low, high]


def _open_interval(cell: str) -> tuple[str, str]:
    end = cell.lstrip("<>=≤≥ ")
    return (cell, cell) if end == cell else ("-inf", end) if cell[0] in "<≤" else (end, "inf")


def match_to_bins(column: Column, axis: Axis) -> BinColumn:
    """The first interpretation of `column` that covers every bin. `axis` has no flow bins."""
    if axis.labels is not None:
        roles = [Role.LABEL] if column.role not in _POSSIBLE_ROLES else []
    else:
        roles = list(_POSSIBLE_ROLES.get(column.role, (Role.LOW, Role.HIGH, Role.CENTRE)))
    if column.role not in _POSSIBLE_ROLES and column.numeric:
        roles.append(Role.NUMBER)
    mismatches = []
    for role in roles:
        for mark in "." if role is Role.LABEL else _with_infinite_flow(column).decimal_marks or ".":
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


def _with_infinite_flow(column: Column) -> Column:
    """`column` with infinities in place of the words for the flow bins."""
    if column.decimal_marks:
        return column
    spelt = {-1: "-inf", 1: "inf"}
    return replace(column, cells=[spelt.get(flow_side(cell), cell) for cell in column.cells])


def _read_as(role: Role, column: Column, axis: Axis, mark: str) -> Indices:
    if role is Role.LABEL:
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
    if role is Role.NUMBER:
        return _by_number(column, values, len(axis))
    return _by_position(role, column, values, axis, mark)


def _by_label(column: Column, axis: Axis) -> Indices:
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


def _by_number(column: Column, values: Floats, size: int) -> Indices:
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


def _by_position(role: Role, column: Column, values: Floats, axis: Axis, mark: str) -> Indices:
    edges = edge_array(axis)
    widths = np.diff(edges)
    if role is Role.CENTRE:
        targets = edges[:-1] + widths / 2
    else:
        targets, widths = edges, np.fmin(np.r_[widths, np.inf], np.r_[np.inf, widths])
    nearest = np.searchsorted((targets[:-1] + targets[1:]) / 2, values)
    target, width = targets[nearest], widths[nearest]
    slack = np.fmax(FLOAT32_ROUNDING * np.abs(target), rounding_error(column.cells, values, mark))
    slack = np.minimum(slack + LEAST_SLACK * width, _MOST_EDGE_SHIFT * width)
    fits = np.abs(values - target) <= slack
    below = ~fits & (values < edges[0]) & ((role is not Role.HIGH) | np.isinf(values))
    above = ~fits & (values > edges[-1]) & ((role is not Role.LOW) | np.isinf(values))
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
    return np.select([below, above], [-1, len(axis)], nearest - (role is Role.HIGH))


def _check_complete(bins: Indices, role: Role, column: Column, axis: Axis) -> None:
    rows = np.bincount(bins + 1, minlength=len(axis) + 2)[1:-1]
    if not rows.all():
        span = f"{shown(column.cells[0])} to {shown(column.cells[-1])}"
        remedy = "Add it, with 0 if nothing is expected, and in quotes if it starts with #."
        if role is not Role.LABEL:
            remedy = f"The histogram has {_binning(axis)}. Give both the same binning."
        raise MismatchError(
            f"Its column {column.name} runs from {span}, with no {role.value} for "
            f"{describe_bin(axis, int(np.argmin(rows)))}. {remedy}",
            int(np.count_nonzero(rows)),
        )


def _binning(axis: Axis) -> str:
    span = f" from {axis.edges[0]:.10g} to {axis.edges[-1]:.10g}" if axis.edges else ""
    return f"{len(axis)} bins{span}"
