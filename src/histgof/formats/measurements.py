"""Published values with uncertainties, which can be an expectation but are no sums of weights."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters import Cells
from histgof.binned import Axis
from histgof.formats.densities import MULTIPLIED, bin_sizes
from histgof.notes import Text

_NOT_EVENTS = Text(
    "A published table holds values with uncertainties, not sums of weights, so it can only be "
    "the expectation. Give it as `p0`."
)


def measured_cells(
    values: Floats, variances: Floats, axes: tuple[Axis, ...], name: str, *, per_width: bool
) -> Cells:
    """The yields of a table, which has densities if `per_width`, and NaN for a missing value."""
    sizes, notes = (bin_sizes(axes), [MULTIPLIED]) if per_width else (np.ones(()), [])
    missing = np.isnan(values)
    return Cells(
        np.where(missing, 0, values * sizes),
        np.where(missing, 0, variances * sizes**2),
        axes,
        notes=tuple(notes),
        name=name,
        mask=missing,
        not_events=_NOT_EVENTS,
    )
