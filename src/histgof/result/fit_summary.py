"""What the text, the HTML and the picture of a fit say."""

from __future__ import annotations

import math

from histgof.display.tables import Block, Column, Heading, Table
from histgof.display.text import NO_VALUE, format_number
from histgof.result.fit_fields import FitFields


def of_parameters(result: FitFields) -> list[Block]:
    """The table of a fit's parameters."""
    values, errors = zip(*measurements(result).values(), strict=True)
    columns = [
        Column("parameter", list(result.values), numeric=False),
        Column("value" if result.valid else "stopped at", values, numeric=True),
        Column("error", errors, numeric=True),
    ]
    return [Heading(heading(result)), Table(columns)]


def heading(result: FitFields) -> str:
    """What was fitted, how, and whether it worked."""
    what = "Fit" if result.trials is None else "Efficiency fit"
    return f"{what} of {result.model} by {result.cost}: {'valid' if result.valid else 'FAILED'}"


def measurements(result: FitFields) -> dict[str, tuple[str, str]]:
    """Each parameter's value and error as text, rounded to two digits of the error."""
    return {
        name: (format_number(result.values[name], 6), "fixed")
        if name in result.fixed
        else _rounded(result.values[name], error)
        for name, error in result.errors.items()
    }


def _rounded(value: float, error: float) -> tuple[str, str]:
    if not (0 < error < math.inf and math.isfinite(value)):
        return format_number(value, 6), NO_VALUE
    last = math.floor(math.log10(float(f"{error:.1e}"))) - 1
    first = math.floor(math.log10(max(abs(value), error)))
    if -5 < first < 7:
        decimals = max(-last, 0)
        return f"{round(value, -last):z.{decimals}f}", f"{round(error, -last):.{decimals}f}"
    return f"{value:z.{max(first - last, 1)}e}", f"{error:.1e}"
