"""Expected yields from a CSV, text, JSON or .npy file."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.phrases import cause
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.formats.text.arrays import (
    NPY_SIGNATURE,
    as_sheet,
    is_json,
    pasted_array,
    read_json,
    read_npy,
    without_uncertainties,
)
from histgof.formats.text.decoding import read_text, shown
from histgof.formats.text.rows import AmbiguousCommasError
from histgof.formats.text.sheet import Sheet, TextTable, read_sheet
from histgof.formats.text.yields import TableYields, describe_bins, from_sheet, from_table
from histgof.notes import Text, message_of

_SPARE_LINES = 1000  # for titles and remarks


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
