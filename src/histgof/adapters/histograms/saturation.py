"""Contents that a narrow storage type has capped, truncated or rounded."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats, is_whole
from histgof.binned import Axis, locate
from histgof.errors import InputError
from histgof.notes import Note, Severity

_FLOAT32_LAST_COUNT = 2.0**24
# From here on, the drift of a float32 sum of like weights rivals its statistical error.
_FLOAT32_DRIFT_ENTRIES = 2e5


def check_storage(
    stored_as: str, sumw: Floats, sumw2: Floats | None, axes: tuple[Axis, ...]
) -> list[Note]:
    """Refuse contents that their storage has spoiled; return notes on those it may have."""

    def refuse(bad: Bools, fault: str) -> None:
        if bad.any():
            raise InputError(
                f"The content of {locate(bad, axes)}, {sumw[bad][0]:.10g}, {fault} "
                f"{stored_as} storage. Refill it as a TH1D, or with Weight storage in hist."
            )

    if "int" in stored_as:
        refuse(np.abs(sumw) >= np.iinfo(stored_as).max, "has saturated its")
        if sumw2 is not None:
            usable = np.isfinite(sumw2) & (sumw2 > 0)
            refuse(usable & ~is_whole(sumw2), "is a sum of weights truncated by")
    elif stored_as == "float32":
        refuse(sumw == _FLOAT32_LAST_COUNT, "has saturated its")
        if sumw2 is None:
            return []
        entries = np.where((sumw2 > 0) & (sumw2 != np.abs(sumw)), sumw**2 / sumw2, 0)
        crowded = entries > _FLOAT32_DRIFT_ENTRIES
        # A float32 sum stalls at a power of two, once a weight is under half its last digit.
        refuse(crowded & (np.abs(np.frexp(sumw)[0]) == 0.5), "has saturated its")
        if crowded.any():
            note = Note(
                "float32-drift",
                Severity.REMARK,
                "The contents are float32, and {bin} has {entries:.2g} effective entries. If it "
                "was filled in one go, rounding may exceed its statistical error: prefer a TH1D.",
                bin=locate(crowded, axes),
                entries=entries[crowded][0],
            )
            return [note]
    return []
