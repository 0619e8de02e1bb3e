"""The one form in which every histogram reaches the statistics."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import (
    ROUNDING,
    Bools,
    Floats,
    as_floats,
    no_count,
    real_array,
    screened,
    surely_counts,
    surely_finite,
    surely_squares,
)
from histgof.errors import InputError, InputTypeError

T = TypeVar("T")


@dataclass(frozen=True)
class Axis:
    """One axis of the tested bins: ordered with `edges`, or unordered with `labels`.

    Flow bins that are tested count as bins: they add an infinite edge or a label, and
    `underflow` and `overflow` say which ends they are.
    """

    edges: tuple[float, ...] | None = None
    labels: tuple[str, ...] | None = None
    title: str = ""
    underflow: bool = False
    overflow: bool = False

    def __post_init__(self) -> None:
        if (self.edges is None) == (self.labels is None):
            raise InputError("An Axis takes either edges or labels; give exactly one of them.")
        for name in ("underflow", "overflow"):
            vars(self)[name] = truth(getattr(self, name), name)
        vars(self)["title"] = "" if self.title is None else str(self.title)
        if self.edges is None:
            vars(self)["labels"] = _tuple_of(str, self.labels, "labels", "strings")
        else:
            vars(self)["edges"] = _tuple_of(float, self.edges, "edges", "numbers")
            if not self.edges:
                raise InputError("edges is empty. Give one edge more than there are bins.")

    def __len__(self) -> int:
        return len(self.labels or ()) if self.edges is None else len(self.edges) - 1

    @property
    def ordered(self) -> bool:
        """Whether neighbouring bins are neighbours in space."""
        return self.edges is not None


def truth(value: Any, name: str) -> bool:
    """A flag. 0, 1 and None are taken for what they are in an `if`."""
    if value is None or (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        return bool(value)
    raise InputTypeError(f"{name} is {value!r}. Give True or False.")


def _tuple_of(convert: Callable[[Any], T], values: Any, name: str, kind: str) -> tuple[T, ...]:
    if type(values) is tuple and not values:
        return ()
    try:
        return tuple(map(convert, values.tolist() if isinstance(values, np.ndarray) else values))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputTypeError(f"{name} must be a tuple of {kind} ({error}).") from None


def _axis(value: object) -> Axis:
    if not isinstance(value, Axis):
        raise TypeError(f"got {type(value).__name__}")
    return value


def bin_name(index: int, axes: tuple[Axis, ...]) -> str:
    """Name a bin, given by flat index, as its owner would: from 0, flow bins by name."""
    if not axes:
        return f"bin {index}"
    parts = []
    for axis, at in zip(axes, np.unravel_index(index, [len(a) for a in axes]), strict=True):
        if axis.underflow and at == 0:
            parts.append("underflow")
        elif axis.overflow and at == len(axis) - 1:
            parts.append("overflow")
        elif axis.labels is not None:
            parts.append(repr(axis.labels[at]))
        else:
            parts.append(str(at - axis.underflow))
    return f"bin {parts[0]}" if len(parts) == 1 else f"bin ({', '.join(parts)})"


def locate(where: Bools, axes: tuple[Axis, ...]) -> str:
    """Name the first marked bin of a (batch..., bins) mask, with its row."""
    *row, index = (int(i) for i in np.unravel_index(np.argmax(where), where.shape))
    return bin_name(index, axes) + (f" of row {', '.join(map(str, row))}" if row else "")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Binned:
    """Sums of weights and of squared weights, bin by bin.

    Parameters
    ----------
    sumw
        Sums of weights. The last axis is bins; leading axes are a batch.
    sumw2
        Sums of squared weights. Left out, `sumw` must be counts.
    n
        Number of events in these bins: one number, or one for each row (NaN where unknown).
    axes
        The geometry of the bins, which `sumw` holds flattened in C order.
        Left out, they lie in order along one axis of unknown edges.
    batch_axes
        What the leading axes stand for.
    n_source
        Where `n` came from or, without `n`, why there is none.
    notes
        Sentences to pass on to every result.
    """

    sumw: Floats
    sumw2: Floats
    n: Floats | None
    axes: tuple[Axis, ...]
    batch_axes: tuple[Axis, ...]
    n_source: str
    notes: tuple[str, ...]

    def __init__(
        self,
        sumw: ArrayLike,
        sumw2: ArrayLike | None = None,
        n: ArrayLike | None = None,
        *,
        axes: tuple[Axis, ...] = (),
        batch_axes: tuple[Axis, ...] = (),
        n_source: str = "",
        notes: tuple[str, ...] = (),
    ) -> None:
        w = real_array(sumw, "sumw", copy=None)
        v = None if sumw2 is None else real_array(sumw2, "sumw2", copy=None)
        axes = _tuple_of(_axis, axes, "axes", "Axis objects")
        batch_axes = _tuple_of(_axis, batch_axes, "batch_axes", "Axis objects")
        if not isinstance(n_source, (str, type(None))):
            raise InputTypeError(f"n_source is a {type(n_source).__name__}. Give a string.")
        given: Any = notes
        sentences = [given] if isinstance(given, str) and given else given
        notes = _tuple_of(str, sentences, "notes", "strings")
        self._fill(w, v, n, axes, batch_axes, n_source, notes, copy=True)

    def _fill(
        self, w: Floats, v: Floats | None, n: ArrayLike | None, axes: tuple[Axis, ...],
        batch_axes: tuple[Axis, ...], n_source: str, notes: tuple[str, ...], *, copy: bool,
    ) -> None:  # fmt: skip
        _check_shapes(w, w if v is None else v, axes, batch_axes)
        counts = v is None
        w, sound = screened(w, surely_counts if counts else surely_finite, copy=copy)
        v, sound_too = (w, True) if v is None else screened(v, surely_squares, copy=copy)
        if not (sound and sound_too):
            _check_contents(w, v, axes, counts=counts)
        if v is w and not (counts and sound):
            v = w.view()  # the statistics take one array for both to mean exactly whole numbers
        fields: dict[str, Any] = {
            "sumw": w,
            "sumw2": v,
            "n": None if n is None else _checked_events(n, w.shape[:-1]),
            "axes": tuple(axes),
            "batch_axes": tuple(batch_axes),
            "n_source": n_source or ("" if n is None else "given"),
            "notes": tuple(notes),
        }
        vars(self).update(fields)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one histogram, before flattening."""
        return tuple(len(axis) for axis in self.axes) or self.sumw.shape[-1:]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes; empty for a single histogram."""
        return self.sumw.shape[:-1]

    def __repr__(self) -> str:
        batch = f", batch {self.batch_shape}" if self.batch_shape else ""
        return f"<Binned: {' x '.join(map(str, self.shape))} bins{batch}>"


def adopt(
    sumw: Floats,
    sumw2: Floats | None = None,
    n: ArrayLike | None = None,
    *,
    axes: tuple[Axis, ...] = (),
    batch_axes: tuple[Axis, ...] = (),
    n_source: str = "",
    notes: tuple[str, ...] = (),
) -> Binned:
    """A `Binned` that keeps these arrays and not copies. Nothing else may write to them."""
    w = real_array(sumw, "sumw", copy=None)
    v = None if sumw2 is None else real_array(sumw2, "sumw2", copy=None)
    data = Binned.__new__(Binned)
    data._fill(w, v, n, axes, batch_axes, n_source, notes, copy=False)
    return data


def _check_shapes(
    w: Floats, v: Floats, axes: tuple[Axis, ...], batch_axes: tuple[Axis, ...]
) -> None:
    if w.ndim == 0 or w.size == 0:
        raise InputError(f"sumw has shape {w.shape}. Give an array with one value for each bin.")
    if v.shape != w.shape:
        raise InputError(f"sumw has shape {w.shape} but sumw2 {v.shape}. They must be the same.")
    if axes and (cells := math.prod(map(len, axes))) != w.shape[-1]:
        raise InputError(
            f"axes describe {cells} bins but sumw has {w.shape[-1]}. "
            "Flatten the bins into the last axis of sumw."
        )
    if batch_axes and (rows := tuple(map(len, batch_axes))) != w.shape[:-1]:
        raise InputError(
            f"batch_axes describe a batch of shape {rows} but sumw has {w.shape[:-1]}. "
            "Give one Axis for each leading axis of sumw."
        )


def _check_contents(w: Floats, v: Floats, axes: tuple[Axis, ...], *, counts: bool) -> None:
    def refuse(bad: Bools, name: str, values: Floats, remedy: str) -> None:
        if bad.any():
            raise InputError(f"{name} is {values[bad][0]:g} in {locate(bad, axes)}. {remedy}")

    refuse(~np.isfinite(w), "sumw", w, "Contents must be finite: check the weights filled in.")
    if counts:
        refuse(
            no_count(w),
            "sumw",
            w,
            "That is no count, so the sums of squared weights are needed: pass sumw2, "
            "use Weight storage in hist, or call Sumw2() in ROOT before filling.",
        )
        return
    refuse(
        ~np.isfinite(v) | (v < 0),
        "sumw2",
        v,
        "A sum of squared weights is finite and not negative: refill the histogram.",
    )


def _checked_events(n: ArrayLike, batch: tuple[int, ...]) -> Floats:
    events = as_floats(n, "n")
    if not (batch or events.ndim) and (number := float(events)) >= 0 and number.is_integer():
        return events
    with np.errstate(all="ignore"):
        fractional = np.abs(events - np.rint(events)) > ROUNDING * events
    bad = np.isinf(events) | (events < 0) | fractional
    if bad.any():
        raise InputError(f"n is {events[bad][0]:g}. Give the whole number of events filled.")
    try:
        return np.broadcast_to(events, batch)
    except ValueError:
        raise InputError(
            f"n has shape {events.shape} but the batch {batch}. "
            "Give one number of events for each histogram, not for each bin."
        ) from None
