"""Read an expectation from a file: a stored histogram, or a list or table of yields."""

from __future__ import annotations

import os
import shlex
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from histgof._util.paths import local_path
from histgof.adapters.layout import lay_out
from histgof.adapters.readers import read_raw
from histgof.binned import Axis, Binned
from histgof.errors import HistgofError, InputError
from histgof.formats.objects import split_source
from histgof.formats.reading import format_of, open_file
from histgof.formats.text.yields import read_yields
from histgof.notes import Note, Text, message_of


def locate_expectation(spec: str) -> tuple[Path, str]:
    """The file and the name in FILE[:NAME]. The file may be a pipe, such as /dev/stdin."""
    for text, name in ((spec, ""), spec.rpartition(":")[::2]):
        path = local_path(text)
        if os.path.exists(path) and not (path.is_file() or path.is_dir()):  # noqa: PTH110
            return path, name
    return split_source(spec)


def read_expectation(
    path: Path, name: str, source: str, *, flow: bool
) -> tuple[Any, tuple[Note, ...]]:
    """The `p0` in a file, and notes on how it was read.

    A table is interpreted with the help of the bins that it must fit, which are those of the
    histograms in `source`, a FILE[:PATTERN].
    """
    # A pipe can be read only once. A number picks a column of any CSV file, even HEPData's.
    module = format_of(path) if path.is_file() else None
    if module and not (name.isdecimal() and path.suffix.lower() == ".csv"):
        return _stored_histogram(path, name), ()
    with closing(_binnings(source, flow=flow)) as binnings:
        yields, axes = read_yields(path, name, binnings)
    if not yields.names_bins:
        return yields.values, yields.notes
    # With its bins attached, the table is checked against every other selected histogram too.
    return Binned(yields.values, np.zeros_like(yields.values), axes=axes), yields.notes


def _stored_histogram(path: Path, name: str) -> Any:
    with open_file(path) as file:
        (first, stored), *others = file.select(name).items()
        if others:
            template = "`p0` stands for {count} objects. Name one, as in {example}"
            example = shlex.quote(f"{path}:{first}")
            raise InputError(Text(template, count=len(others) + 1, example=example))
        try:
            return stored.read()
        except InputError as error:
            template = "`p0` names {first}. {fault}"
            raise InputError(Text(template, first=first, fault=message_of(error))) from None


def _binnings(source: str, *, flow: bool) -> Generator[tuple[Axis, ...]]:
    """The tested axes of each histogram in FILE[:PATTERN]."""
    path, pattern = split_source(source)
    faults = []
    with open_file(path) as file:
        selected = file.select(pattern)
        for name, stored in selected.items():
            try:
                yield lay_out(read_raw(stored.read()).axes, (), flow=flow).axes
            except HistgofError as error:
                faults.append(Text("{name}: {fault}", name=name, fault=message_of(error)))
    if len(faults) == len(selected):
        raise InputError(Text("Nothing was testable. {fault}", fault=faults[0]))
