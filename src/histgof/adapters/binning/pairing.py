"""Decide which axis of one histogram goes with which axis of another."""

from __future__ import annotations

from collections.abc import Sequence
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


def find_axis(wanted: Axis, axes: Sequence[Axis | None]) -> int | None:
    """The number of the one axis that is called what `wanted` is called.

    Names decide where both axes have one. Otherwise titles do, which is all that ROOT files keep.
    """

    def is_namesake(axis: Axis) -> bool:
        if wanted.name and axis.name:
            return wanted.name == axis.name
        return bool({wanted.name, wanted.title} & {axis.name, axis.title} - {""})

    found = [i for i, axis in enumerate(axes) if axis is not None and is_namesake(axis)]
    return found[0] if len(found) == 1 else None


def pair_axes(
    first: Sequence[Axis], second: Sequence[Axis], sides: Sides, *, batch: bool
) -> tuple[list[Pair], tuple[Note, ...]]:
    """Pair axes by name, and those that remain by position, counted from the end.

    Only batch axes may be left without a partner. The pairs are in the order of the first side,
    unless it lacks some of the axes of the second.
    """
    partners = {
        i: j
        for i, axis in enumerate(first)
        if (j := find_axis(axis, second)) is not None and find_axis(second[j], first) == i
    }
    ours = [i for i in range(len(first)) if i not in partners]
    theirs = [j for j in range(len(second)) if j not in partners.values()]
    # Histograms that share no name at all may just follow different conventions.
    names_decide = bool(partners) and not batch
    renamed = []
    for i, j in zip(ours[::-1], theirs[::-1], strict=False):
        both_named = first[i].name and second[j].name
        if not (both_named and names_decide):
            partners[i] = j
            renamed += [i] if both_named else []

    pairs: list[Pair] = [(i, partners.get(i)) for i in range(len(first))]
    pairs += [(None, j) for j in range(len(second)) if j not in partners.values()]
    if len(partners) == len(first) < len(second):
        pairs.sort(key=lambda pair: pair[1] or 0)
    if batch:
        return pairs, ()
    if len(partners) < len(pairs):
        raise _left_over(first, second, pairs, sides)
    if renamed:
        template = "The axes are named {ours} in {first} but {theirs} in {second}, "
        template += "and were paired by position."
    elif any(i != j for i, j in pairs):
        template = "The axes are {ours} in {first} but {theirs} in {second}, "
        template += "and were paired by name."
    else:
        return pairs, ()
    # An order that differs in titles alone, as between ROOT files, is more likely a surprise.
    expected = not renamed and all(axis.name for axis in (*first, *second))
    note = Note(
        "paired-axes",
        Severity.DETAIL if expected else Severity.REMARK,
        template,
        ours=", ".join(_called(first, i) for i in range(len(first))),
        theirs=", ".join(_called(second, j) for j in range(len(second))),
        **sides._asdict(),
    )
    return pairs, (note,)


def _called(axes: Sequence[Axis], number: int) -> str:
    return repr(axes[number].name or axes[number].title or number)


def _left_over(
    first: Sequence[Axis], second: Sequence[Axis], pairs: list[Pair], sides: Sides
) -> InputError:
    ours = [_called(first, i) for i, j in pairs if j is None and i is not None]
    theirs = [_called(second, j) for i, j in pairs if i is None and j is not None]
    template = "The histograms differ in their dimensions."
    template += " The axis {ours} of {first} has no partner in {second}." * bool(ours)
    template += " The axis {theirs} of {second} has no partner in {first}." * bool(theirs)
    template += " Sum over such an axis, pick one of its bins, batch along it with `over`, "
    template += "or give the axes that belong together the same name."
    return InputError(
        Text(template, ours=" and ".join(ours), theirs=" and ".join(theirs), **sides._asdict())
    )
