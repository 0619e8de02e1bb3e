"""Line up the bins of an expected histogram with those of the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from histgof.adapters.axes import in_range, without_flow
from histgof.binned import Axis, Floats
from histgof.errors import InputError

_FLOAT32_ROUNDING = 2.0**-22
# Edges may differ by rounding, but never by more than this share of a bin.
_LEAST_SLACK, _MOST_SLACK = 1e-5, 1e-2

Called = tuple[str, str]  # what messages call their side and ours
_OF_GOF = ("p0", "the data")


def align(
    cells: Floats, theirs: Sequence[Axis], ours: Sequence[Axis], called: Called = _OF_GOF
) -> Floats:
    """Reorder and trim the trailing dimensions of `cells`, from the axes `theirs` to `ours`."""
    for number, (their, our) in enumerate(zip(theirs, ours, strict=True)):
        name = f"axis {our.title or number!r}" if len(ours) > 1 else "the axis"
        cells = cells.take(_bin_order(their, our, name, called), axis=number - len(ours))
    return cells


def label_order(
    theirs: Sequence[str], ours: Sequence[str], name: str, called: Called = _OF_GOF
) -> list[int]:
    """The place of each of our labels among theirs, which must be the same set."""
    if tuple(theirs) == tuple(ours):
        return list(range(len(ours)))
    place, wanted = {label: i for i, label in enumerate(theirs)}, set(ours)
    if len(place) < len(theirs) or len(wanted) < len(ours):
        raise InputError(
            f"Labels repeat on {name}, so {called[0]} cannot be matched. Make them unique."
        )
    if called != _OF_GOF and (odd := sorted(wanted ^ set(theirs))):
        raise InputError(
            f"Only {called[odd[0] in wanted]} has the category {odd[0]!r} on {name}. "
            "Give both the same categories."
        )
    if missing := [label for label in ours if label not in place]:
        raise InputError(
            f"p0 has no category {missing[0]!r} on {name}. Add it, with 0 if nothing is expected."
        )
    if extra := [label for label in theirs if label not in wanted]:
        raise InputError(
            f"p0 has the category {extra[0]!r}, which the data lack on {name}. Add it to the "
            "data's axis if no such event was seen, or remove it from p0."
        )
    return [place[label] for label in ours]


def _bin_order(theirs: Axis, ours: Axis, name: str, called: Called) -> list[int]:
    their, our = without_flow(theirs), without_flow(ours)
    if their.labels is not None and our.labels is not None:
        order = label_order(their.labels, our.labels, name, called)
    else:
        _check_edges(their, our, name, called)
        order = list(range(len(our)))
    if ours.underflow > theirs.underflow or ours.overflow > theirs.overflow:
        raise InputError(
            f"The data's flow bins are tested, but p0 lacks one on {name}. "
            "Give p0 the same flow bins, or leave flow out."
        )
    inner = [in_range(theirs).start + i for i in order]
    return [0] * ours.underflow + inner + [len(theirs) - 1] * ours.overflow


def _check_edges(theirs: Axis, ours: Axis, name: str, called: Called) -> None:
    by_position = ", or pass p0 as an array to match bins by position" * (called == _OF_GOF)
    remedy = f"Give both the same binning{by_position}."
    if theirs.edges is None or ours.edges is None or len(theirs) != len(ours):
        raise InputError(
            f"The binning of {name} differs: {called[0]} has {_describe(theirs)} and {called[1]} "
            f"{_describe(ours)}. {remedy}"
        )
    a, b = np.array(theirs.edges), np.array(ours.edges)
    with np.errstate(invalid="ignore"):
        widths = np.abs(np.diff(b))
        narrower = np.fmin(np.append(widths, np.inf), np.append(np.inf, widths))
        narrower = np.where(np.isfinite(narrower), narrower, np.abs(b))
        slack = np.clip(
            _FLOAT32_ROUNDING * np.abs(b), _LEAST_SLACK * narrower, _MOST_SLACK * narrower
        )
        differs = (a != b) & ~((np.abs(a - b) <= slack) & np.isfinite(b))
    if differs.any():
        i = int(np.argmax(differs))
        raise InputError(
            f"The binning of {name} differs: edge {i} is {a[i]:.10g} in {called[0]} and "
            f"{b[i]:.10g} in {called[1]}. {remedy}"
        )


def _describe(axis: Axis) -> str:
    if axis.edges is None:
        return f"{len(axis)} categories"
    return f"{len(axis)} bins with edges from {axis.edges[0]:g} to {axis.edges[-1]:g}"
