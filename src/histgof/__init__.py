"""Goodness-of-fit tests for weighted histograms."""

from importlib.metadata import version

from histgof import intervals, studies
from histgof.adapters import to_binned
from histgof.binned import Axis, Binned
from histgof.comparison import compare
from histgof.errors import HistgofError, InputError, InputTypeError
from histgof.files.outcome import FileComparison
from histgof.files.scan import compare_files
from histgof.fitting.cost import Cost
from histgof.fitting.procedure import fit
from histgof.fitting.result import FitResult
from histgof.goodness import gof, gof_all
from histgof.result import Result, Results
from histgof.storage import StoredResults, attach, attached, read_results, write_results

__version__ = version("histgof")

__all__ = [
    "Axis",
    "Binned",
    "Cost",
    "FileComparison",
    "FitResult",
    "HistgofError",
    "InputError",
    "InputTypeError",
    "Result",
    "Results",
    "StoredResults",
    "attach",
    "attached",
    "compare",
    "compare_files",
    "fit",
    "gof",
    "gof_all",
    "intervals",
    "read_results",
    "studies",
    "to_binned",
    "write_results",
]
