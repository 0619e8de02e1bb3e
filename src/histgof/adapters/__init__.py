"""From the objects of histogram libraries, and every form of hypothesis, to plain arrays."""

from histgof.adapters.convert import binned_from_cells, to_binned
from histgof.adapters.expectation import Expectation, data_and_expectation, to_expectation
from histgof.adapters.read import read_cells

__all__ = [
    "Expectation",
    "binned_from_cells",
    "data_and_expectation",
    "read_cells",
    "to_binned",
    "to_expectation",
]
