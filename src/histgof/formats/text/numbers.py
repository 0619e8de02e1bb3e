"""Parse numbers in any national notation. For speed, a whole column is parsed at once."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from histgof._util.arrays import Floats

DECIMAL_MARKS = ".,"
_SPELLINGS = str.maketrans("−．，＋－’\xa0\u2009\u202f", "-.,+-'   ")
# What programs write for a missing value. Skipping one as a heading would shift every bin.
MISSING = re.compile(
    r"n/?a|<na>|n\.a\.|none|null|missing|Err:\d+|#(n/a|nv|[\w/]+[!?])", re.IGNORECASE
)


def _pattern(mark: str) -> str:
    grouping = DECIMAL_MARKS.replace(mark, "")
    run = r"\d++(?:_\d++)*+"
    whole = rf"(?:[1-9]\d{{0,2}}(?:(?:[ ']\d{{3}})++|(?:[{grouping}]\d{{3}})++)|{run})"
    digits = rf"(?:{whole}(?:[{mark}](?:{run})?)?|[{mark}]{run})"
    return rf"[+-]?(?:{digits}(?:[eEdD][+-]?{run}| ?%)?|(?ai:inf|infinity|nan)|∞)"


_NUMBER = re.compile("|".join(map(_pattern, DECIMAL_MARKS)))
# The first alternative only saves time.
_LINES_OF_NUMBERS = {
    mark: re.compile(rf"(?:[0-9]++[{mark}]?+[0-9]*+\n|{_pattern(mark)}\n|\n)*+")
    for mark in DECIMAL_MARKS
}


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return bool(_NUMBER.fullmatch(_to_ascii(cell)))


def first_unreadable(cells: Sequence[str], mark: str) -> int | None:
    """The index of the first cell that is neither empty nor a number with this decimal mark."""
    text = _to_ascii("\n".join([*cells, ""]))
    found = _LINES_OF_NUMBERS[mark].match(text)
    end = found.end() if found else 0
    return text.count("\n", 0, end) if end < len(text) else None


def to_floats(cells: Sequence[str], mark: str) -> Floats:
    """The values of cells that are all readable with this decimal mark. An empty cell is NaN."""
    text = _to_ascii("\n".join(cells))
    plain = {mark: ".", "d": "e", "D": "e", "%": "e-2", "∞": "inf"}
    for old, new in (dict.fromkeys(DECIMAL_MARKS.replace(mark, "") + " '", "") | plain).items():
        text = text.replace(old, new)
    return np.array([float(cell or "nan") for cell in text.split("\n")])


def rounding_error(cells: Sequence[str], values: Floats, mark: str) -> Floats:
    """How far printing may have moved each value.

    Programs print fixed decimals or fixed significant digits, and may drop zeros at the end.
    So the longest cells of a column show its precision.
    """
    decimals, significant = -300, 1
    for cell in cells[:: 1 + len(cells) // 1000]:
        mantissa, *exponent = re.split("[eEdD]", cell)
        power = np.nan_to_num(to_floats(exponent, mark)[0]) if exponent else 0
        fraction = mantissa.partition(mark)[2]
        decimals = max(decimals, int(np.clip(len(fraction) - power, -300, 300)))
        significant = max(significant, len(re.sub(r"\D", "", mantissa).lstrip("0")))
    magnitude = np.floor(np.log10(np.abs(values)))
    return np.asarray(np.fmax(10.0**-decimals, 10 ** (magnitude + 1 - significant)) / 2)


def _to_ascii(text: str) -> str:
    return text if text.isascii() else text.translate(_SPELLINGS)
