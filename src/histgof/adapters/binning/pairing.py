"""Decide which axis of one histogram goes with which axis of another."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from histgof.binned import Axis
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text

Pair = tuple[int | None, int | None]  # an axis's number on each side; None where it is lacking


class Sides(NamedTuple):
    """What messages call two histograms, and whether the second is the hypothesis of the first."""

    first: str
    second: str
    is_hypothesis: bool = False


def pair_axes(
    first: Sequence[Axis], second: Sequence[Axis], sides: Sides, *, batch: bool
) -> tuple[list[Pair], tuple[Note, ...]]:
    """Pair the axes by position, from the end. Only batch axes may be left without a partner."""
    if not batch and len(first) != len(second):
        template = (
            "{second} is a histogram in {theirs} dimensions, but {first} in {ours}. "
            "Project one of them, or batch with `over`."
        )
        raise InputError(Text(template, ours=len(first), theirs=len(second), **sides._asdict()))
    pairs = list(zip_longest(reversed(range(len(first))), reversed(range(len(second)))))[::-1]
    ours, theirs = [axis.title for axis in first], [axis.title for axis in second]
    if ours == theirs or sorted(ours) != sorted(theirs) or not all(ours):
        return pairs, ()
    note = Note(
        "swapped-axes",
        Severity.REMARK,
        "The axes are {theirs} in {second} but {ours} in {first}, and were matched by position. "
        "To match them by name, reorder them with project.",
        ours=", ".join(map(repr, ours)),
        theirs=", ".join(map(repr, theirs)),
        **sides._asdict(),
    )
    return pairs, (note,)
