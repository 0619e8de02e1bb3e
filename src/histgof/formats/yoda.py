"""YODA files, as Rivet writes them: formats 2 and 3, plain or gzipped.

The format is simple enough to read here. That way one object is in memory at a time, whereas
babyyoda loads the whole file and makes a Python object of every bin.
"""

from __future__ import annotations

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.phrases import cause
from histgof._util.spool import Spool
from histgof.adapters.axes import category_axis, edge_array, in_range, ordered_axis, without_flow
from histgof.adapters.from_graph import GridOfRows, grid_of_rows
from histgof.adapters.raw import ObjectKind, RawHistogram
from histgof.errors import HistgofError, InputError
from histgof.formats.densities import measured_histogram
from histgof.formats.objects import FileListing, StoredObject, unique_name, unusable
from histgof.formats.text.decoding import HEAD_BYTES, decode_head, encoding_of
from histgof.notes import Text

_GZIP = b"\x1f\x8b"
_BEGIN = re.compile(r"^[\ufeff# \t]*BEGIN YODA_(\S+?)(?:_V\d+)?[ \t]+(\S.*)", re.MULTILINE)
_NO_ROW = re.compile(r"\s*(#|$)|[\w()]+[:=]")
# The letters of a binned type say which axes are continuous (D), integers (I) or strings (S).
_TYPE = re.compile(r"(?:BINNED)?(HISTO|PROFILE|ESTIMATE)(?:([123])D|<([DIS,]+)>)|(SCATTER)2D")
_FLOW_EDGES = {"Underflow": 0, "Overflow": -1}
_FINALISED = (
    "A YODA {type} holds finalised values with errors, not sums of weights, so it can only be the "
    "expectation. Rivet keeps the sums under RAW/: test {raw}."
)


class _Type(NamedTuple):
    family: str  # HISTO, PROFILE, ESTIMATE or SCATTER
    continuous: list[bool]  # for each axis


def recognises(path: Path, head: bytes) -> bool:
    """Whether a YODA object begins among the first bytes."""
    if head.startswith(_GZIP):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, len(head) * 20)
    return bool(_BEGIN.search(decode_head(head)))


@contextmanager
def open_listing(path: Path) -> Iterator[FileListing]:
    """Every object in the file, under its path without the leading slash.

    The text of each is set aside, since going back in a gzipped file means unpacking it anew.
    """
    with Spool() as spool:
        with path.open("rb") as file:
            is_compressed = file.peek(2).startswith(_GZIP)
            with gzip.GzipFile(fileobj=file) if is_compressed else file as stream:
                listing = _listing(_lines(stream), spool)
        yield listing


def _lines(stream: Any) -> Iterator[str]:
    """In any encoding of Unicode, and with any kind of line end."""
    encoding = encoding_of(stream.peek(HEAD_BYTES)[:HEAD_BYTES])
    with io.TextIOWrapper(stream, encoding, "replace") as text:
        yield from text


def _listing(text: Iterator[str], spool: Spool) -> FileListing:
    objects: dict[str, StoredObject] = {}
    names: dict[str, int] = {}
    name, classname, title, lines, warning = "", "", "", list[str](), ""
    try:
        for line in text:
            if "YODA_" in line and (begin := _BEGIN.match(line)):
                name = unique_name(begin[2].strip().strip("/") or "histogram", names)
                classname, title, lines = begin[1].title(), "", []
                reason = f"This {classname} has no end. Copy or write the file again."
                objects[name] = unusable(classname, title, reason, ObjectKind.DAMAGED)
            elif line.startswith(("Title:", "Title=")):
                title = line[6:].strip().strip("\"'~")
            elif name and "END YODA_" in line:
                objects[name], name = _stored(name, classname, title, "".join(lines), spool), ""
            elif name:
                lines.append(line)
    except (OSError, EOFError, zlib.error) as error:
        warning = f"The file is truncated or damaged ({cause(error)}). Copy or write it again."
        if not objects:
            raise InputError(warning) from error
    if name and not warning:
        warning = "The file is truncated. Copy or write it again."
    return FileListing(objects, warning)


def _stored(name: str, classname: str, title: str, text: str, spool: Spool) -> StoredObject:
    if not (match := _TYPE.fullmatch(classname.upper())):
        reason = f"A YODA {classname} has no bins to test. Give a Histo1D or a Histo2D."
        return unusable(classname, title, reason)
    body = re.split(r"^---\s*$", text, maxsplit=1, flags=re.MULTILINE)[-1]
    if all(map(_NO_ROW.match, body.splitlines())):
        return unusable(classname, title, f"This {classname} is empty: it has no points or bins.")
    ticket = spool.put(body)
    letters = match[3].split(",") if match[3] else "D" * int(match[2] or 1)
    stored_type = _Type(match[1] or match[4], [letter == "D" for letter in letters])

    def read() -> Any:
        try:
            return _parse(spool.get(ticket), stored_type, name, classname)
        except HistgofError:
            raise
        except (ValueError, LookupError) as error:
            raise InputError(
                f"This {classname} cannot be read ({cause(error)}). The file may be damaged."
            ) from error

    kind = ObjectKind.PROFILE if stored_type.family == "PROFILE" else ObjectKind.HISTOGRAM
    return StoredObject(kind, classname, title, read)


