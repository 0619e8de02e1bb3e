"""Superseded by `rearranging.matched`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from histgof.adapters.binning.pairing import Sides
from histgof.adapters.binning.rearranging import matched
from histgof.binned import Axis, Binned


def grown_binned(data: Binned, others: Sequence[Axis], name: str) -> Binned:
    """`data` with an empty bin, or row, for each category of `others` that it never saw."""
    if not others:
        return data
    rows, axes = tuple(others[: len(data.batch_axes)]), tuple(others[len(data.batch_axes) :])
    empty = np.zeros((*map(len, rows), int(np.prod([*map(len, axes)]))))
    return matched(data, Binned(empty, axes=axes, batch_axes=rows), Sides(name, "other"))[0]
