"""Expected yields from a CSV, text, JSON or .npy file: one for each bin of a histogram."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof._util.phrases import cause
from histgof.adapters.axes import has_flow, without_flow
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.formats.densities import (
    MULTIPLIED,
    bin_sizes,
    check_density,
    has_unequal_bins,
    is_density,
)
from histgof.formats.text.arrays import (
    NPY_SIGNATURE,
    as_sheet,
    is_json,
    pasted_array,
    read_json,
    read_npy,
    without_uncertainties,
)
from histgof.formats.text.cells import ColumnRole, count_recognised, is_number, rounding_error
from histgof.formats.text.columns import (
    GUESSED_AXIS,
    BinColumn,
    assign_columns,
    describe_bin,
    flow_side,
    names_bins,
)
from histgof.formats.text.decoding import read_text, shown
from histgof.formats.text.rows import AmbiguousCommasError
from histgof.formats.text.sheet import Sheet, TextColumn, TextTable, read_sheet
from histgof.notes import Note, Severity, Text, message_of

_SPARE_LINES = 1000  # for titles and remarks

_MOST_COLUMNS = 1000
_IF_FLOW = Text("If it includes underflow and overflow, give `flow=True` or remove those.")


@dataclass
class _UnparsedText:
    """Text that is parsed only for a histogram that it could fit. It may be a huge event list."""

    text: str

    @cached_property
    def _sheet(self) -> Sheet:
        return read_sheet(self.text)

    def sheet_for(self, axes: Sequence[Axis]) -> Sheet:
        most = math.prod(len(axis) + 3 for axis in axes) + _SPARE_LINES
        if self.text.count("\n") > most:
            lines = re.finditer(r"^[^#\d\n]*+\d", self.text, re.MULTILINE)
            if next(islice(lines, most, None), None):
                raise InputError(
                    f"It has over {most:,} lines of numbers, and the histogram "
                    f"{describe_bins(axes)}. Give one yield for each bin, not the events."
                )
        try:
            return self._sheet
        except AmbiguousCommasError:
            # Twice as many bins as lines settle it: the commas separate the yields.
            cells = tuple(re.split(r"[,\s]+", self.text.strip()))
            shape = [len(axis) for axis in axes]
            is_numbered = cells[:4:2] in (("0", "1"), ("1", "2"))  # likelier bin,yield
            if len(cells) == math.prod(shape) and shape[1:] in ([], [2]) and not is_numbered:
                return Sheet((), [cells], [1], ",")
            raise


Content = Floats | TextTable | Sheet | _UnparsedText


def read_yields(
    path: Path, wanted: str, binnings: Iterable[tuple[Axis, ...]]
) -> tuple[TableYields, tuple[Axis, ...]]:
    """The yields for the first of `binnings` that the file fits, and that binning.

    `wanted` names their column, or is empty. There must be at least one binning.
    """
    # Cells may hold inf and nan, which are dealt with where they matter.
    with np.errstate(all="ignore"):
        try:
            content, wanted = _read(path, wanted)
        except InputError as fault:
            raise _unusable(path, message_of(fault)) from None
        except OSError as error:
            raise _unusable(path, f"{cause(error)}.") from None
        faults: dict[tuple[Axis, ...], str] = {}
        for axes in binnings:
            try:
                if axes not in faults:
                    return _yields_for(content, axes, wanted), axes
            except InputError as fault:
                faults[axes] = message_of(fault)
    first, *others = faults.values()
    if others:
        first = Text("{first} (It fits no other selected histogram either.)", first=first)
    raise _unusable(path, first)


def _unusable(path: Path, fault: str) -> InputError:
    return InputError(
        Text("Cannot take expected yields from {path}. {fault}", path=path, fault=fault)
    )


def _read(path: Path, wanted: str) -> tuple[Content, str]:
    with path.open("rb") as stream:
        if (head := stream.read(len(NPY_SIGNATURE))) == NPY_SIGNATURE:
            return read_npy(stream), wanted
        text, _ = read_text(stream, head)
    fault = None
    if is_json(text, path.suffix):
        try:
            return read_json(text, wanted)
        except InputError as error:  # NumPy prints arrays much like JSON
            fault = error
    if (array := pasted_array(text)) is not None:
        return array, wanted
    if fault:
        raise fault
    return _UnparsedText(without_uncertainties(text)), wanted


def _yields_for(content: Content, axes: Sequence[Axis], wanted: str) -> TableYields:
    if isinstance(content, _UnparsedText):
        content = content.sheet_for(axes)
    if isinstance(content, TextTable):
        return from_table(TextTable(content.columns, content.separator), axes, wanted)
    if isinstance(content, Sheet):
        return from_sheet(content, axes, wanted)
    shape = tuple(map(len, axes))
    if content.shape in (shape, (math.prod(shape),)) and not wanted:
        return TableYields(content)
    if content.ndim == 2 and content.shape[::-1] != shape:
        return from_sheet(as_sheet(content), axes, wanted)
    if wanted:
        raise InputError(f"It is one array, with no column {shown(wanted)}. Leave that name out.")
    raise InputError(
        Text(
            "It has shape {found}, but the tested bins have shape {shape}. "
            "Give one yield for each bin, with flow bins only for `flow=True`.",
            found=content.shape,
            shape=shape,
        )
    )


@dataclass(frozen=True, eq=False)
class TableYields:
    """Yields in the order of the tested bins, and whether they hold for those bins only."""

    values: Floats
    names_bins: bool = False
    notes: tuple[Note, ...] = ()


def from_sheet(sheet: Sheet, axes: Sequence[Axis], wanted: str) -> TableYields:
    """The yields for the tested `axes`, from the column `wanted` if one is named."""
    if len(axes) == 2 and not wanted and (yields := _from_matrix(sheet, axes)):
        return yields
    readings, faults = [], []
    for table in sheet.tables(math.prod(len(without_flow(axis)) for axis in axes)):
        try:
            readings.append(from_table(table(), axes, wanted))
        except InputError as fault:
            faults.append(fault)
    if not readings:
        raise faults[0]
    if not np.array_equal(readings[0].values, readings[-1].values) and not sheet.headings:
        raise InputError(
            "Its bins could run down or across. Head the columns or the rows, as in 'low,yield'."
        )
    return readings[0]


def from_table(table: TextTable, axes: Sequence[Axis], wanted: str) -> TableYields:
    """As `from_sheet`, for a table whose direction is known."""
    if len(table.columns) > _MOST_COLUMNS:
        raise InputError(
            f"It has {len(table.columns):,} columns, and the histogram {describe_bins(axes)}. "
            "Give one row for each bin."
        )
    if len(axes) > 3 and len(table.columns) > 1:
        raise InputError("A table can describe three axes at most. Give a plain list of yields.")
    table = _without_total(table, math.prod(map(len, axes)))
    column, by_axis = assign_columns(table, [without_flow(axis) for axis in axes], wanted)
    values = table.values(column)
    if len(by_axis) == len(axes):
        _shift_if_upper_edges(by_axis[0], column, len(without_flow(axes[0])))
        values = _in_bin_order(values, column, [by_axis[i] for i in range(len(axes))], axes, table)
    elif by_axis:
        missing = min(set(range(len(axes))) - set(by_axis))
        raise InputError(
            f"None of its columns fits the {'xyz'[missing]} axis of the histogram. "
            f"Add the edges, centres or labels of its {len(without_flow(axes[missing]))} bins."
        )
    else:
        _check_values(values, column, np.ones(len(values), dtype=bool))
        _check_count(column, axes)
    yields = TableYields(values, any(map(names_bins, by_axis.values())), tuple(table.notes))
    return _times_widths(yields, column, axes, wanted)


def describe_bins(axes: Sequence[Axis]) -> str:
    """Such as "6 x 4 bins"."""
    shape = " x ".join(str(len(axis)) for axis in axes)
    return f"{shape} bins{', flow bins included' * has_flow(axes)}"


def _without_total(table: TextTable, bins: int) -> TextTable:
    """Leave out a last row that has nothing but the sums of its columns, and is one too many."""
    filled = [column for column in table.columns if column.cells[-1]]
    if len(table.columns) == 1:
        suspect = len(table) == bins + 1
    else:  # the first column names the bins, and has no sum
        suspect = len(table) > bins and not table.columns[0].cells[-1]
    if not (suspect and len(table) > 2 and filled and all(map(_ends_in_its_sum, filled))):
        return table
    template = "Its {cell}, the sum of the others, which is left out."
    note = Note("total-row", Severity.REMARK, template, cell=filled[0].quote(-1))
    columns = [replace(c, cells=c.cells[:-1], positions=c.positions[:-1]) for c in table.columns]
    return TextTable(columns, table.separator, [*table.notes, note])


def _ends_in_its_sum(column: TextColumn) -> bool:
    for mark, values in column.values_by_mark.items():
        slack = 1e-9 * values[-1]
        if (values % 1).any():  # sums of whole numbers are exact
            slack += 2 * np.linalg.norm(rounding_error(column.cells, values, mark))
        if abs(values[:-1].sum() - values[-1]) <= slack < np.inf:
            return True
    return False


def _times_widths(
    yields: TableYields, column: TextColumn, axes: Sequence[Axis], wanted: str
) -> TableYields:
    """Convert a density, unless its column was chosen by number, which says that it is none."""
    heading = f"{column.heading} {column.unit}".strip()
    if not (is_density(heading) and has_unequal_bins(axes)):
        return yields
    if wanted == str(column.number) != column.heading:
        template = (
            "{heading!r} seems to be a density, but is taken for yields. To have it multiplied by "
            "the bin widths, choose it by its heading and not by its number."
        )
        note = Note("maybe-density", Severity.REMARK, template, heading=heading)
        return replace(yields, notes=(*yields.notes, note))
    check_density(heading, axes)
    values = yields.values * bin_sizes(axes).ravel()
    return TableYields(values, names_bins=True, notes=(*yields.notes, MULTIPLIED.about(heading)))


def _check_values(values: Floats, column: TextColumn, used: Bools) -> None:
    if (bad := used & ~(np.isfinite(values) & (values >= 0))).any():
        raise InputError(
            f"Its {column.quote(int(np.argmax(bad)))}, but a yield is a finite number and not "
            "negative. Write 0 where nothing is expected."
        )


def _check_count(column: TextColumn, axes: Sequence[Axis]) -> None:
    rows, bins = len(column.cells), math.prod(map(len, axes))
    if rows == bins:
        return
    first, last = column.positions[0], column.positions[-1]
    advice = "Give one for each bin."
    if rows < bins and (gaps := np.flatnonzero(np.diff(column.positions) > 1)).size:
        empty = column.positions[gaps[0]] + 1
        advice = f"Line {empty} has none: write 0 where nothing is expected."
    elif not has_flow(axes) and rows == math.prod(len(axis) + 2 for axis in axes):
        advice = _IF_FLOW
    elif rows == bins + 1 and column.cells[0] == "0":
        advice = "If the first 0 is the heading that pandas writes, remove it."
    raise InputError(
        Text(
            "It has {count}, from {span}, but the histogram has {bins}. {advice}",
            count=f"{rows:,} yield{'s' * (rows > 1)}",
            span=f"{column.position_name} {first} to {last}",
            bins=describe_bins(axes),
            advice=advice,
        )
    )


def _shift_if_upper_edges(on_axis: list[BinColumn], yields: TextColumn, size: int) -> None:
    """In a column of all edges, a first row with no yield makes them upper edges."""
    edges, *others = on_axis
    either = (
        edges.read_as is ColumnRole.LOW and edges.column.role is not ColumnRole.LOW and not others
    )
    if either and not yields.cells[0] and np.array_equal(edges.bins, np.arange(size + 1)):
        on_axis[0] = replace(edges, bins=edges.bins - 1)


def _in_bin_order(
    values: Floats,
    column: TextColumn,
    by_axis: list[list[BinColumn]],
    axes: Sequence[Axis],
    table: TextTable,
) -> Floats:
    bins = np.array(
        [on_axis[0].bins + a.underflow for on_axis, a in zip(by_axis, axes, strict=True)]
    )
    shape = [len(axis) for axis in axes]
    # A closing edge has a row to itself, with no yield.
    blank = np.array([not cell for cell in column.cells])
    outside = np.zeros(len(values), dtype=bool)
    for on_axis, axis in zip(by_axis, axes, strict=True):
        beyond = (on_axis[0].bins < 0) | (on_axis[0].bins >= len(without_flow(axis)))
        _check_flow_rows(on_axis, beyond & ~blank, axes, table)
        outside |= beyond
    used = ((bins >= 0) & (shape > bins.T).T).all(axis=0) & ~(blank & outside)
    _check_values(values, column, used)
    flat = np.ravel_multi_index(tuple(bins[:, used]), shape)
    rows = np.bincount(flat, minlength=math.prod(shape))
    if (rows != 1).any():
        at = int(np.argmax(rows != 1))
        name = " and ".join(
            describe_bin(without_flow(axis), int(i) - axis.underflow)
            for axis, i in zip(axes, np.unravel_index(at, shape), strict=True)
        )
        if not rows[at]:
            remedy = "Add one, or leave `flow` out." if has_flow(axes) else "Add one."
            raise InputError(Text("It has no yield for {name}. " + remedy, name=name))
        first, second = (column.positions[i] for i in np.flatnonzero(used)[flat == at][:2])
        raise InputError(
            f"Its {column.position_name}s {first} and {second} both stand for {name}. "
            "Give one yield for each bin."
        )
    return np.asarray(values[used][np.argsort(flat)])


def _check_flow_rows(
    on_axis: list[BinColumn], beyond: Bools, axes: Sequence[Axis], table: TextTable
) -> None:
    """Rows beyond the axis must be its flow bins: marked as such, or one at each end as in ROOT."""

    def is_marked(row: int) -> bool:
        cells = [each.column.cells[row] for each in on_axis]
        return any(flow_side(c) or not c or "inf" in c.lower() or "∞" in c for c in cells)

    if not (unmarked := [row for row in np.flatnonzero(beyond).tolist() if not is_marked(row)]):
        return
    below = on_axis[0].bins[beyond] < 0
    quoted = on_axis[0].column.quote(unmarked[0])
    if 2 * below.sum() != len(below) or (len(axes) == 1 and len(below) > 2):
        raise InputError(
            f"Its {quoted} and a yield, but the histogram has no such bin. Give both the same "
            "binning. A closing edge takes no yield, and a flow bin has an edge of inf or -inf."
        )
    if names_bins(on_axis):
        template = "Its {cell}. The rows beyond the axis are taken for its flow bins."
        table.notes.append(Note("flow-rows", Severity.REMARK, template, cell=quoted))
    elif not has_flow(axes):  # numbers alone could as well be those of a finer binning
        template = "It numbers two bins more than the histogram has. {advice}"
        raise InputError(Text(template, advice=_IF_FLOW))


def _from_matrix(sheet: Sheet, axes: Sequence[Axis]) -> TableYields | None:
    """The yields of a 2D histogram written as a matrix; None if the sheet is no matrix."""
    bins = math.prod(len(without_flow(axis)) for axis in axes)
    if len(sheet.rows) == 1 or count_recognised(sheet.headings[1:]):
        return None
    columns, shape = sheet.down(), tuple(map(len, axes))
    size = len(sheet.rows), len(columns)
    labelled = bool(sheet.headings) or not is_number(columns[0].cells[0])
    if not labelled and size == shape:
        cells = [cell for row in zip(*(c.cells for c in columns), strict=True) for cell in row]
        lines = np.repeat(sheet.lines, len(columns)).tolist()
        long_form = [TextColumn("", cells, 1, lines, sheet.line_name)]
    elif max(size) >= bins or len(columns) == 1:
        return None
    elif labelled:
        long_form = _long_form(columns, headed=bool(sheet.headings))
    else:
        raise InputError(
            f"It has {size[0]} rows of {size[1]} yields, but the histogram has "
            f"{describe_bins(axes)}. Give a row to each bin of x, or put the bins along the top "
            "and the left, with an empty corner."
        )
    yields = from_table(TextTable(long_form, sheet.separator, list(sheet.notes)), axes, "")
    notes = [note for note in yields.notes if note.code != GUESSED_AXIS]
    if shape[0] == shape[1] and (not labelled or len(notes) < len(yields.notes)):
        sentence = "Its rows are taken for the bins of x, and its columns for those of y."
        notes.append(Note(GUESSED_AXIS, Severity.REMARK, sentence))
    return replace(yields, notes=tuple(notes))


def _long_form(columns: list[TextColumn], *, headed: bool) -> list[TextColumn]:
    """A matrix with its bins along the top and the left, as a table with a row for each cell."""
    top = [column.heading if headed else column.cells[0] for column in columns[1:]]
    left, *inner = (list(column.cells[not headed :]) for column in columns)
    lines = list(columns[0].positions[not headed :]) * len(top)
    return [
        TextColumn("bins down", left * len(top), 1, lines),
        TextColumn(
            "bins across", [cell for cell in top for _ in left], 2, [lines[0] - 1] * len(lines)
        ),
        TextColumn("yield", [cell for cells in inner for cell in cells], 3, lines),
    ]
