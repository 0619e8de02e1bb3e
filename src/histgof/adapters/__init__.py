"""From the objects of histogram libraries, and from every form of hypothesis, to plain arrays.

`hypotheses` builds on `histograms`, which builds on `binning`.
"""

from histgof.adapters.binning.axes import (
    category_axis,
    edge_array,
    has_flow,
    without_flow,
)
from histgof.adapters.binning.cells import BadBinsError, Cells
from histgof.adapters.binning.layout import Over, lay_out
from histgof.adapters.binning.matching import FLOAT32_ROUNDING, LEAST_SLACK
from histgof.adapters.binning.pairing import Sides
from histgof.adapters.binning.rearranging import matched
from histgof.adapters.histograms.convert import to_binned
from histgof.adapters.histograms.pair import to_pair
from histgof.adapters.histograms.read import is_histogram, read_cells
from histgof.adapters.histograms.samples import snapshot, split_samples
from histgof.adapters.hypotheses.expectation import (
    Expectation,
    data_and_expectation,
    sample_on,
    to_expectation,
)

__all__ = [
    "FLOAT32_ROUNDING",
    "LEAST_SLACK",
    "BadBinsError",
    "Cells",
    "Expectation",
    "Over",
    "Sides",
    "category_axis",
    "data_and_expectation",
    "edge_array",
    "has_flow",
    "is_histogram",
    "lay_out",
    "matched",
    "read_cells",
    "sample_on",
    "snapshot",
    "split_samples",
    "to_binned",
    "to_expectation",
    "to_pair",
    "without_flow",
]
