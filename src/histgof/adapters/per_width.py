"""Contents that were divided by the bin widths: recognise them, and undo the division.

In several dimensions the width of a bin is its area or volume.
"""

from __future__ import annotations

import functools
import math
import re
from dataclasses import replace
from typing import Literal

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats, no_count
from histgof._util.row_notes import on_rows, restricted, rows_with
from histgof.adapters.axes import bin_widths, has_flow
from histgof.binned import Axis, Binned
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text

PER_WIDTH, _PER_EQUAL_WIDTH = WIDTH_CODES = ("per-width", "per-equal-width")
_TEMPLATE = (
    "The contents look divided by the bin widths: {reason}. If they are, the test is wrong: "
    "give `density=True`, or `to_binned(h, density=True)` for one histogram among others."
)
_OF_HYPOTHESIS = (
    "The values of `p0` look like a density, per bin width: {reason}. If they are, the test is "
    "wrong: multiply them by the widths."
)
_BOTH = Note(
    PER_WIDTH,
    Severity.REMARK,
    "The contents look divided by the bin widths, and so does the other side, so the test stands. "
    "With `density=True` it is made on the events.",
)
_EQUAL_WIDTHS = Note(
    _PER_EQUAL_WIDTH,
    Severity.DETAIL,
    "The contents look like counts divided by the bin width. That leaves their shape alone, but a "
    "test of their rate needs `density=True`.",
)
LEFT_ALONE = Note(
    "not-per-width",
    Severity.REMARK,
    "The contents are plain sums of events, so `density=True` was not applied to them.",
)
PLAIN = Note(
    "per-width-doubted",
    Severity.DOUBT,
    "The contents were multiplied by the bin widths, but do not look as if they had been divided "
    "by them. If they are plain sums of events, the test is wrong: leave out `density=True`.",
)
# "Events / GeV", "1/TeV", "GeV^{-1}", "dN/dx", "d#sigma/dp_{T}", "Events / bin width"
PER_WIDTH_TITLE = re.compile(r"/[\s(\[]*([kMGT]eV|d[\w#\\{]|bin ?width)|[kMGT]eV\W*-1")
_EQUAL = 1.02  # widths that differ by less than this factor make no difference worth a doubt


@np.errstate(all="ignore")
def volumes(axes: tuple[Axis, ...]) -> Floats:
    """The width, area or volume of each flattened bin. In a stack, each row may have its own."""

    def product(x: Floats, y: Floats) -> Floats:
        cells = x[..., :, None] * y[..., None, :]
        return cells.reshape(*cells.shape[:-2], -1)

    return functools.reduce(product, [bin_widths(axis) for axis in axes] or [np.ones(1)])


def unequal_volumes(axes: tuple[Axis, ...]) -> Floats | None:
    """`volumes`, with NaN for unbounded bins and in rows of equal bins; None if all are such."""
    unequal = np.zeros(1, dtype=bool)
    for widths in map(bin_widths, axes):
        finite = np.where(np.isfinite(widths) & (widths > 0), widths, np.nan)
        widest, narrowest = (x.reduce(finite, -1, keepdims=True) for x in (np.fmax, np.fmin))
        unequal = unequal | (widest > _EQUAL * narrowest)
    if not unequal.any():
        return None
    volume = volumes(axes)
    return np.where(unequal & np.isfinite(volume) & (volume > 0), volume, np.nan)


@np.errstate(all="ignore")
def times_widths(
    sumw: Floats, sumw2: Floats | None, axes: tuple[Axis, ...], batch_axes: tuple[Axis, ...]
) -> tuple[Floats, Floats | None, list[Note]]:
    """The sums before they were divided by the widths, with None for the squares of counts."""
    volume = volumes(batch_axes)[:, None] * volumes(axes)
    if not axes or has_flow(axes) or not np.isfinite(volume).all():
        raise InputError(
            Text(
                "`density=True` needs a finite width for every tested bin. Pass a histogram with "
                "edges, leave `flow` out, and slice away any bin that reaches to infinity."
            )
        )
    volume = volume.reshape(sumw.shape) if batch_axes else volume[0]
    whole = ~no_count(sumw).any(-1) & sumw.any(-1) & (np.abs(volume - 1).max(-1) > ROUNDING)
    if sumw2 is None:
        counts = whole & no_count(sumw * volume).any(-1)
        # Counts that were divided by widths above 1 are seldom whole numbers.
        doubted = ~counts & _whole_by_no_chance(sumw * volume, 1 / volume, typed=sumw)
    else:
        counts = whole & (sumw == sumw2).all(-1)
        as_given, corrected, steps = _weight_steps(sumw, sumw2, volume)
        doubted = ~counts & (as_given < 0.2 * corrected) & (corrected > 20) & (steps >= 3)
    volume = np.where(counts[..., None], 1.0, volume)
    notes = on_rows(counts, LEFT_ALONE) + on_rows(doubted, PLAIN)
    w, v = sumw * volume, None if sumw2 is None else sumw2 * volume**2
    rounded = ~no_count(w).any(-1, keepdims=True)
    if v is not None:
        rounded &= np.isclose(v, w, rtol=ROUNDING, atol=0).all(-1, keepdims=True)
    w = np.where(rounded, np.rint(w), w)
    return w, None if v is None or rounded.all() else np.where(rounded, w, v), notes


