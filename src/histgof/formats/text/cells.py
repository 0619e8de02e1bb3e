"""What one cell of a table says: a number in any national notation, or a column's heading."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum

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
    match = _LINES_OF_NUMBERS[mark].match(text)
    end = match.end() if match else 0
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


class ColumnRole(Enum):
    """What a column holds. The value is what messages call one of its cells."""

    LOW = "lower edge"
    HIGH = "upper edge"
    CENTRE = "centre"
    EDGE = "edge"
    LABEL = "label"
    NUMBER = "bin number"
    BIN = "bin"  # any of the above
    EXPECTED = "expected yield"
    CONTENT = "content"  # the yields, unless another column is EXPECTED
    OBSERVED = "observation"  # the yields only if nothing else can be
    IGNORED = "error, width or row number"
    UNKNOWN = "value"


BIN_ROLES = (
    ColumnRole.LOW,
    ColumnRole.HIGH,
    ColumnRole.CENTRE,
    ColumnRole.EDGE,
    ColumnRole.LABEL,
    ColumnRole.NUMBER,
    ColumnRole.BIN,
)

POSITION_ROLES = BIN_ROLES[:4]

YIELD_ROLES = (ColumnRole.EXPECTED, ColumnRole.CONTENT)

_WORDS = {
    ColumnRole.IGNORED: "err errs error errors unc uncert uncertainty uncertainties std stddev sd "
    "stat sys syst variance variances sumw2 width widths index unnamed row cumulative cdf",
    ColumnRole.LOW: "low lower lo min left from start begin",
    ColumnRole.HIGH: "high higher upper hi up max right to end stop",
    ColumnRole.CENTRE: "centre centres center centers mid middle midpoint",
    ColumnRole.EDGE: "edge edges boundary boundaries",
    ColumnRole.LABEL: "label labels category categories",
    ColumnRole.OBSERVED: "data observed obs measured",
    ColumnRole.EXPECTED: "expected expectation exp predicted prediction pred model theory p0",
    ColumnRole.CONTENT: "yield yields value values content contents count counts events entries "
    "weight weights sumw probability probabilities prob fraction frequency",
    ColumnRole.BIN: "bin bins ibin",
}

_ROLE_OF = {word: role for role, words in _WORDS.items() for word in words.split()}

_FILLERS = {"of", "per", "in", "n", "no", "nr", "num", "number", "sum", "total"}

_UNIT = re.compile(r"\[[^][]*\]|\([^()]*\)")


def words(heading: str) -> list[str]:
    """The words of "BinLowEdge", "xlow" or "p_T [GeV]", in lower case and without the unit."""
    composed = unicodedata.normalize("NFKC", heading[:200])
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", _UNIT.sub(" ", composed)).casefold()
    in_heading: list[str] = []
    for word in re.findall(r"[^\W_]+", text):
        glued = re.fullmatch(r"([xyz]|bin|low|up|high)(.+)", word)
        in_heading += glued.groups() if glued and glued[2] in _ROLE_OF else [word]
    return in_heading


def role_of(heading: str) -> ColumnRole:
    """The role that a heading clearly states, or UNKNOWN."""
    mentioned = [word for word in words(heading) if word not in _FILLERS]
    roles = {_ROLE_OF.get(word, ColumnRole.UNKNOWN) for word in mentioned}
    role = next((role for role in _WORDS if role in roles), ColumnRole.UNKNOWN)
    if role in (ColumnRole.LOW, ColumnRole.HIGH, ColumnRole.CENTRE) and roles.intersection(
        YIELD_ROLES
    ):
        # "yield_up" is a variation, and "low value" could be anything.
        return ColumnRole.UNKNOWN
    if role in YIELD_ROLES and ColumnRole.UNKNOWN in roles:  # "signal yield" may be only a part
        return ColumnRole.UNKNOWN
    return role


def count_recognised(headings: Sequence[str]) -> int:
    """How many of the first headings state a role."""
    return sum(role_of(heading) is not ColumnRole.UNKNOWN for heading in headings[:50])
