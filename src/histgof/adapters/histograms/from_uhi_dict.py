"""Histograms in UHI's serialised form, as its JSON, zip and HDF5 readers return them."""

from __future__ import annotations

from typing import Any

from histgof.adapters.binning.cells import Cells, check_size
from histgof.adapters.histograms.from_uhi import read_uhi
from histgof.errors import InputError


def is_uhi_dict(h: object) -> bool:
    """Whether `h` is a serialised histogram, or offers one."""
    return "uhi_schema" in h if isinstance(h, dict) else hasattr(type(h), "_to_uhi_")


def read_uhi_dict(h: Any) -> Cells:
    """The cells of a serialised histogram, which boost-histogram decodes."""
    from boost_histogram.serialization import from_uhi

    stored = h if isinstance(h, dict) else h._to_uhi_()
    try:
        _check(stored)
        histogram = from_uhi(stored)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(
            f"The serialised histogram does not follow the UHI schema: {fault}. Save it again."
        ) from None
    return read_uhi(histogram)


def _check(stored: Any) -> None:
    """Refuse what the decoder would misread, or allocate in vain."""
    if stored["uhi_schema"] != 1:
        raise InputError(
            f"The serialised histogram has uhi_schema {stored['uhi_schema']!r}, and only 1 is "
            "known. Pass it as a histogram object."
        )
    if "index" in stored["storage"]:
        raise InputError("The serialised histogram is sparse. Pass uhi.io.from_sparse of it.")
    if "values" not in stored["storage"]:
        raise InputError("The serialised histogram has axes but no values. Save it with them.")
    check_size([_bins(axis) for axis in stored["axes"]])


def _bins(axis: Any) -> int:
    if "edges" in axis:
        return len(axis["edges"]) - 1
    return len(axis["categories"]) if "categories" in axis else int(axis.get("bins", 2))