@np.errstate(all="ignore")
def per_width_notes(
    sumw: Floats, sumw2: Floats | None, axes: tuple[Axis, ...], quantity: str = ""
) -> list[Note]:
    """A doubt about the rows that themselves show that their bins were divided by the widths."""
    if (volume := unequal_volumes(axes)) is None:
        return on_rows(_divided_by_one_width(sumw, sumw2, axes), _EQUAL_WIDTHS)
    if sumw2 is None:
        rows = _whole_by_no_chance(sumw, volume, typed=sumw)
        reason = "multiplied by the widths they are still whole numbers"
    else:
        as_given, corrected, steps = _weight_steps(sumw, sumw2, volume)
        exact = (
            (corrected < 1e-8 * as_given)
            & (as_given > 1e-3)
            & (sumw.sum(-1) ** 2 / sumw2.sum(-1) > 10)
        )
        rows = exact | ((corrected < 0.2 * as_given) & (as_given > 20) & (steps >= 3))
        reason = "the typical weight V/W goes as one over the width"
    notes, equal = on_rows(rows, _suspicion(reason)), np.isnan(volume).all(-1)
    if PER_WIDTH_TITLE.search(quantity):
        titled = ~rows & ~equal & no_count(sumw).any(-1)
        notes += on_rows(titled, _suspicion(f"they are titled {quantity!r}"))
    if equal.any():
        notes += on_rows(equal & _divided_by_one_width(sumw, sumw2, axes), _EQUAL_WIDTHS)
    return notes


def _suspicion(reason: str, template: str = _TEMPLATE) -> Note:
    return Note(PER_WIDTH, Severity.DOUBT, template, reason=reason)


