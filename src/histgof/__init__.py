"""Goodness-of-fit tests for weighted histograms."""

from importlib.metadata import version

from histgof.adapters import to_binned
from histgof.binned import Axis, Binned
from histgof.errors import HistgofError, InputError, InputTypeError
from histgof.goodness import gof, gof_all
from histgof.result import Result, Results
from histgof.storage import attach, attached, read_results, write_results

__version__ = version("histgof")

__all__ = [
    "Axis",
    "Binned",
    "HistgofError",
    "InputError",
    "InputTypeError",
    "Result",
    "Results",
    "attach",
    "attached",
    "gof",
    "gof_all",
    "read_results",
    "to_binned",
    "write_results",
]
