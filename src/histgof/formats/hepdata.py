"""HEPData tables, in CSV and YAML. Each dependent variable is one object."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from histgof._util.phrases import cause
from histgof.adapters.from_graph import Bounds, bounds_around, grid_of_rows
from histgof.adapters.raw import ObjectKind, RawHistogram
from histgof.errors import HistgofError, InputError
from histgof.formats.densities import (
    check_density,
    has_unequal_bins,
    is_density,
    measured_histogram,
)
from histgof.formats.objects import FileListing, StoredObject, unique_name
from histgof.formats.text.decoding import decode_head, read_text, shown
from histgof.notes import Note, Severity

_YAML = re.compile(r"""^[ {]*["']?(in)?dependent_variables["']?:""", re.MULTILINE)
_CSV = re.compile(r'^"?#: (table_doi|data_file):|^"?#: (?s:.*) LOW"?[,;\t].* HIGH\b', re.MULTILINE)
_PER_BIN = re.compile(r"events|yield|count|entries|number|^N\b|\[.?b\]", re.IGNORECASE)
_NO_VALUE = ("-", "")


@dataclass(frozen=True)
class _Variable:
    """An independent variable: each row has a lower and an upper edge, or only a value."""

    heading: str
    rows: list[tuple[Any, ...]]


@dataclass(frozen=True)
class _Measurement:
    """A dependent variable. Each row has a value, and a list of errors as (plus, minus)."""

    heading: str
    values: list[Any]
    errors: list[list[tuple[Any, Any]]]
    variables: list[_Variable]


def recognises(path: Path, head: bytes) -> bool:
    """Whether the file starts like one of HEPData's downloads."""
    text = decode_head(head)
    return bool(_YAML.search(text) or _CSV.search(text))


@contextmanager
def open_listing(path: Path) -> Iterator[FileListing]:
    """The dependent variables by their headings. Repeated headings end in #2, #3 and so on."""
    with _explaining_faults(f"Cannot read {path}. "), path.open("rb") as stream:
        text, _ = read_text(stream)
        measurements = list(_in_yaml(text) if _YAML.search(text) else _in_csv(text))
        if not measurements:
            raise InputError("It has no dependent variable. Download the table again.")
    names: dict[str, int] = {}
    yield FileListing(
        {
            unique_name(m.heading.strip("/") or "values", names): StoredObject(
                ObjectKind.HISTOGRAM, "HEPData table", m.heading, partial(_read, m)
            )
            for m in measurements
        }
    )


@contextmanager
def _explaining_faults(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except HistgofError as error:
        raise InputError(f"{prefix}{error}") from None
    except Exception as error:
        raise InputError(
            f"{prefix}It does not follow HEPData's format ({cause(error)}). Download it again."
        ) from error


def _in_yaml(text: str) -> Iterator[_Measurement]:
    try:
        import yaml
    except ImportError:
        raise InputError("Reading YAML needs PyYAML. Install it: pip install pyyaml") from None

    for table in yaml.safe_load_all(text):
        if "dependent_variables" not in (table or {}):
            continue  # a whole record starts with a description
        variables = [
            _Variable(_heading(variable), list(map(_position, variable["values"])))
            for variable in table["independent_variables"]
        ]
        for dependent in table["dependent_variables"]:
            rows = dependent["values"]
            errors = [list(map(_error, row.get("errors") or ())) for row in rows]
            yield _Measurement(_heading(dependent), [r["value"] for r in rows], errors, variables)


def _heading(variable: dict[str, Any]) -> str:
    """As in the CSV form."""
    header = variable["header"]
    return f"{header['name']} [{header['units']}]" if header.get("units") else str(header["name"])


def _position(row: dict[str, Any]) -> tuple[Any, ...]:
    return (row["low"], row["high"]) if "low" in row else (row["value"],)


def _error(error: dict[str, Any]) -> tuple[Any, Any]:
    if "symerror" in error:
        return error["symerror"], error["symerror"]
    return error["asymerror"]["plus"], error["asymerror"]["minus"]


def _in_csv(text: str) -> Iterator[_Measurement]:
    """Each dependent variable has a block of its own: comments, a header, and rows."""
    blocks: list[list[str]] = [[]]
    in_description = False  # the one comment that can run over several lines
    for line in text.splitlines():
        if line.lstrip('" ').startswith("#"):
            in_description = "#: description" in line and "#: data_file" in text
            blocks.append([])
        elif line.strip(',;\t "') and not in_description:
            blocks[-1].append(line)
    for lines in filter(None, blocks):
        separator = max(",;\t", key=lambda mark: len(next(csv.reader(lines, delimiter=mark))))
        table = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = [[cell.strip() for cell in row] for row in table]
        # Without qualifiers, only the repeated header separates two variables.
        starts = [i for i, row in enumerate(rows) if row[0] == rows[0][0]]
        for start, stop in pairwise([*starts, len(rows)]):
            if len(set(map(len, rows[start:stop]))) > 1:
                raise InputError("Its rows differ in their numbers of cells. Download it again.")
            columns = [column for column in zip(*rows[start:stop], strict=True) if any(column)]
            if stop - start > 1:
                yield from _in_block([c[0] for c in columns], [c[1:] for c in columns])


def _in_block(header: list[str], columns: list[tuple[str, ...]]) -> Iterator[_Measurement]:
    """The columns are X, X LOW and X HIGH for each variable, the value, and pairs of errors."""
    is_error = [heading.endswith((" +", " -")) for heading in header]
    first_value = (is_error.index(True) if any(is_error) else len(header)) - 1
    ends = [heading.upper().rpartition(" ")[2] for heading in header]
    variables = []
    for i, heading in enumerate(header[:first_value]):
        if ends[i : i + 2] == ["LOW", "HIGH"]:
            variables.append(_Variable(heading[:-4], list(zip(*columns[i : i + 2], strict=True))))
        elif ends[i] != "HIGH" and (
            ends[i + 1] != "LOW" or heading.upper() not in header[i + 1].upper()
        ):
            variables.append(_Variable(heading, list(zip(columns[i], strict=True))))
    starts = [i for i in range(first_value, len(header)) if not is_error[i]]
    for start, stop in pairwise([*starts, len(header)]):
        rows = list(zip(*columns[start:stop], strict=True))
        errors = [list(zip(row[1::2], row[2::2], strict=True)) for row in rows]
        yield _Measurement(header[start], list(columns[start]), errors, variables)


def _read(measurement: _Measurement) -> RawHistogram:
    heading = measurement.heading
    with _explaining_faults():
        values = [_number(value, math.nan) for value in measurement.values]
        variances = list(map(_variance, values, measurement.errors))
        # A variable with the same value in every row only describes the measurement.
        varying = [v for v in measurement.variables if len(set(v.rows)) > 1]
        if not (variables := varying or measurement.variables[:1]):
            raise InputError("It has no independent variable, and so no bins.")
        grid = grid_of_rows(
            list(map(_bounds, variables)),
            np.column_stack([values, variances]),
            [variable.heading for variable in variables],
        )
        if per_width := is_density(heading):
            check_density(heading, grid.axes)
    yields = np.where(grid.missing, np.nan, grid.columns[0])
    cells = measured_histogram(yields, grid.columns[1], grid.axes, heading, per_width=per_width)
    if per_width or not has_unequal_bins(grid.axes) or _PER_BIN.search(heading):
        return cells
    template = (
        "The bins differ in width, and the heading {heading} does not show whether its values are "
        "densities. They were taken for yields. If they are densities, add a unit such as 1/GeV."
    )
    doubt = Note("maybe-density", Severity.DOUBT, template, heading=shown(heading))
    return replace(cells, notes=(doubt,))


def _number(cell: Any, if_missing: float) -> float:
    if cell is None or cell in _NO_VALUE:
        return if_missing
    try:
        return float(cell)
    except ValueError:
        raise InputError(f"It has {shown(cell)} where a number belongs. Correct it.") from None


def _variance(value: float, errors: list[tuple[Any, Any]]) -> float:
    """All errors added in quadrature, each the mean of its two sides."""

    def size(error: Any) -> float:
        if isinstance(error, str) and error.endswith("%"):
            return abs(_number(error[:-1], 0) * value) / 100
        return abs(_number(error, 0))

    return sum(((size(plus) + size(minus)) / 2) ** 2 for plus, minus in errors)


def _bounds(variable: _Variable) -> Bounds:
    """Edges if the table has them, or has evenly spaced points; otherwise labels."""
    if all(len(row) == 2 for row in variable.rows):
        low, high = np.array([[_number(x, math.nan) for x in row] for row in variable.rows]).T
        return low, high
    labels = [" to ".join(map(str, row)) for row in variable.rows]
    try:
        return bounds_around(np.array(labels, dtype=float))
    except ValueError:
        return labels
