"""Yields as arrays: in JSON and .npy files, or pasted from a program's output or source code."""

from __future__ import annotations

import io
import json
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from histgof._util.arrays import Floats, as_floats
from histgof._util.limits import check_bins
from histgof.errors import InputError
from histgof.formats.text.cells import BIN_ROLES, role_of
from histgof.formats.text.decoding import read_up_to, shown
from histgof.formats.text.sheet import Sheet, TextColumn, TextTable

NPY_SIGNATURE = b"\x93NUMPY"
_MOST_DEPTH = 8
_MOST_HEADER_BYTES = 10_000

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_PLUS_MINUS = r"[ \t]*+(?:\+/?-|±)[ \t]*+"
_UNCERTAINTY = re.compile(
    rf"(?<![\d.,])(\d++,\d++)(?:{_PLUS_MINUS}\d++,\d++)++|(?<=[\d.])(?:{_PLUS_MINUS}{_NUMBER}%?)++"
)
# Such as "[1. 2.]", "y = np.array([1, 2], dtype=float32)", "(1, 2)" or "double y[] = {1, 2};".
_ARRAY = re.compile(
    r"(?:[^=\n]{1,100}=)?\s*+(?:[\w.]++\((?P<argument>\[.*\])(?:,\s*+\w+=[^=]{1,40}){0,2}\)"
    r"|(?P<literal>[\[({].*[\])}]))[;,]?",
    re.DOTALL,
)


def read_npy(stream: BinaryIO) -> Floats | TextTable:
    """Read a .npy file from after its signature, checking the header before the data."""
    shape, fortran, dtype = _npy_header(stream)
    if dtype.hasobject:
        raise InputError(
            "It holds pickled objects, which could run code. Save array.astype(float) instead."
        )
    kinds = {dtype[name].kind for name in dtype.names} - {"U"} if dtype.names else {dtype.kind}
    if not kinds <= set("biuf") or (dtype.names and len(shape) != 1):
        raise InputError(f"It holds {shown(str(dtype))}. Save an array of real numbers.")
    if not shape or min(shape) < 1 or not dtype.itemsize:
        raise InputError("It holds no list of numbers. Give one expected yield for each bin.")
    check_bins("It", [math.prod(shape)])
    size = math.prod(shape) * dtype.itemsize
    if len(data := read_up_to(stream, size)) < size:
        raise InputError(f"It is cut short, at {len(data):,} of {size:,} bytes. Copy it again.")
    array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")
    if dtype.names:
        return _table({name: array[name].tolist() for name in dtype.names})
    return as_floats(array, "It")


def _npy_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first_version = stream.read(2)[:1] == b"\1"
    length = stream.read(2 if first_version else 4)
    header = length + stream.read(min(int.from_bytes(length, "little"), _MOST_HEADER_BYTES))
    npy = np.lib.format
    read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    # NumPy parses the header as Python source, which fails in many ways.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        shape, fortran, dtype = read(io.BytesIO(header))
        if len(shape) <= _MOST_DEPTH:
            return tuple(map(int, shape)), fortran, dtype
    raise InputError("It is a .npy file with a damaged header. Save it again.")


def is_json(text: str, suffix: str) -> bool:
    """Whether `text` is meant as JSON. A table may begin with "[0, 10)", or be misnamed."""
    start = r"[\[{]" if suffix.lower() == ".json" else r'\{\s*+"|\[\s*+[\[{]|\[[^][]*+\]\s*+$'
    return bool(re.match(rf"(?:\s|(?://|#).*+)*+(?:{start})", text))


def read_json(text: str, wanted: str) -> tuple[Floats | TextTable | Sheet, str]:
    """The array or table in `text`, and `wanted`, unless it was used up as a key."""
    content = _parse(text)
    for _ in range(_MOST_DEPTH):
        if not isinstance(content, dict):
            break
        if isinstance(content.get("columns"), list) and _is_list_of(content.get("data"), list):
            return _sheet(content["data"], content["columns"]), wanted  # pandas: orient="split"
        inner = {key: value for key, value in content.items() if isinstance(value, list | dict)}
        if "schema" in inner and "data" in inner:  # pandas: orient="table"
            del inner["schema"]
        if wanted in inner and not _is_flat(inner[wanted]):
            content, wanted = inner[wanted], ""
        elif len(inner) == 1 and not _is_flat(only := next(iter(inner.values()))):
            content = only
        else:
            return _from_object(inner or content), wanted
    if _is_list_of(content, dict):
        return _table(_transposed(content)), wanted
    if not isinstance(content, list) or not content:
        raise InputError("It holds no list of numbers. Give one expected yield for each bin.")
    if _is_array(content):
        return as_floats(content, "It"), wanted
    if _is_list_of(content, list):
        headed = all(isinstance(cell, str) for cell in content[0]) and len(content) > 1
        return _sheet(content[headed:], content[0] if headed else []), wanted
    return _table({"": content}), wanted


def as_sheet(array: Floats) -> Sheet:
    """A table that was stored as an array of two dimensions."""
    return _sheet(array.tolist(), [])


