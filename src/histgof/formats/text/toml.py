"""Read TOML, forgiving the curly quotes of word processors and other small mistakes."""

from __future__ import annotations

import re
import tomllib
from typing import Any, BinaryIO

from histgof.errors import InputError
from histgof.formats.text.decoding import read_text, shown

_KEY = r"^(\s*+[\w-]++\s*+=\s*+)"
_END = r"(?=\s*+(?:#|$))"
_STRING = r""""[^"\n]*+"|'[^'\n]*+'"""
# The time that tomllib takes grows as the square of the parts in a dotted key.
_ENDLESS_KEY = re.compile(rf"(?:\.[ \t]*+(?:[\w-]++|{_STRING})[ \t]*+){{100}}")
_ADVICE = {
    r"[“”„‘’]": "Use straight quotes.",
    _KEY + r"[\d.]++,\d": "Write a decimal point, and no thousands separator.",
    _KEY + r"[\d.]++ ?%": "Write a fraction, such as 0.05.",
    _KEY + r"(?i:yes|no|on|off)" + _END: "Write true or false.",
    r'"[^"\\]*+\\': "Write / between directories, or put text with a \\ in single quotes.",
    _KEY + r"\[?[^\W\d]": "Put text in quotes.",
    r"^\s*+(?://|;)": "Start a comment with #.",
}


def read_toml(stream: BinaryIO) -> dict[str, Any]:
    """Parse TOML. If it is invalid, mistakes that have only one meaning are repaired first."""
    text, encoding_is_certain = read_text(stream)
    if _ENDLESS_KEY.search(text):
        raise InputError("It has a key with over 100 dots. Write lines such as alpha = 0.05.")
    try:
        content = _parse(text)
    except InputError:
        content = _parse("\n".join(map(_repaired, text.split("\n"))))
    if not encoding_is_certain:
        _refuse_code_page(text)
    return content


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text)) from None
    except (RecursionError, ValueError):
        raise InputError("It has a value that is far too long or deep. Remove it.") from None


def _repaired(line: str) -> str:
    if not re.search("[\"']", line.partition("#")[0]):  # curly quotes may be part of a string
        line = re.sub("[‘’‚]", "'", re.sub("[“”„«»]", '"', line))
    line = re.sub(rf"({_STRING})|[^\S\t]", lambda match: match[1] or " ", line)
    line = re.sub(_KEY + r"((?i:true|false))" + _END, lambda m: m[1] + m[2].lower(), line)
    line = re.sub(_KEY + r"(?=\.\d)", r"\g<1>0", line)
    # 1,234 could be a thousand and more.
    return re.sub(_KEY + r"(?![1-9]\d{0,2},\d{3}\b)(\d++),(?=\d)", r"\1\2.", line)


def _explained(complaint: str, text: str) -> str:
    at = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", complaint)
    lines = text.rstrip().split("\n")
    number = min(int(at[1]), len(lines)) if at and at[1] else len(lines)
    line, complaint = lines[number - 1], complaint[: at.start() if at else None][:200]
    advice = next(
        (advice for pattern, advice in _ADVICE.items() if re.search(pattern, line[:1000])),
        'Write each setting as in alpha = 0.05 or ignore = ["debug"].',
    )
    if complaint.startswith("Cannot overwrite"):
        advice = "Give each setting once."
    return f"It is not valid TOML at line {number}, {shown(line.strip())}: {complaint}. {advice}"


def _refuse_code_page(text: str) -> None:
    """A pattern that is decoded wrongly would match nothing, and no one would know."""
    for number, line in enumerate(text.split("\n"), 1):
        for string in re.findall(f"{_STRING}|#.*", _repaired(line)):
            if not (string.isascii() or string.startswith("#")):
                raise InputError(
                    f"It is not UTF-8, so {shown(string[1:-1])} in line {number} could be other "
                    "letters. Save it as UTF-8."
                )
