"""Histograms in UHI's serialised form, as its JSON, zip and HDF5 readers return them."""

from __future__ import annotations

import math
from typing import Any

from histgof._util.limits import check_bins
from histgof.adapters.binning.cells import Cells
from histgof.adapters.histograms.from_uhi import read_uhi
from histgof.errors import InputError


def is_uhi_dict(h: object) -> bool:
    """Whether `h` is a serialised histogram, or offers one."""
    return "uhi_schema" in h if isinstance(h, dict) else hasattr(type(h), "_to_uhi_")


def read_uhi_dict(h: Any) -> Cells:
    """The cells of a serialised histogram."""
    return read_uhi(to_boost(h))


def to_boost(h: Any) -> Any:
    """Check a serialised histogram, which may be sparse, and let boost-histogram decode it."""
    from boost_histogram.serialization import from_uhi
    from uhi.io import from_sparse

    stored = h if isinstance(h, dict) else h._to_uhi_()
    try:
        _check(stored)
        return from_uhi(from_sparse(stored) if "index" in stored["storage"] else stored)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error).split("\n")[0]
        raise InputError(
            f"The serialised histogram does not follow the UHI schema: {fault}. Save it again."
        ) from None


def _check(stored: Any) -> None:
    """Refuse what the decoder would misread, or allocate in vain."""
    if stored["uhi_schema"] != 1:
        raise InputError(
            f"The serialised histogram has uhi_schema {stored['uhi_schema']!r}, and only 1 is "
            "known. Pass it as a histogram object."
        )
    if "values" not in stored["storage"]:
        raise InputError("The serialised histogram has axes but no values. Save it with them.")
    # Decoding allocates every bin at once, so the limit for one histogram holds for a batch too.
    check_bins("The histogram", [math.prod(_bins(axis) for axis in stored["axes"])])


def _bins(axis: Any) -> int:
    if "edges" in axis:
        return len(axis["edges"]) - 1
    return len(axis["categories"]) if "categories" in axis else int(axis.get("bins", 2))
