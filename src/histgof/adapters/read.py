"""Pick the reader for an object."""

from __future__ import annotations

from histgof.adapters.cells import Cells
from histgof.adapters.from_numpy import is_numpy_histogram, read_numpy
from histgof.adapters.from_root import is_pyroot, is_uproot, read_pyroot, read_uproot
from histgof.adapters.from_uhi import is_uhi, read_uhi
from histgof.errors import InputTypeError


def is_histogram(h: object) -> bool:
    """Whether `h` is for `read_cells` to read, or to refuse with a cause."""
    return is_uproot(h) or is_pyroot(h) or is_uhi(h) or is_numpy_histogram(h)


def read_cells(h: object) -> Cells:
    """Copy every cell of a histogram object as stored: flow included, contents unchecked."""
    if is_uproot(h):
        return read_uproot(h)
    if is_pyroot(h):
        return read_pyroot(h)
    if is_uhi(h):
        return read_uhi(h)
    if is_numpy_histogram(h):
        return read_numpy(h)
    raise InputTypeError(
        f"A {type(h).__name__} is not a histogram. Give one from hist, boost-histogram, "
        "uproot or ROOT, or NumPy's (counts, edges)."
    )
