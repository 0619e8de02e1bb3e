"""Numbers that were pasted from a program's output or source code."""

from __future__ import annotations

import json
import re

from histgof._util.arrays import Floats, as_floats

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


def without_uncertainties(text: str) -> str:
    """`text` with "100.5 +/- 3" as "100.5". An expectation is taken as exact."""
    if "±" not in text and "+-" not in text and "+/-" not in text:
        return text
    return _UNCERTAINTY.sub(lambda found: found[1] or "", text)


def pasted_array(text: str) -> Floats | None:
    """The array that `text` is, as Python, NumPy or C++ writes one; None if it is none."""
    if not (found := _ARRAY.fullmatch(without_uncertainties(text).strip())):
        return None
    body = re.sub(r"np\.\w++\(([^()]*+)\)", r"\1", found["argument"] or found["literal"])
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
