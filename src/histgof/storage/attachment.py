"""Results as an attribute of a histogram object."""

from __future__ import annotations

import threading
import warnings
from contextlib import suppress
from itertools import permutations, product
from typing import Any

import numpy as np

from histgof.adapters.binning import SideNames, matched
from histgof.adapters.conversion import to_binned
from histgof.adapters.readers import read_raw
from histgof.binned import Binned
from histgof.errors import HistgofError, InputError, InputTypeError
from histgof.result import Result, Results
from histgof.storage.reading import file_name, file_path, record_in_file
from histgof.storage.record import ATTRIBUTE, ResultsRecord, binning, digest

# `attach` reads, extends and rewrites an attribute, which two threads must not interleave.
_LOCK = threading.Lock()


def attach(h: Any, result: Result | Results) -> None:
    """Store a result on the histogram that it was computed from.

    The results of `h` are one JSON string in its attribute `histgof`, so they survive copying,
    pickling and UHI serialisation. Results of earlier bin contents are dropped. Several threads
    may attach to one histogram.

    Parameters
    ----------
    h
        A histogram from hist, boost-histogram, uproot or PyROOT.
    result
        What `gof`, `gof_all`, `compare` or `fit` returned for `h`.

    Raises
    ------
    InputError
        If `result` is of other contents, or the attribute holds something unreadable.
    InputTypeError
        If `h` cannot hold an attribute.

    Examples
    --------
    >>> import hist, histgof
    >>> h = hist.Hist.new.Regular(4, 0, 1).Double()
    >>> h[...] = [120, 105, 95, 80]
    >>> histgof.attach(h, histgof.gof(h, "uniform", method="pearson"))
    >>> [(result.label, round(result.pvalue, 3)) for result in histgof.attached(h)]
    [('uniform', 0.037)]
    >>> histgof.attached(h * 2)
    []
    """
    if not isinstance(result, Result | Results):
        raise InputTypeError(
            f"result is a {type(result).__name__}. Give what gof or gof_all returned."
        )
    results = [result] if isinstance(result, Result) else list(result.values())
    if not results:
        raise InputError("result is empty, as no method applied. See its skipped for why.")
    _check_can_hold_results(h)
    if not all(_was_tested(h, data) for data in {r.data for r in results}):
        raise InputError(
            "result was not computed from the present contents of h. "
            "Test h again, and attach that result."
        )
    new, in_file = ResultsRecord.of(digest(h), results), None
    with suppress(InputError):  # a damaged record stays in its file, and must not block a new one
        in_file = record_in_file(h)
    with _LOCK:
        try:
            setattr(h, ATTRIBUTE, new.after(own_record(h) or in_file).text())
        except AttributeError:
            raise _cannot_hold_results(h) from None


def attached(h: Any) -> list[Result]:
    """The results stored on `h` that still match its bins and contents, newest last.

    For a histogram that uproot or PyROOT has read from a local file, these include the results
    stored beside it in that file. If the file is remote or gone, a warning says so: copy it here,
    and use `read_results`.

    Raises
    ------
    InputError
        If the stored text is damaged or altered, or in a newer format than this version reads.

    Examples
    --------
    >>> import histgof, uproot
    >>> h = uproot.open("fixtures/example.root:data")
    >>> histgof.attach(h, histgof.fit(h, "gauss"))
    >>> [result.label for result in histgof.attached(h)]
    ['gauss']
    """
    _check_can_hold_results(h)
    if record := own_record(h):
        return list(record.results) if record.digest == digest(h) else []
    if (name := file_name(h)) and not file_path(h):
        warnings.warn(
            f"h was read from {name}, which is not found on this machine, so any results stored "
            "there are missing. Read them with read_results(path), from a local copy.",
            stacklevel=2,
        )
    record = record_in_file(h)
    return list(record.results) if record else []


def own_record(h: Any) -> ResultsRecord | None:
    """The record in the attribute of `h`, whichever contents it is of."""
    if ATTRIBUTE not in getattr(h, "__dict__", ()):
        return None
    return ResultsRecord.parse(vars(h)[ATTRIBUTE], f"The histogram's attribute {ATTRIBUTE!r}")


def _check_can_hold_results(h: Any) -> None:
    if not (hasattr(h, "__dict__") and callable(getattr(h, "values", None))):
        raise _cannot_hold_results(h)


def _cannot_hold_results(h: Any) -> InputTypeError:
    return InputTypeError(
        f"h is a {type(h).__name__}, which cannot hold results. Give a histogram from hist, "
        "boost-histogram, uproot or PyROOT, or keep result.to_dict() yourself."
    )


def _was_tested(h: Any, data: Binned) -> bool:
    """Whether a result's `data` are the contents of `h`, for some choice of the test's options."""
    raw = read_raw(h)
    batchings = permutations(range(len(raw.axes)), len(data.batch_shape))
    for over, flow, density in product(batchings, (False, True), (False, True)):
        try:
            own = to_binned(raw, flow=flow, over=over or None, density=density)
            if data.axes:  # a result of plain arrays has no axes to compare
                own = matched(own, data, SideNames("h", "result"))[0]
        except HistgofError:
            continue
        if own.sumw.shape == data.sumw.shape and _same_contents(own, data):
            return True
    return False


def _same_contents(own: Binned, data: Binned) -> bool:
    tested = ... if data.mask is None else ~data.mask
    return (
        np.array_equal(own.sumw[tested], data.sumw[tested])
        and np.array_equal(own.sumw2[tested], data.sumw2[tested])
        and (not data.axes or _binnings(own) == _binnings(data))
    )


def _binnings(data: Binned) -> list[Any]:
    return [binning(axis) for axis in data.batch_axes + data.axes]
