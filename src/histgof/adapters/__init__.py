"""From the objects of histogram libraries, and from every form of hypothesis, to plain arrays.

`hypotheses` builds on `histograms`, which builds on `binning`.
"""

from histgof.adapters.binning.axes import (
    category_axis,
    edge_array,
    has_flow,
    ordered_axis,
    without_flow,
)
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.layout import Over, lay_out
from histgof.adapters.binning.matching import FLOAT32_ROUNDING, LEAST_SLACK, match_axes
from histgof.adapters.binning.pairing import Sides
from histgof.adapters.binning.rearranging import matched
from histgof.adapters.histograms.convert import binned_from_cells, to_binned
from histgof.adapters.histograms.efficiency import passed_and_total
from histgof.adapters.histograms.from_root import is_pyroot, is_uproot
from histgof.adapters.histograms.read import is_histogram, read_cells
from histgof.adapters.histograms.samples import to_pair
from histgof.adapters.hypotheses.expectation import (
    Expectation,
    data_and_expectation,
    to_expectation,
)

__all__ = [
    "FLOAT32_ROUNDING",
    "LEAST_SLACK",
    "Cells",
    "Expectation",
    "Over",
    "Sides",
    "binned_from_cells",
    "category_axis",
    "data_and_expectation",
    "edge_array",
    "has_flow",
    "is_histogram",
    "is_pyroot",
    "is_uproot",
    "lay_out",
    "match_axes",
    "matched",
    "ordered_axis",
    "passed_and_total",
    "read_cells",
    "to_binned",
    "to_expectation",
    "to_pair",
    "without_flow",
]
