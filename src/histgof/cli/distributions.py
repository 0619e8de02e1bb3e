"""A SciPy distribution from text such as "norm(91, 2.5)", which is parsed and never run."""

from __future__ import annotations

import ast
import difflib
import math
from typing import Any

import numpy as np

from histgof.errors import InputError

_NEW_STYLE = ("Normal", "Uniform", "Logistic", "Binomial")


def parse_distribution(text: str) -> Any:
    """The frozen distribution that `text` describes."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        call = None
    if not isinstance(call, ast.Call) or any(word.arg is None for word in call.keywords):
        raise InputError(f"--expected is {text!r}. Write a distribution as in 'norm(91, 2.5)'.")
    name = ast.unparse(call.func).removeprefix("scipy.").removeprefix("stats.")
    family = _family(name)
    positional = [_number(node) for node in call.args]
    named = {str(word.arg): _number(word.value) for word in call.keywords}
    try:
        with np.errstate(all="ignore"):
            distribution = family(*positional, **named)
            valid = len(named) == len(call.keywords) and not np.isnan(distribution.support()).any()
    except (TypeError, ValueError, ArithmeticError):
        valid = False
    if not valid:
        raise InputError(
            f"--expected is {text!r}, and {name} does not take these values. "
            f"{_usage(name, family)}See scipy.stats.{name}."
        )
    return distribution


def _family(name: str) -> Any:
    from scipy import stats

    families = {
        known: value
        for known, value in vars(stats).items()
        if known in _NEW_STYLE or isinstance(value, stats.rv_continuous | stats.rv_discrete)
    }
    if name in families:
        return families[name]
    gaussian = name.lower() in ("gaus", "gauss", "gaussian", "normal")
    near = ["norm"] if gaussian else difflib.get_close_matches(name, families)
    advice = f"Did you mean {', '.join(near)}?" if near else "Try norm, expon or crystalball."
    raise InputError(f"--expected names {name!r}, which is no distribution of SciPy. {advice}")


def _usage(name: str, family: Any) -> str:
    if name in _NEW_STYLE:
        return "Give its parameters by name. "
    parameters = [family.shapes, "loc", "scale" if hasattr(family, "pdf") else None]
    return f"Write {name}({', '.join(filter(None, parameters))}). "


def _number(node: ast.expr) -> float:
    text = ast.unparse(node)
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"--expected has {text!r} as a parameter. Give plain numbers, such as -2.5.")
