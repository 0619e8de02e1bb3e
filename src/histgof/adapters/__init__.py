"""From the objects of histogram libraries, and every form of hypothesis, to plain arrays."""

from histgof.adapters.histograms.convert import binned_from_cells, to_binned
from histgof.adapters.histograms.read import read_cells
from histgof.adapters.hypotheses.expectation import (
    Expectation,
    data_and_expectation,
    to_expectation,
)

__all__ = [
    "Expectation",
    "binned_from_cells",
    "data_and_expectation",
    "read_cells",
    "to_binned",
    "to_expectation",
]
