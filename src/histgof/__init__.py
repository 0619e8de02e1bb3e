"""Goodness-of-fit tests for weighted histograms."""
# ruff: noqa: TC004 (import_on_access provides these names at run time)

from typing import TYPE_CHECKING

from histgof.lazy import import_on_access

if TYPE_CHECKING:
    from histgof import intervals, studies
    from histgof._version import __version__ as __version__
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

import_on_access(
    __name__,
    {
        "_version": ["__version__"],
        "adapters": ["to_binned"],
        "binned": ["Axis", "Binned"],
        "comparison": ["compare"],
        "errors": ["HistgofError", "InputError", "InputTypeError"],
        "files.outcome": ["FileComparison"],
        "files.scan": ["compare_files"],
        "fitting.cost": ["Cost"],
        "fitting.procedure": ["fit"],
        "fitting.result": ["FitResult"],
        "goodness": ["gof", "gof_all"],
        "result": ["Result", "Results"],
        "storage": ["StoredResults", "attach", "attached", "read_results", "write_results"],
    },
)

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
