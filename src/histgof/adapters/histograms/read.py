"""Recognise histogram objects, and pick the reader for each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from histgof.adapters.binning.cells import Cells
from histgof.adapters.histograms.from_numpy import is_numpy_histogram, read_numpy
from histgof.adapters.histograms.from_root import is_pyroot, is_uproot, read_pyroot, read_uproot
from histgof.adapters.histograms.from_uhi import is_uhi, read_uhi
from histgof.adapters.histograms.from_uhi_dict import is_uhi_dict, read_uhi_dict
from histgof.binned import Binned
from histgof.errors import InputTypeError

# ROOT's readers come first, since its histograms follow UHI too but hide a missing Sumw2 there.
_READERS: list[tuple[Callable[[object], bool], Callable[[Any], Cells]]] = [
    (lambda h: isinstance(h, Cells), lambda cells: cells),
    (is_uproot, read_uproot),
    (is_pyroot, read_pyroot),
    (is_uhi, read_uhi),
    (is_numpy_histogram, read_numpy),
    (is_uhi_dict, read_uhi_dict),
]


def is_histogram(h: object) -> bool:
    """Whether `h` is for `read_cells` to read, or to refuse with a cause."""
    return any(recognises(h) for recognises, _ in _READERS)


def holds_samples(h: Any) -> bool:
    """Whether `h` is a hist.Stack, or a list of histograms."""
    if not isinstance(h, list | tuple):
        return type(h).__name__ == "Stack"
    objects = (x for x in h if not isinstance(x, int | float))
    return not is_histogram(h) and any(isinstance(x, Binned) or is_histogram(x) for x in objects)


def read_cells(h: object) -> Cells:
    """Every bin of a histogram object as it is stored: flow bins included, contents unchecked."""
    for recognises, read in _READERS:
        if recognises(h):
            return read(h)
    raise InputTypeError(
        f"A {type(h).__name__} is not a histogram. Give one from hist, boost-histogram, "
        "uproot or ROOT, or NumPy's (counts, edges)."
    )
