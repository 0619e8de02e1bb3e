"""What the heading of a column says about it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum


class Role(Enum):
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


BIN_ROLES = (Role.LOW, Role.HIGH, Role.CENTRE, Role.EDGE, Role.LABEL, Role.NUMBER, Role.BIN)
POSITION_ROLES = BIN_ROLES[:4]
YIELD_ROLES = (Role.EXPECTED, Role.CONTENT)

_WORDS = {
    Role.IGNORED: "err errs error errors unc uncert uncertainty uncertainties std stddev sd stat "
    "sys syst variance variances sumw2 width widths index unnamed row cumulative cdf",
    Role.LOW: "low lower lo min left from start begin",
    Role.HIGH: "high higher upper hi up max right to end stop",
    Role.CENTRE: "centre centres center centers mid middle midpoint",
    Role.EDGE: "edge edges boundary boundaries",
    Role.LABEL: "label labels category categories",
    Role.OBSERVED: "data observed obs measured",
    Role.EXPECTED: "expected expectation exp predicted prediction pred model theory p0",
    Role.CONTENT: "yield yields value values content contents count counts events entries "
    "weight weights sumw probability probabilities prob fraction frequency",
    Role.BIN: "bin bins ibin",
}
_ROLE_OF = {word: role for role, words in _WORDS.items() for word in words.split()}
_FILLERS = {"of", "per", "in", "n", "no", "nr", "num", "number", "sum", "total"}
_UNIT = re.compile(r"\[[^][]*\]|\([^()]*\)")


def words(heading: str) -> list[str]:
    """The words of "BinLowEdge", "xlow" or "p_T [GeV]", in lower case and without the unit."""
    composed = unicodedata.normalize("NFKC", heading[:200])
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", _UNIT.sub(" ", composed)).casefold()
    found: list[str] = []
    for word in re.findall(r"[^\W_]+", text):
        glued = re.fullmatch(r"([xyz]|bin|low|up|high)(.+)", word)
        found += glued.groups() if glued and glued[2] in _ROLE_OF else [word]
    return found


def role_of(heading: str) -> Role:
    """The role that a heading clearly states, or UNKNOWN."""
    mentioned = [word for word in words(heading) if word not in _FILLERS]
    roles = {_ROLE_OF.get(word, Role.UNKNOWN) for word in mentioned}
    role = next((role for role in _WORDS if role in roles), Role.UNKNOWN)
    if role in (Role.LOW, Role.HIGH, Role.CENTRE) and roles.intersection(YIELD_ROLES):
        # "yield_up" is a variation, and "low value" could be anything.
        return Role.UNKNOWN
    if role in YIELD_ROLES and Role.UNKNOWN in roles:  # "signal yield" may be only a part
        return Role.UNKNOWN
    return role


def count_recognised(headings: Sequence[str]) -> int:
    """How many of the first headings state a role."""
    return sum(role_of(heading) is not Role.UNKNOWN for heading in headings[:50])
