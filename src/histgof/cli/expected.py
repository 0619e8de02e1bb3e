"""The forms of --expected. A distribution such as "norm(91, 2.5)" is parsed, and never run."""

from __future__ import annotations

import ast
import difflib
import math
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from histgof.cli.terminal import say
from histgof.errors import InputError
from histgof.formats.expected import locate_expectation, read_expectation
from histgof.formats.text.arrays import pasted_array
from histgof.formats.text.decoding import shown

_NEW_STYLE = ("Normal", "Uniform", "Logistic", "Binomial")  # classes, with keyword parameters
_MOST_CHARACTERS = 1000
_SCIPY_NAMES = dict.fromkeys(("gaus", "gauss", "gaussian", "normal"), "norm") | {
    "expo": "expon",
    "breitwigner": "cauchy",
    "flat": "uniform",
}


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


def parse_distribution(text: str) -> Any:
    """The frozen distribution that `text` describes."""
    source = text.strip().replace("−", "-").replace("\xa0", " ")
    call = _call(source)
    name = _written(call.func, source).removeprefix("scipy.").removeprefix("stats.")
    family = _family(name)
    positional = [_number(node, source) for node in call.args]
    named = {str(word.arg): _number(word.value, source) for word in call.keywords}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            distribution = family(*positional, **named)
            valid = len(named) == len(call.keywords) and not np.isnan(distribution.support()).any()
    except Exception:  # noqa: BLE001 (each family of SciPy fails in a way of its own)
        valid = False
    if not valid:
        commas = "Decimals take a point. " * bool(re.search(r"\d,\d", source))
        raise InputError(
            f"--expected is {shown(text)}, and {name} does not take these values. "
            f"{commas}{_usage(name, family)}See scipy.stats.{name}."
        )
    if re.search(r"\d,\d", source) and re.search(r",\s", source):
        say(
            f"Warning: --expected is read as {ast.unparse(call)}. Every comma separates two "
            "parameters; decimals take a point."
        )
    return distribution


def _call(source: str) -> ast.Call:
    call = None
    if len(source) <= _MOST_CHARACTERS:
        faults = (SyntaxError, ValueError, RecursionError, MemoryError)
        with suppress(*faults), warnings.catch_warnings(action="ignore"):
            call = ast.parse(source, mode="eval").body
    if not isinstance(call, ast.Call) or any(word.arg is None for word in call.keywords):
        raise InputError(
            f"--expected is {shown(source)}. Write a distribution as in 'norm(91, 2.5)', with "
            "decimal points, and commas between the parameters."
        )
    return call


def _written(node: ast.expr, source: str) -> str:
    return "".join((ast.get_source_segment(source, node) or "").split())


def _family(name: str) -> Any:
    from scipy import stats

    families = {
        known: value
        for known, value in vars(stats).items()
        if known in _NEW_STYLE or isinstance(value, stats.rv_continuous | stats.rv_discrete)
    }
    if name in families:
        return families[name]
    other = _SCIPY_NAMES.get(name.lower())
    near = [other] if other else difflib.get_close_matches(name.lower(), families)
    advice = f"Did you mean {', '.join(near)}?" if near else "Try norm, expon or crystalball."
    raise InputError(f"--expected names {shown(name)}, which is no distribution of SciPy. {advice}")


def _usage(name: str, family: Any) -> str:
    if name in _NEW_STYLE:
        return "Give its parameters by name. "
    parameters = [family.shapes, "loc", "scale" if hasattr(family, "pdf") else None]
    return f"Write {name}({', '.join(filter(None, parameters))}). "


def _number(node: ast.expr, source: str) -> float:
    # ast.unparse recurses, so it is given only what can be a number.
    unsigned = node.operand if isinstance(node, ast.UnaryOp) else node
    if isinstance(unsigned, ast.Constant | ast.Name):
        with suppress(ValueError):
            if not math.isnan(value := float(ast.unparse(node))):
                return value
    raise InputError(
        f"--expected has {shown(_written(node, source))} as a parameter. "
        "Give plain numbers, such as -2.5."
    )
