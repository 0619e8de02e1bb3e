"""Pick the reader for an object."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from histgof.adapters.binning.cells import Cells
from histgof.adapters.histograms.from_numpy import is_numpy_histogram, read_numpy
from histgof.adapters.histograms.from_root import is_pyroot, is_uproot, read_pyroot, read_uproot
from histgof.adapters.histograms.from_uhi import is_uhi, read_uhi
from histgof.adapters.histograms.from_uhi_dict import is_uhi_dict, read_uhi_dict
from histgof.errors import InputTypeError


def reader_of(h: object) -> Callable[[Any], Cells] | None:
    """The function that reads `h` or refuses it with a cause; None if `h` is no histogram."""
    if type(h) is np.ndarray:
        return None
    if is_uproot(h):
        return read_uproot
    if is_pyroot(h):
        return read_pyroot
    if is_uhi(h):
        return read_uhi
    if is_numpy_histogram(h):
        return read_numpy
    return read_uhi_dict if is_uhi_dict(h) else None


def is_histogram(h: object) -> bool:
    """Whether `h` is for `read_cells` to read, or to refuse with a cause."""
    return reader_of(h) is not None


def read_cells(h: object) -> Cells:
    """Every cell of a histogram object as stored: flow included, contents unchecked."""
    if (read := reader_of(h)) is None:
        raise InputTypeError(
            f"A {type(h).__name__} is not a histogram. Give one from hist, boost-histogram, "
            "uproot or ROOT, or NumPy's (counts, edges)."
        )
    return read(h)
