"""What the text, the HTML and the picture of a fit say."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from histgof.display.text import NO_VALUE, format_number
from histgof.result.summary import Column, Summary, of_result

if TYPE_CHECKING:
    from histgof.result.fit import FitResult


def of_fit(result: FitResult) -> tuple[Summary, Summary]:
    """The parameters, and the test of the fitted curve."""
    values, errors = zip(*measurements(result).values(), strict=True)
    columns = [
        Column("parameter", list(result.values), numeric=False),
        Column("value" if result.valid else "stopped at", list(values), numeric=True),
        Column("error", list(errors), numeric=True),
    ]
    shape = " x ".join(map(str, result.data.shape))
    used = int(np.isfinite(result.expected).sum())
    test = of_result(result)
    if used < result.expected.size:
        test = replace(test, title=f"Goodness of fit in {used} of {shape} bins")
    return Summary(heading(result), columns, [], {}), test


def heading(result: FitResult) -> str:
    """What was fitted, how, and whether it worked."""
    what = "Fit" if result.trials is None else "Efficiency fit"
    return f"{what} of {result.model} by {result.cost}: {'valid' if result.valid else 'FAILED'}"


def measurements(result: FitResult) -> dict[str, tuple[str, str]]:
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
