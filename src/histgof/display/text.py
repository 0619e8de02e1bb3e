"""Plain text for terminals."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata

WIDTH = 80
NO_VALUE = "-"
_LEAST_STATISTIC = 1e-8  # less is what rounding, or a fit's tolerance, left of perfect agreement
_SMALLEST_LOG10_PVALUE = -20  # beyond 9σ, the digits of a p-value mean nothing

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


def format_pvalue(log10_pvalue: float, *, sigmas: bool = True) -> str:
    """A p-value to three digits. An absurdly small one is a bound, by default with its sigmas."""
    if math.isnan(log10_pvalue):
        return NO_VALUE
    if log10_pvalue == -math.inf:
        return "0"
    if log10_pvalue < _SMALLEST_LOG10_PVALUE:
        bound = f"< 1e{_SMALLEST_LOG10_PVALUE}"
        return f"{bound} ({format_sigmas(log10_pvalue)})" if sigmas else bound
    pvalue = 10**log10_pvalue
    return f"{pvalue:#.3g}" if pvalue >= 1e-3 else f"{pvalue:.2e}"


def state_pvalue(log10_pvalue: float) -> str:
    """A p-value for a sentence, with its sigmas if it is below 5%.

    >>> state_pvalue(-0.5), state_pvalue(-3), state_pvalue(-400)
    ('p = 0.316', 'p = 0.00100 (3.1σ)', 'p < 1e-20 (43σ)')
    """
    shown = format_pvalue(log10_pvalue, sigmas=False)
    statement = f"p {shown}" if shown.startswith("<") else f"p = {shown}"
    if -math.inf < log10_pvalue < math.log10(0.05):
        statement += f" ({format_sigmas(log10_pvalue)})"
    return statement


def format_sigmas(log10_pvalue: float) -> str:
    """A p-value in one-sided Gaussian standard deviations, as in "3.1σ". Above a half it is 0σ."""
    from scipy.special import ndtri_exp

    sigmas = max(0.0, -float(ndtri_exp(log10_pvalue * math.log(10))))
    if sigmas == math.inf:
        return "∞σ"
    return f"{sigmas:.1f}σ" if sigmas < 10 else f"{format_number(sigmas, 2)}σ"


def format_number(value: float, digits: int = 5) -> str:
    """A number to so many significant digits, or in full if it is whole and fits."""
    if math.isnan(value):
        return NO_VALUE
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < 1e9 else f"{value:.{digits}g}"


def format_statistic(value: float, digits: int = 5) -> str:
    """As `format_number`, for a χ² or its like, which is 0 where the agreement is perfect."""
    return format_number(0.0 if abs(value) < _LEAST_STATISTIC else value, digits)


def format_measurement(value: float, error: float, *, fixed: bool) -> tuple[str, str]:
    """A fitted value and its error, both rounded to two digits of the error."""
    if fixed or not (0 < error < math.inf and math.isfinite(value)):
        return format_number(value, 6), "fixed" if fixed else NO_VALUE
    last = math.floor(math.log10(float(f"{error:.1e}"))) - 1
    first = math.floor(math.log10(max(abs(value), error)))
    if -5 < first < 7:
        decimals = max(-last, 0)
        return f"{round(value, -last):z.{decimals}f}", f"{round(error, -last):.{decimals}f}"
    return f"{value:z.{max(first - last, 1)}e}", f"{error:.1e}"


def state_measurement(name: str, value: str, error: str) -> str:
    """What `format_measurement` gave, as in "mu = 91.02 ± 0.05"."""
    return f"{name} = {value}" + {"fixed": " (fixed)", NO_VALUE: ""}.get(error, f" ± {error}")


def wrap(text: str, lead: str = "") -> str:
    """A paragraph that is safe to print, with names and paths left whole."""
    # No NUL is left in printable text, so it can stand for a space that must not break.
    joined = re.sub(r"\bp ([=<]) ", "p\0\\1\0", printable(text))
    indent = " " * len(lead)
    return textwrap.fill(
        joined,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    ).replace("\0", " ")
