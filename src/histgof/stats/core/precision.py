"""Checks for inputs on which floating point, and not the events, would decide the p-value."""

from __future__ import annotations

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.notes import Severity
from histgof.stats.core.outcome import Finding
from histgof.stats.core.rows import row_max, row_sum

# Contents are stored to 1e-16. Errors this small leave too little room above the rounding of sums.
_FINEST_ERROR = 1e-12
_ROUNDING_OF_SUMS = 1e-14
_FAINTEST = 1e-70  # the tests take up to fourth powers of the contents

UNRESOLVED = Finding(
    "unresolved-errors",
    Severity.DOUBT,
    f"The error in {{bins}} is under {_FINEST_ERROR:g} of the content, so rounding may decide "
    "the p-value. Check the sums of squared weights.",
)
FAINT = Finding(
    "faint-bins",
    Severity.DOUBT,
    f"The events in {{bins}} weigh under {_FAINTEST:g} of the fullest bin, so they may be lost "
    "to underflow. Test those bins on their own.",
)
OVERFLOWED = Finding(
    "overflowed",
    Severity.DOUBT,
    "The calculation overflowed, so the p-value is given as 0. "
    "Check for extreme contents, errors or probabilities.",
)
OUT_OF_RANGE = Finding(
    "out-of-range",
    Severity.FAILURE,
    "The contents or probabilities span too wide a range to compute with. Use wider bins.",
)


def unresolved(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins whose error is lost in the rounding of their content."""
    return sumw2 < (_FINEST_ERROR * sumw) ** 2


def faint(sumw: Floats, sumw2: Floats) -> Bools:
    """The bins that hold an effective event or more, yet next to nothing of the total weight."""
    content = np.abs(sumw)
    largest = max(content.max(), np.sqrt(sumw2.max()))
    if not ((content < _FAINTEST * largest) & (content > 0)).any():
        return np.zeros(sumw.shape, dtype=bool)
    error = np.sqrt(sumw2)
    tiny = content < _FAINTEST * row_max(np.maximum(content, error))
    return tiny & (content > error / 2) & (row_sum(sumw2) > 0)


def net_sum(sumw: Floats) -> Floats:
    """The sum over the bins; exactly 0 if it is only what rounding left of weights that cancel."""
    total = row_sum(sumw)[:, 0]
    return total if sumw.min() >= 0 else zero_if_cancelled(total, sumw)


def zero_if_cancelled(total: Floats, sumw: Floats) -> Floats:
    """`total`, or 0 where it is within the rounding of a sum of these contents."""
    return np.where(np.abs(total) < _ROUNDING_OF_SUMS * np.abs(sumw).sum(1), 0.0, total)