def _parse(text: str) -> Any:
    decoder = json.JSONDecoder(parse_int=float, object_pairs_hook=_without_repeats)
    try:
        try:
            return decoder.decode(text)
        except json.JSONDecodeError:
            return decoder.decode(_repaired(text))
    except json.JSONDecodeError as error:
        rest = error.doc[error.pos :].partition("\n")[0]
        raise InputError(
            f"It is not valid JSON at line {error.lineno}, {shown(rest) if rest else 'its end'}: "
            f"{error.msg}. JSON has straight double quotes, decimal points, and commas "
            "between its items."
        ) from None
    except RecursionError:
        raise InputError("It is nested too deeply. Give an array of numbers.") from None


def _repaired(text: str) -> str:
    """Drop comments and trailing commas, and make JSON Lines a list. Line numbers are kept."""
    for pattern in (r"(?://|#).*", r",(?=\s*+[\]}])"):
        text = re.sub(rf'("(?:[^"\\\n]|\\.)*+"?)|{pattern}', lambda match: match[1] or "", text)
    if re.match(r"\s*+\{.*\}[ \t]*+\n\s*+\{", text):
        return "[" + re.sub(r"\}(?=[ \t]*+\n\s*+\{)", "},", text) + "]"
    return text


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    by_key: dict[str, Any] = {}
    for key, value in pairs:
        if key in by_key:
            raise InputError(f"It has the key {shown(key)} twice. Remove one.")
        by_key[key] = value
    return by_key


def _is_list_of(content: Any, kind: type) -> bool:
    return isinstance(content, list) and set(map(type, content)) == {kind}


def _is_flat(content: list[Any] | dict[str, Any]) -> bool:
    items = content.values() if isinstance(content, dict) else content
    return not {list, dict} & set(map(type, items))


def _is_array(level: list[Any]) -> bool:
    for _ in range(_MOST_DEPTH):
        if not _is_list_of(level, list) or len(set(map(len, level))) > 1:
            break
        level = [item for row in level for item in row]
    return _is_list_of(level, float)


def _from_object(content: dict[str, Any]) -> TextTable:
    if _is_flat(content):
        return _table({"bin": list(content), "yield": list(content.values())})
    if nested := [key for key, value in content.items() if not _is_flat(value)]:
        raise InputError(
            f"It has several entries, and {shown(nested[0])} is no plain list. "
            "Name the one with the yields after a colon, as in FILE:KEY"
        )
    if lists := {key: value for key, value in content.items() if isinstance(value, list)}:
        return _table(lists)
    columns = _transposed(list(content.values()))
    if any(role_of(key) in BIN_ROLES for key in list(columns)[:50]) and len(content) > 1:
        return _table(columns)  # pandas: orient="index"
    index = {"" if any(role_of(key) in BIN_ROLES for key in content) else "bin": list(columns)}
    return _table(index | {key: [row.get(i) for i in columns] for key, row in content.items()})


def _transposed(records: list[dict[str, Any]]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for record in records for key in record)
    if len(keys) * len(records) > 4 * sum(map(len, records)) + 1000:
        raise InputError("Its objects have few keys in common. Give each the same keys.")
    return {key: [record.get(key) for record in records] for key in keys}


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return " ".join(value.split())
    if isinstance(value, list | dict):
        return str(value) if len(value) == 2 and _is_list_of(value, float) else "[...]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value).lower()


def _table(columns: Mapping[str, Sequence[Any]]) -> TextTable:
    size = max(map(len, columns.values()), default=0)
    if not size or size * len(columns) > 4 * sum(map(len, columns.values())) + 1000:
        raise InputError("It holds no lists of one length. Give one expected yield for each bin.")
    positions = range(1, size + 1)
    return TextTable(
        [
            TextColumn(
                key, [*map(_cell, values), *[""] * (size - len(values))], number, positions, "item"
            )
            for number, (key, values) in enumerate(columns.items(), 1)
        ]
    )


def _sheet(rows: list[list[Any]], headings: list[Any]) -> Sheet:
    cells = [tuple(map(_cell, row)) for row in rows]
    if not all(map(any, cells)):
        raise InputError("It has an empty row. Give one expected yield for each bin.")
    return Sheet(tuple(map(_cell, headings)), cells, range(1, len(rows) + 1), line_name="row")


def without_uncertainties(text: str) -> str:
    """`text` with "100.5 +/- 3" as "100.5". An expectation is taken as exact."""
    if "±" not in text and "+-" not in text and "+/-" not in text:
        return text
    return _UNCERTAINTY.sub(lambda match: match[1] or "", text)


def pasted_array(text: str) -> Floats | None:
    """The array that `text` is, as Python, NumPy or C++ writes one; None if it is none."""
    if not (match := _ARRAY.fullmatch(without_uncertainties(text).strip())):
        return None
    body = re.sub(r"np\.\w++\(([^()]*+)\)", r"\1", match["argument"] or match["literal"])
    body = body.translate(str.maketrans("({)}−", "[[]]-"))
    if "," not in body:  # with both, the commas could be decimal marks
        body = re.sub(r"(?<=[\d.\]])\s++(?=[^\]])", ",", body)
    body = re.sub(rf"({_NUMBER})f?", lambda number: repr(float(number[1])), body)
    if not re.fullmatch(r"[-+\d.e,\s\[\]]*\d[,\s\]]*", body):
        return None
    try:
        return as_floats(json.loads(re.sub(r",\s*+\]", "]", body)), "It")
    except (ValueError, TypeError, RecursionError):
        return None
