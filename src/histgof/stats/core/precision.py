"""Where floating point, and not the events, would decide the outcome."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.stats.core.rows import row_max, row_sum

# Contents are stored to 1e-16. Errors this small leave too little room above the rounding of sums.
_FINEST_ERROR = 1e-12
_RESIDUE = 1e-14
_FAINTEST = 1e-70  # the tests take up to fourth powers of the contents

UNRESOLVED = (
    f"The error in {{bins}} is under {_FINEST_ERROR:g} of the content, so rounding may decide "
    "the p-value. Check the sums of squared weights."
)
FAINT = (
    f"The events in {{bins}} weigh under {_FAINTEST:g} of the fullest bin, so they may be lost "
    "to underflow. Test those bins on their own."
)
OVERFLOWED = (
    "The calculation overflowed, so the p-value is given as 0. "
    "Check for extreme contents, errors or probabilities."
)


def unresolved(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins whose error is lost in the rounding of their content."""
    return np.sqrt(sumw2) < _FINEST_ERROR * np.abs(sumw)


def faint(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins that hold an effective event or more, yet next to nothing of their row's weight."""
    content, error = np.abs(sumw), np.sqrt(sumw2)
    tiny = content < _FAINTEST * row_max(np.maximum(content, error))
    return tiny & (content > error / 2) & (row_sum(sumw2) > 0)


def without_residue(total: Floats, sumw: Floats) -> Floats:
    """`total`, or 0 where it is only what rounding left of contents that cancel."""
    return np.where(np.abs(total) < _RESIDUE * row_sum(np.abs(sumw)), 0.0, total)
