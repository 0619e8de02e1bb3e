"""Results as an attribute of a histogram object."""

from __future__ import annotations

from itertools import permutations, product
from typing import Any

import numpy as np

from histgof.adapters import binned_from_cells, read_cells
from histgof.adapters.binning.growth import grown_binned
from histgof.binned import Binned
from histgof.errors import HistgofError, InputError, InputTypeError
from histgof.result import Result, Results
from histgof.storage.digest import binning, digest
from histgof.storage.record import ATTRIBUTE, Record, record_text


def attach(h: Any, result: Result | Results) -> None:
    """Store a result on the histogram that it was computed from.

    The results of `h` are one JSON string in its attribute `histgof`, so they survive copying,
    pickling and UHI serialisation. Those of earlier contents are dropped.

    Parameters
    ----------
    h
        A histogram from hist, boost-histogram, uproot or PyROOT.
    result
        What `gof` or `gof_all` returned for `h`.

    Raises
    ------
    InputError
        If `result` is of other contents, or the attribute holds something unreadable.
    InputTypeError
        If `h` cannot hold an attribute.
    """
    if not isinstance(result, Result | Results):
        raise InputTypeError(
            f"result is a {type(result).__name__}. Give what gof or gof_all returned."
        )
    results = [result] if isinstance(result, Result) else list(result.values())
    if not results:
        raise InputError("result is empty, as no method applied. See its skipped for why.")
    record = current_record(h)
    if not all(_was_tested(h, data) for data in {r.data for r in results}):
        raise InputError(
            "result was not computed from the present contents of h. "
            "Test h again, and attach that result."
        )
    try:
        setattr(h, ATTRIBUTE, record_text(digest(h), results, record.entries if record else ()))
    except AttributeError:
        raise _cannot_hold_results(h) from None


def attached(h: Any) -> list[Result]:
    """The results stored on `h` that still match its bins and contents, newest last.

    Raises `InputError` if the stored text is damaged, or in a newer format than this version reads.
    """
    record = current_record(h)
    return list(record.results) if record else []


def current_record(h: Any) -> Record | None:
    """What is stored on `h`, unless its contents have changed since."""
    if not (hasattr(h, "__dict__") and callable(getattr(h, "values", None))):
        raise _cannot_hold_results(h)
    if ATTRIBUTE not in vars(h):
        return None
    record = Record.parse(vars(h)[ATTRIBUTE], f"The histogram's attribute {ATTRIBUTE!r}")
    return record if record.digest == digest(h) else None


def _cannot_hold_results(h: Any) -> InputTypeError:
    return InputTypeError(
        f"h is a {type(h).__name__}, which cannot hold results. Give a histogram from hist, "
        "boost-histogram, uproot or PyROOT, or keep result.to_dict() yourself."
    )


def _was_tested(h: Any, data: Binned) -> bool:
    """Whether a result's `data` are the contents of `h`, for some choice of `flow` and `over`."""
    cells = read_cells(h)
    batchings = permutations(range(len(cells.axes)), len(data.batch_shape))
    for over, flow in product(batchings, (False, True)):
        try:
            own = binned_from_cells(cells, flow=flow, over=over or None)
            own = grown_binned(own, data.batch_axes + data.axes, "h")
        except HistgofError:
            continue
        if (
            np.array_equal(own.sumw, data.sumw)
            and np.array_equal(own.sumw2, data.sumw2)
            # A result of plain arrays has no axes to compare.
            and (not data.axes or _binnings(own) == _binnings(data))
        ):
            return True
    return False


def _binnings(data: Binned) -> list[Any]:
    return [binning(axis) for axis in data.batch_axes + data.axes]