def _divided_by_one_width(sumw: Floats, sumw2: Floats | None, axes: tuple[Axis, ...]) -> Bools:
    """The rows of counts over one common width, which changes their rate but not their shape."""
    if sumw2 is None:
        return np.zeros(sumw.shape[:-1], dtype=bool)
    width = math.prod(bin_widths(axis)[..., len(axis) // 2] for axis in axes)
    fits = np.isclose(sumw2.sum(-1) * width, sumw.sum(-1), rtol=ROUNDING, atol=0)
    return np.asarray(fits & (np.abs(width - 1) > 1e-9) & sumw.any(-1))


def _whole_by_no_chance(sumw: Floats, volume: Floats, *, typed: Floats) -> Bools:
    """Counts that were divided by widths such as 0.25 and 0.5 are whole numbers again."""
    w = np.nan_to_num(sumw * volume)
    log_chance = np.where((w > 0) & (volume < 1), np.log10(volume), 0).sum(-1)
    typed_in = ~no_count(typed / 5).any(-1)  # people pick round numbers
    return np.asarray(
        ~no_count(w).any(-1) & ~no_count(sumw).any(-1) & (log_chance < -6) & ~typed_in
    )


def _weight_steps(sumw: Floats, sumw2: Floats, volume: Floats) -> tuple[Floats, Floats, Floats]:
    """How much V/W jumps between neighbours, as given and times the widths; and how many pairs.

    Dividing by the widths makes V/W jump wherever they do. A slow drift of the weights along the
    axis, which is common, adds little to these sums of squared steps in the logarithm.
    """
    usable = (sumw > 0) & (sumw2 > 0) & np.isfinite(volume)
    # Each bin is set against the last usable one before it.
    last = np.maximum.accumulate(np.where(usable, np.arange(usable.shape[-1]), -1), axis=-1)
    before = np.maximum(last[..., :-1], 0)
    counted = usable[..., 1:] & (last[..., :-1] >= 0)

    def squared_steps(values: Floats, weights: Floats) -> Floats:
        steps = values[..., 1:] - np.take_along_axis(values, before, -1)
        return np.asarray(np.where(counted, weights * steps**2, 0).sum(-1))

    # The logarithm of V/W has a variance of the order of 1 / (effective entries).
    noise = sumw2 / sumw**2
    precision = 1 / (noise[..., 1:] + np.take_along_axis(noise, before, -1) + 0.02)
    as_given = squared_steps(np.log(sumw2 / sumw), precision)
    corrected = squared_steps(np.log(sumw2 / sumw * volume), precision)
    return as_given, corrected, counted.sum(-1)


@np.errstate(all="ignore")
def cross_checked(
    data: Binned, other: Binned, role: Literal["histogram", "hypothesis", "integral"] = "histogram"
) -> tuple[Binned, Binned]:
    """Use the agreement of two matched histograms as a clue to whether one is per width.

    A side is suspected if they disagree but would agree with that side multiplied by the
    widths. A suspicion is lifted if both sides are per width, since the test then stands.
    `role` says what `other` is: an integral over the bins is above suspicion.
    """
    if (volume := unequal_volumes(data.axes)) is None:
        return data, other
    volume = np.nan_to_num(volume)
    one = np.sign(volume)  # bins without a finite width take no part
    as_given, ndf = _rough_chi2(data, other, one, one)
    agrees = ndf + 5 * np.sqrt(2 * ndf)
    suspected = [
        rows_with((x for x in side.notes if x.code == PER_WIDTH), ndf.size).reshape(ndf.shape)
        for side in (data, other)
    ]
    if not np.any([*suspected, as_given > agrees]):
        return data, other

    def judged(side: Binned, own: Bools, corrected: Floats, template: str) -> Binned:
        stands = (as_given < agrees) & (corrected > 2 * as_given + 25)
        lifted = own & (stands | (suspected[0] & suspected[1]))
        rows = ~own & (as_given > np.maximum(1.3 * agrees, 4 * corrected)) & (corrected < agrees)
        if rows.any():
            # A real excess in one wide bin looks the same, so more is asked if the errors are mute.
            support = _support_from_errors(side, volume)
            rows &= (support > 0.5) | (~(support < -5) & (as_given > 10 * agrees))
            rows &= (ndf >= 3) | (support > 10)  # a few bins can agree by chance
        if not (rows | lifted).any():
            return side
        notes: list[Note] = []
        for note in side.notes:
            notes += restricted([note], ~lifted) if note.code == PER_WIDTH else [note]
        reason = "multiplied by the widths they would agree with the other side"
        notes += on_rows(lifted, _BOTH) + on_rows(rows, _suspicion(reason, template))
        return replace(side, notes=tuple(notes))

    first = judged(data, suspected[0], _rough_chi2(data, other, volume, one)[0], _TEMPLATE)
    if role == "integral":
        return first, other
    template = _OF_HYPOTHESIS if role == "hypothesis" else _TEMPLATE
    return first, judged(other, suspected[1], _rough_chi2(data, other, one, volume)[0], template)


def _support_from_errors(side: Binned, volume: Floats) -> Floats:
    """How much each row's V/W speaks for a division by `volume`, like a χ²; NaN if it is mute."""
    sumw, sumw2 = np.broadcast_arrays(side.sumw, side.sumw2, volume)[:2]
    as_given, corrected, _ = _weight_steps(sumw, sumw2, np.where(volume, volume, np.nan))
    whole_again = (volume.max(-1) <= 1) & ~no_count(sumw * volume).any(-1)
    of_counts = np.where(whole_again | no_count(sumw).any(-1), np.nan, -np.inf)
    are_counts = np.isclose(sumw, sumw2, rtol=ROUNDING).all(-1)
    return np.where(sumw2.any(-1), np.where(are_counts, of_counts, as_given - corrected), np.nan)


def _rough_chi2(a: Binned, b: Binned, times_a: Floats, times_b: Floats) -> tuple[Floats, Floats]:
    """A simple χ² of the shapes of each row, with each side's bins multiplied; and its ndf."""
    wa, va = a.sumw * times_a, a.sumw2 * times_a**2
    wb, vb = b.sumw * times_b, b.sumw2 * times_b**2
    total = wa.sum(-1, keepdims=True)
    scale = total / wb.sum(-1, keepdims=True)
    # A bin that fluctuated down has too small a variance of its own.
    weight = np.where(wa > 0, va / wa, va.sum(-1, keepdims=True) / total)
    variance = np.fmax(va, weight * scale * wb) + scale**2 * vb
    precision = np.where(variance > 0, 1 / variance, 0)
    scale = (precision * wa * wb).sum(-1, keepdims=True) / (precision * wb**2).sum(
        -1, keepdims=True
    )
    return (precision * (wa - scale * wb) ** 2).sum(-1), np.maximum((variance > 0).sum(-1) - 1.0, 0)


def for_rate(notes: tuple[Note, ...]) -> tuple[Note, ...]:
    """Dividing by equal bin widths keeps the shape, so it matters only to a test of the rate."""
    return tuple(x.as_doubt() if x.code == "per-equal-width" else x for x in notes)
