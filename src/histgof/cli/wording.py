"""The library's notes name Python's arguments; a terminal's reader needs the flags."""

from __future__ import annotations

import re
from dataclasses import replace

from histgof.result import Result, Results

_FLAGS = {
    **{name: f"--{name}" for name in ("total", "n", "ddof", "toys", "flow", "ratio")},
    **{name: f"--{name}" for name in ("method", "cost", "range", "start")},
    "p0": "--expected",
    "fixed": "--fix",
    "limits": "--limit",
}
_PHRASES = {
    "compare(h, p0)": "histgof compare",
    "flow=True": "--flow",
    "integrate=False": "--no-integrate",
    "p0 as an array": "--expected as a file of yields",
    "p0 as a mapping from label to yield": "--expected as a histogram or a file of yields",
    "toys with the event weights": "toys with the event weights, in Python",
    "toys with each bin's event weights": "toys with each bin's event weights, in Python",
    "Binned(sumw, sumw2)": "Binned(sumw, sumw2) in Python",
    "as (counts, edges)": "as (counts, edges) in Python",
    "a list with one distribution for each axis or a density such as f(x, y), or batch with over": (
        "a histogram or a file of yields"
    ),
    "as weights=": "in Python as weights=",
    "change start, or set limits or range": "change --start, or set --limit or --range",
    "with over": "with over= in Python",
}
_NAME = "|".join(_FLAGS)
# Most of these names are plain words too, so only the words around them mark an argument.
_BEFORE = (
    "[Gg]ive", "[Ll]eave", "[Ll]eave out", "[Uu]se", "needs", "without", "or set", "Check",
    "Check n and", "one in", "bins,", "the true", "a lower", "bins or", "For counts,",
)  # fmt: skip
_PYTHON = re.compile(
    rf"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})"
    r"|\b(?P<keyword>method|cost)='(?P<value>[\w-]+)'"
    r"|(?<!\w)'[^']*'"  # a label, which is the user's own text
    rf"|(?:^|{'|'.join(rf'(?<={words} )' for words in _BEFORE)}|(?=p0))"
    rf"\b(?P<name>{_NAME})\b"
)


def in_flags(note: str) -> str:
    """A note or a reason as the user of the command should read it."""
    return _PYTHON.sub(_as_flag, note)


def _as_flag(found: re.Match[str]) -> str:
    if found["keyword"]:
        return f"{_FLAGS[found['keyword']]} {found['value']}"
    return _PHRASES.get(found["phrase"]) or _FLAGS.get(found["name"]) or found[0]


def described(found: Result | Results) -> str:
    """The text of one result or of several, with flags in the notes."""
    if isinstance(found, Result):
        return repr(_reworded(found))
    results = {method: _reworded(result) for method, result in found.items()}
    return repr(Results(results, {method: in_flags(why) for method, why in found.skipped.items()}))


def _reworded(result: Result) -> Result:
    return replace(result, notes=tuple(map(in_flags, result.notes)))
