"""Expected yields from a CSV, text, JSON or .npy file."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from histgof.binned import Floats, as_floats
from histgof.errors import InputError
from histgof.storage.files import cause


def read_yields(path: Path) -> Floats:
    """One number for each bin. A file that could be read in two ways is refused."""
    try:
        with path.open("rb") as stream:
            is_numpy = stream.read(6) == b"\x93NUMPY"
        if is_numpy:
            values = np.load(path, allow_pickle=False)
        elif path.suffix.lower() == ".json":
            values = _from_json(path.read_text("utf-8-sig"))
        else:
            values = _from_text(path.read_text("utf-8-sig"))
    except UnicodeDecodeError:
        raise _unusable(path, "it is neither UTF-8 text nor a .npy or ROOT file") from None
    except InputError as fault:
        raise _unusable(path, str(fault)) from None
    except (OSError, ValueError, EOFError, RecursionError) as error:
        raise _unusable(path, cause(error)) from None
    yields = as_floats(values, f"The contents of {path}")
    if yields.ndim == 0 or yields.size == 0:
        raise _unusable(path, "it holds no list of numbers")
    return yields


def _unusable(path: Path, fault: str) -> InputError:
    return InputError(
        f"Cannot take expected yields from {path}: {fault}. "
        "Give one number for each bin: a column or a row of text, or an array in JSON or .npy."
    )


def _from_json(text: str) -> Any:
    def check(value: object) -> None:
        if isinstance(value, list):
            for item in value:
                check(item)
        elif type(value) not in (int, float):
            raise InputError(f"it holds {json.dumps(value)[:40]} in place of a number or a list")

    check(values := json.loads(text))
    return values


def _from_text(text: str) -> list[float]:
    lines = (line.partition("#")[0].strip() for line in text.splitlines())
    rows = [(number, _cells(line)) for number, line in enumerate(lines, 1) if line]
    if len(rows) > 1 and len(rows[0][1]) == 1 and _is_heading(rows[0][1][0]):
        del rows[0]
    if len(rows) > 1 and (wide := [row for row in rows if len(row[1]) > 1]):
        raise InputError(f"it has several lines, and line {wide[0][0]} has several columns")
    values = []
    for number, cells in rows:
        for cell in cells:
            try:
                values.append(float(cell))
            except ValueError:
                raise InputError(f"line {number} has {cell!r}, which is not a number") from None
    return values


def _cells(line: str) -> list[str]:
    # One separator to a line: "0,5; 0,5" must not become four numbers.
    separator = next((mark for mark in ";\t," if mark in line), None)
    if separator == "," and re.search(r"\d,\d", line) and re.search(r"\d,\s", line):
        raise InputError("its commas could be separators or part of the numbers")
    return [cell.strip().strip('"') for cell in line.split(separator)]


def _is_heading(cell: str) -> bool:
    """A word; not a mistyped or missing number, whose loss would shift every bin."""
    return cell[:1].isalpha() and cell.lower() not in (
        *("nan", "inf", "infinity"),
        *("na", "n/a", "none", "null"),
    )
