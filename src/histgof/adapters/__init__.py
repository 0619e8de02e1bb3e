"""From the objects of histogram libraries, and every form of hypothesis, to plain arrays."""

from histgof.adapters.convert import binned_from_cells, to_binned
from histgof.adapters.expectation import Expectation, to_expectation
from histgof.adapters.read import read_cells

__all__ = ["Expectation", "binned_from_cells", "read_cells", "to_binned", "to_expectation"]