def _parse(body: str, stored_type: _Type, name: str, classname: str) -> Any:
    """The object whose lines, after its annotations, are `body`."""
    lists = dict(re.findall(r"^([\w()]+): *(\[.*\])", body, re.MULTILINE))
    lines = [line.split() for line in body.splitlines() if not _NO_ROW.match(line)]
    dimensions = len(stored_type.continuous)
    if stored_type.family == "SCATTER":
        x, below, above, y, down, up = _numbers(lines)[:, :6].T
        grid = grid_of_rows([(x - below, x + above)], np.column_stack([y, down, up]))
    elif "Edges(A1)" in lists:
        grid = _format_3(lists, lines, stored_type)
    else:
        grid = _format_2(lines, dimensions)

    columns = grid.columns
    if stored_type.family == "HISTO":  # sumW, sumW2, moments of the coordinates, numEntries
        return RawHistogram(
            columns[0], columns[1], grid.axes, fills=columns[-1], mask=grid.missing, name=name
        )
    if stored_type.family == "PROFILE":  # the sampled value counts as one more coordinate
        return _profile(grid, *columns[:2], *columns[2 + 2 * dimensions :][:2])
    reason = Text(_FINALISED, type=classname, raw=f"RAW/{name.removeprefix('REF/')}")
    labels = json.loads(lists.get("ErrorLabels", "[]"))
    return replace(_finalised(grid, labels, name), not_events=reason)


def _finalised(grid: GridOfRows, error_labels: list[str], name: str) -> RawHistogram:
    """The columns are a density, and its errors down and up from each source."""
    errors = np.nan_to_num(np.abs(grid.columns[1::2]) + np.abs(grid.columns[2::2])) / 2
    if "" in error_labels:  # the total
        errors = errors[[error_labels.index("")]]
    inner, axes = tuple(map(in_range, grid.axes)), tuple(map(without_flow, grid.axes))
    values = np.where(grid.missing, np.nan, grid.columns[0])
    return measured_histogram(values[inner], (errors**2).sum(0)[inner], axes, name, per_width=True)


def _numbers(lines: list[list[str]]) -> Floats:
    table = [["nan" if cell == "---" else cell for cell in line] for line in lines]
    return np.array(table, dtype=float).reshape(len(lines), -1)


def _format_3(lists: dict[str, str], lines: list[list[str]], stored_type: _Type) -> GridOfRows:
    """Lists of edges, and then a row for every bin, flow bins included, with x running fastest."""
    axes = []
    for number, continuous in enumerate(stored_type.continuous, 1):
        listed = lists[f"Edges(A{number})"]
        if continuous:
            edges = np.array(listed.strip("[]").split(","), dtype=float)
            axes.append(ordered_axis(edges, "", underflow=True, overflow=True))
        else:
            axes.append(category_axis(json.loads(listed), "", underflow=False, overflow=True))
    masked = np.isin(np.arange(len(lines)), json.loads(lists.get("MaskedBins", "[]")))
    table = np.vstack([_numbers(lines).T, masked])
    table = table.reshape(len(table), *map(len, axes), order="F")
    # The bin for unknown labels is the first in YODA, and the last here.
    table = np.roll(table, [0 if axis.ordered else -1 for axis in axes], range(1, table.ndim))
    return GridOfRows(tuple(axes), table[:-1], table[-1] > 0)


def _format_2(lines: list[list[str]], dimensions: int) -> GridOfRows:
    """A row for every bin, which starts with its edges. Only 1D objects have flow bins."""
    table = _numbers([line for line in lines if line[0] not in ("Total", *_FLOW_EDGES)])
    bounds = [(table[:, 2 * i], table[:, 2 * i + 1]) for i in range(dimensions)]
    grid = grid_of_rows(bounds, table[:, 2 * dimensions :])
    if dimensions > 1:
        return grid
    columns = np.pad(grid.columns, [(0, 0), (1, 1)])
    for line in lines:
        if line[0] in _FLOW_EDGES:
            columns[:, _FLOW_EDGES[line[0]]] = _numbers([line[2:]])[0]
    axis = ordered_axis(edge_array(grid.axes[0]), "", underflow=True, overflow=True)
    return GridOfRows((axis,), columns, np.pad(grid.missing, 1))


def _profile(grid: GridOfRows, sumw: Floats, sumw2: Floats, sumwy: Floats, sumwy2: Floats) -> Any:
    """A boost histogram of weighted means."""
    import boost_histogram as bh

    axes = [
        bh.axis.Variable(
            edge_array(without_flow(axis)), underflow=axis.underflow, overflow=axis.overflow
        )
        if axis.ordered
        else bh.axis.StrCategory(without_flow(axis).labels or ())
        for axis in grid.axes
    ]
    profile = bh.Histogram(*axes, storage=bh.storage.WeightedMean())
    mean = np.divide(sumwy, sumw, out=np.zeros_like(sumw), where=sumw != 0)
    view: Any = profile.view(flow=True)
    view["sum_of_weights"], view["sum_of_weights_squared"], view["value"] = sumw, sumw2, mean
    view["_sum_of_weighted_deltas_squared"] = sumwy2 - mean * sumwy
    return profile
