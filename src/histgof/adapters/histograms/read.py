"""Recognise histogram objects, and pick the reader for each."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import repeat
from typing import Any

from histgof.adapters.binning.cells import Cells
from histgof.adapters.histograms.from_combine import is_combine_shape, read_combine_shape
from histgof.adapters.histograms.from_graph import is_graph, read_graph
from histgof.adapters.histograms.from_numpy import is_numpy_histogram, read_numpy
from histgof.adapters.histograms.from_root import is_pyroot, is_uproot, read_pyroot, read_uproot
from histgof.adapters.histograms.from_stack import is_root_stack, stack_members, sum_of_cells
from histgof.adapters.histograms.from_thn import is_thn, read_thn
from histgof.adapters.histograms.from_uhi import is_uhi, read_uhi
from histgof.adapters.histograms.from_uhi_dict import is_uhi_dict, read_uhi_dict
from histgof.binned import Binned
from histgof.errors import InputTypeError

# ROOT's readers come first, since its histograms follow UHI too but hide a missing Sumw2 there.
_READERS: list[tuple[Callable[[object], bool], Callable[[Any], Cells]]] = [
    (lambda h: isinstance(h, Cells), lambda cells: cells),
    (is_root_stack, lambda h: sum_of_cells([read_cells(x) for x in stack_members(h)], h)),
    (is_graph, read_graph),
    (is_thn, read_thn),
    (is_combine_shape, read_combine_shape),
    (is_uproot, read_uproot),
    (is_pyroot, read_pyroot),
    (is_uhi, read_uhi),
    (is_numpy_histogram, read_numpy),
    (is_uhi_dict, read_uhi_dict),
]


def is_histogram(h: object) -> bool:
    """Whether `h` is for `read_cells` to read, or to refuse with a cause."""
    return any(recognises(h) for recognises, _ in _READERS)


def members_of(h: Any) -> list[tuple[str, Any]] | None:
    """The histograms in a list, dict or stack, each with its key if it has one; otherwise None."""
    if is_root_stack(h):
        return [("", x) for x in stack_members(h)]
    if type(h).__name__ == "Stack":
        return [("", x) for x in h]
    if not isinstance(h, list | tuple | Mapping) or is_histogram(h):
        return None
    values = h.values() if isinstance(h, Mapping) else h
    objects = (x for x in values if not isinstance(x, int | float))
    if not any(isinstance(x, Binned) or is_histogram(x) for x in objects):
        return None
    return list(zip(map(str, h) if isinstance(h, Mapping) else repeat(""), values, strict=False))


def read_cells(h: object) -> Cells:
    """Every bin of a histogram object as it is stored: flow bins included, contents unchecked."""
    for recognises, read in _READERS:
        if recognises(h):
            return read(h)
    raise InputTypeError(
        f"A {type(h).__name__} is not a histogram. Give one from hist, boost-histogram, "
        "uproot or ROOT, or NumPy's (counts, edges)."
    )
