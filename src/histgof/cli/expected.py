"""The forms of --expected."""

from __future__ import annotations

import os
import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from histgof.adapters.histograms.convert import to_binned
from histgof.binned import Axis, Binned
from histgof.cli.distributions import parse_distribution
from histgof.cli.tables import read_yields
from histgof.cli.terminal import say
from histgof.errors import HistgofError, InputError
from histgof.formats.files import local_path, open_root
from histgof.formats.selection import read_histogram, select, split_source
from histgof.formats.text.decoding import shown


def read_expected(spec: str, source: str, *, flow: bool) -> tuple[Any, Path | None]:
    """The `p0` that `spec` describes for the histograms of `source`, and the file that it is in."""
    if spec == "uniform":
        return spec, None
    try:
        path, name = _pipe(spec) or split_source(spec)
    except InputError as error:
        if re.match(r"\s*[\w.]+\s*\(", spec) and not re.search(r"\.(root|csv|txt|json|npy)", spec):
            return parse_distribution(spec), None
        raise InputError(
            f"--expected is {shown(spec)}. {error} It takes uniform, a distribution such as "
            "'norm(91, 2.5)', FILE.root:NAME, or a CSV, text, JSON or .npy file."
        ) from None
    if path.suffix.lower() == ".root" or _starts_as_root(path):
        return _histogram(path, name), path
    return _yields(path, name, source, flow), path


def _pipe(spec: str) -> tuple[Path, str] | None:
    """Such as /dev/stdin, or what a shell makes of <(command)."""
    for text, name in ((spec, ""), spec.rpartition(":")[::2]):
        path = local_path(text)
        if os.path.exists(path) and not (path.is_file() or path.is_dir()):  # noqa: PTH110
            return path, name
    return None


def _starts_as_root(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):  # a pipe can be read only once
        return False
    with path.open("rb") as stream:
        return stream.read(5) == b"root\0"


def _yields(path: Path, column: str, source: str, flow: bool) -> Any:
    with closing(_binnings(source, flow=flow)) as binnings:
        yields, axes = read_yields(path, column, binnings)
    for note in yields.notes:
        say(f"Warning: {path}: {note}")
    if not yields.placed:
        return yields.values
    # With its bins attached, the table is checked against every other selected histogram too.
    return Binned(yields.values, np.zeros_like(yields.values), axes=axes)


def _binnings(source: str, *, flow: bool) -> Generator[tuple[Axis, ...]]:
    """The tested axes of each histogram that the command was given."""
    path, pattern = split_source(source)
    faults = []
    with open_root(path) as top:
        keys = select(top, path, pattern)
        for name, key in keys.items():
            try:
                yield to_binned(read_histogram(key), flow=flow).axes
            except HistgofError as error:
                faults.append(f"{name}: {error}")
    if len(faults) == len(keys):
        raise InputError(f"Nothing was testable. {faults[0]}")


def _histogram(path: Path, name: str) -> Any:
    with open_root(path) as top:
        keys = select(top, path, name)
        (first, key), *others = keys.items()
        if others:
            raise InputError(
                f"--expected stands for {len(keys)} objects. Name one, as in {path}:{first}"
            )
        try:
            return read_histogram(key)
        except InputError as error:
            raise InputError(f"--expected names {first}. {error}") from None
