"""How much one call may ask for. Past a limit it is refused before anything is allocated."""

from __future__ import annotations

import math
from collections.abc import Sequence

from histgof.errors import InputError

MOST_BINS = 100_000_000
MOST_BATCH_BINS = 1_000_000_000
MOST_TOYS = 1_000_000_000
MOST_TEXT_BYTES = 256 * 2**20


def check_bins(name: str, shape: Sequence[int]) -> None:
    """Refuse an array of this shape, bins last, if it is too large."""
    if shape and shape[-1] > MOST_BINS:
        raise InputError(
            f"{name} has {shape[-1]:,} bins, and the limit is {MOST_BINS:,}. Use wider bins."
        )
    if (cells := math.prod(shape)) > MOST_BATCH_BINS:
        raise InputError(
            f"{name} has {cells:,} bins in all, and the limit for a batch is "
            f"{MOST_BATCH_BINS:,}. Test it in parts."
        )
