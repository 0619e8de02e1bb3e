"""The forms of --expected."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from histgof.cli.distributions import parse_distribution
from histgof.cli.terminal import say
from histgof.errors import InputError
from histgof.formats.expected import locate_expectation, read_expectation
from histgof.formats.text.decoding import shown
from histgof.formats.text.pasted import pasted_array


def read_expected(spec: str, source: str, *, flow: bool) -> tuple[Any, Path | None]:
    """The `p0` that `spec` describes for the histograms of `source`, and the file that it is in."""
    if spec.strip().lower() == "uniform":
        return "uniform", None
    try:
        path, name = locate_expectation(spec)
    except InputError as error:
        if (yields := pasted_array(spec)) is not None:
            return yields, None
        if re.match(r"\s*[\w.]+\s*\(", spec) and not re.search(r"\.(root|csv|txt|json|npy)", spec):
            return parse_distribution(spec), None
        raise InputError(
            f"--expected is {shown(spec)}. {error} It takes uniform, a distribution such as "
            "'norm(91, 2.5)', FILE:NAME of a histogram, or a HEPData, CSV, text, JSON or .npy file."
        ) from None
    p0, notes = read_expectation(path, name, source, flow=flow)
    for note in notes:
        say(f"Warning: {path}: {note}")
    return p0, path
