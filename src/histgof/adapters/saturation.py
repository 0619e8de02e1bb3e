"""Contents that a narrow storage type has capped, truncated or rounded."""

from __future__ import annotations

import numpy as np

from histgof.adapters.cells import Cells
from histgof.adapters.layout import Layout
from histgof.adapters.squares import is_whole
from histgof.binned import Bools, locate
from histgof.errors import InputError

_FLOAT32_LAST_COUNT = 2.0**24
# From here on, the drift of a float32 sum of like weights rivals its statistical error.
_FLOAT32_DRIFT_ENTRIES = 2e5


def check_storage(cells: Cells, layout: Layout) -> list[str]:
    """Refuse contents that their storage has spoiled; return notes on those it may have."""
    sumw = layout.arrange(cells.sumw)
    sumw2 = np.abs(sumw) if cells.sumw2 is None else layout.arrange(cells.sumw2)
    stored_as = np.dtype(cells.stored_as)

    def refuse(bad: Bools, fault: str) -> None:
        if bad.any():
            raise InputError(
                f"The content of {locate(bad, layout.axes)}, {sumw[bad][0]:.10g}, {fault} "
                f"{stored_as} storage. Refill it as a TH1D, or with Weight storage in hist."
            )

    usable = np.isfinite(sumw2) & (sumw2 > 0)
    if stored_as.kind in "iu":
        refuse(np.abs(sumw) >= np.iinfo(cells.stored_as).max, "has saturated its")
        refuse(~is_whole(np.where(usable, sumw2, 0)), "is a sum of weights truncated by")
    elif stored_as == np.float32:
        weighted = usable & (sumw2 != np.abs(sumw))
        entries = np.divide(sumw**2, sumw2, out=np.zeros_like(sumw), where=weighted)
        crowded = entries > _FLOAT32_DRIFT_ENTRIES
        # A float32 sum stalls at a power of two, once a weight is under half its last digit.
        stalled = crowded & (np.abs(np.frexp(sumw)[0]) == 0.5)
        refuse(stalled | (sumw == _FLOAT32_LAST_COUNT), "has saturated its")
        if crowded.any():
            return [
                (
                    f"The contents are float32, and {locate(crowded, layout.axes)} has "
                    f"{entries[crowded][0]:.2g} effective entries. If it was filled in one go, "
                    "rounding may exceed its statistical error: prefer a TH1D."
                )
            ]
    return []
