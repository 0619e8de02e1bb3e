"""The forms of --expected."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from histgof.cli.distributions import parse_distribution
from histgof.cli.tables import read_yields
from histgof.errors import InputError
from histgof.storage.files import open_root
from histgof.storage.selection import read_histogram, select, split_source


def read_expected(spec: str) -> tuple[Any, Path | None]:
    """The `p0` that `spec` describes, and the file that it came from."""
    if spec == "uniform":
        return spec, None
    try:
        path, name = split_source(spec)
    except InputError as error:
        if re.match(r"\s*[\w.]+\s*\(", spec) and not re.search(r"\.(root|csv|txt|json|npy)", spec):
            return parse_distribution(spec), None
        raise InputError(
            f"--expected is {spec!r}. {error} It takes uniform, a distribution such as "
            "'norm(91, 2.5)', FILE.root:NAME, or a CSV, text, JSON or .npy file."
        ) from None
    if name or path.suffix.lower() == ".root":
        return _histogram(path, name), path
    return read_yields(path), path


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
