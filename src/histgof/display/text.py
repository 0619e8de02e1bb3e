"""Plain text for terminals."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Callable, Iterable

from histgof.display.tables import Block, Bullets, Facts, Heading, Table
from histgof.notes import as_text

WIDTH = 80
NO_VALUE = "-"

# Controls, format marks (which can reverse a line), lone surrogates and line separators.
_UNSAFE_CATEGORIES = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})


def printable(text: str) -> str:
    """`text` on one line, with anything a terminal would act on spelled as an escape."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _UNSAFE_CATEGORIES else char
        for char in text
    )


def format_pvalue(log10_pvalue: float) -> str:
    """A p-value to three digits, also where it is too small for a float."""
    if math.isnan(log10_pvalue):
        return NO_VALUE
    if log10_pvalue == -math.inf:
        return "0"
    if log10_pvalue > -300:
        pvalue = 10**log10_pvalue
        return f"{pvalue:#.3g}" if pvalue >= 1e-3 else f"{pvalue:.2e}"
    if log10_pvalue < -1e6:
        return f"10^({log10_pvalue:.3g})"
    exponent = math.floor(log10_pvalue)
    mantissa, carry = f"{10 ** (log10_pvalue - exponent):.2e}".split("e")
    return f"{mantissa}e{exponent + int(carry)}"


def format_number(value: float, digits: int = 5) -> str:
    """A number to so many significant digits, or in full if it is whole and fits."""
    if math.isnan(value):
        return NO_VALUE
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def render(blocks: Iterable[Block], spell: Callable[[str], str] = str) -> str:
    """Lay out a summary. `spell` rewrites the Python arguments that notes name, as into flags."""
    return "\n\n".join("\n".join(_lines(block, spell)) for block in blocks if block)


def wrap(text: str, lead: str = "") -> str:
    """A paragraph that is safe to print, with names and paths left whole."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _lines(block: Block, spell: Callable[[str], str]) -> list[str]:
    def paragraph(text: str, lead: str = "") -> str:
        return wrap(as_text(text).spelled(spell), lead)

    match block:
        case Heading(text) | str(text):
            return [paragraph(text)]
        case Table():
            return _table(block)
        case Facts(entries):
            width = max(len(label) for label, _ in entries) + 2
            return [paragraph(text, label.ljust(width)) for label, text in entries]
        case Bullets(heading, sentences):
            return [heading, *(paragraph(sentence, "- ") for sentence in sentences)]


def _table(table: Table) -> list[str]:
    columns = []
    for column in table.columns:
        cells = [printable(cell) for cell in (column.heading, *column.cells)]
        width = max(map(len, cells))
        columns.append([c.rjust(width) if column.numeric else c.ljust(width) for c in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
