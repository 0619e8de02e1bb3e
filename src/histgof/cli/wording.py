"""Notes and errors name Python arguments. On the command line, they are shown as flags."""

from __future__ import annotations

from histgof.notes import Text, as_text

_SAME_NAME = """
    cost ddof density flow free ignore label mask mass method n range ratio start strict total toys
"""
_FLAGS = {name: f"--{name}" for name in _SAME_NAME.split()} | {
    "p0": "--expected",
    "rng": "--seed",
    "fixed": "--fix",
    "limits": "--limit",
    "allow_missing": "--allow-missing",
    "allow_mismatched": "--allow-mismatched",
    "entries": "--all",
    "integrate=False": "--no-integrate",
    "compare": "histgof compare",
    "compare(h, p0)": "histgof compare",
    "h": "the histogram",
    "a": "A",
    "b": "B",
}


def in_flags(sentence: str) -> Text:
    """A note or an error message, with each marked argument replaced by its flag."""
    return as_text(sentence).spelled(flag)


def flag(argument: str) -> str:
    """How the user of the command gives what Python calls `argument`."""
    if argument in _FLAGS:
        return _FLAGS[argument]
    name, _, value = argument.partition("=")
    if name not in _FLAGS:
        return f"{argument} in Python"
    return _FLAGS[name] if value in ("", "True") else " ".join((_FLAGS[name], value.strip("'")))
