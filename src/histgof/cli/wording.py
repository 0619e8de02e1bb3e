"""Notes and errors name Python arguments. On the command line, they are shown as flags."""

from __future__ import annotations

from histgof.display import text
from histgof.notes import Text, as_text
from histgof.result import Result, Results, summary

_SAME_NAME = "cost ddof density flow free label mask method n range ratio start total toys"
_FLAGS = {name: f"--{name}" for name in _SAME_NAME.split()} | {
    "p0": "--expected",
    "rng": "--seed",
    "fixed": "--fix",
    "limits": "--limit",
    "integrate=False": "--no-integrate",
    "compare": "histgof compare",
    "compare(h, p0)": "histgof compare",
    "h": "the histogram",
    "a": "A",
    "b": "B",
}


def in_flags(sentence: str) -> Text:
    """A note or an error message, with each marked argument replaced by its flag."""
    return as_text(sentence).spelled(_flag)


def _flag(argument: str) -> str:
    if argument in _FLAGS:
        return _FLAGS[argument]
    name, _, value = argument.partition("=")
    if name not in _FLAGS:
        return f"{argument} in Python"
    return _FLAGS[name] if value in ("", "True") else " ".join((_FLAGS[name], value.strip("'")))


def described(found: Result | Results) -> str:
    """The printed form of one result or of several, with flags in the notes."""
    if isinstance(found, Result):
        return text.render(summary.of_result(found), _flag)
    return text.render(summary.of_results(found, found.skipped), _flag)
