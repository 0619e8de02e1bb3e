"""`Binned`, the one form in which every histogram reaches the statistics, and its `Axis`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histgof._util.arrays import ROUNDING, Bools, Floats, no_count, real_array
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Text, as_note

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
    notes: tuple[Note, ...]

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
        axes = _tuple_of(_axis, axes, "axes", "Axis objects")
        batch_axes = _tuple_of(_axis, batch_axes, "batch_axes", "Axis objects")
        if not isinstance(n_source, str | None):
            raise InputTypeError(f"n_source is a {type(n_source).__name__}. Give a string.")
        given: Any = notes
        sentences = [given] if isinstance(given, str) and given else given

        w = immutable(real_array(sumw, "sumw", copy=None))
        v = (
            w
            if sumw2 is None or sumw2 is sumw
            else immutable(real_array(sumw2, "sumw2", copy=None))
        )
        _check_shapes(w, v, axes, batch_axes)
        if not (v is w and _are_exact_counts(w)):
            _check_contents(w, None if sumw2 is None else v, axes)
            v = v.view()  # so that `sumw2 is sumw` means exactly whole, unweighted counts
        vars(self).update(
            sumw=w,
            sumw2=v,
            n=None if n is None else _checked_events(n, w.shape[:-1]),
            axes=axes,
            batch_axes=batch_axes,
            n_source=n_source or ("" if n is None else "given"),
            notes=_tuple_of(_note, sentences, "notes", "strings"),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickling and copying make writable arrays, which the constructor replaces.
        Binned.__init__(self, **state)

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


def bin_name(index: int, axes: tuple[Axis, ...]) -> str:
    """Describe the bin at a flat index: by its label, or by its number counted from 0."""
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
    """Describe the first True bin of an array of shape (batch..., bins), with its row."""
    *row, index = (int(i) for i in np.unravel_index(np.argmax(where), where.shape))
    return bin_name(index, axes) + (f" of row {', '.join(map(str, row))}" if row else "")


def truth(value: Any, name: str) -> bool:
    """Check the argument `name`, which must be True or False. 0, 1 and None are accepted too."""
    if value is None or (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        return bool(value)
    raise InputTypeError(Text("`{name}` is {value!r}. Give True or False.", name=name, value=value))


def immutable(array: NDArray[Any]) -> NDArray[Any]:
    """`array` in memory that nobody can write to. It is copied unless it is there already."""
    owner: Any = array
    while isinstance(owner, np.ndarray) and not owner.flags.writeable:
        owner = owner.base
    if isinstance(owner, bytes) and array.flags.c_contiguous:
        return array
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def _tuple_of(convert: Callable[[Any], T], values: Any, name: str, kind: str) -> tuple[T, ...]:
    try:
        return tuple(map(convert, values.tolist() if isinstance(values, np.ndarray) else values))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputTypeError(f"{name} must be a tuple of {kind} ({error}).") from None


def _axis(value: object) -> Axis:
    if not isinstance(value, Axis):
        raise TypeError(f"got {type(value).__name__}")
    return value


def _note(value: object) -> Note:
    return as_note(value if isinstance(value, str) else str(value))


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


def _are_exact_counts(w: Floats) -> bool:
    return bool(w.min() >= 0 and w.max() < np.inf and (np.rint(w) == w).all())


def _check_contents(w: Floats, v: Floats | None, axes: tuple[Axis, ...]) -> None:
    def refuse(bad: Bools, name: str, values: Floats, remedy: str) -> None:
        if bad.any():
            raise InputError(f"{name} is {values[bad][0]:g} in {locate(bad, axes)}. {remedy}")

    refuse(~np.isfinite(w), "sumw", w, "Contents must be finite: check the weights filled in.")
    if v is None:
        remedy = (
            "That is no count, so the sums of squared weights are needed: pass sumw2, "
            "use Weight storage in hist, or call Sumw2() in ROOT before filling."
        )
        refuse(no_count(w), "sumw", w, remedy)
    else:
        remedy = "A sum of squared weights is finite and not negative: refill the histogram."
        refuse(~np.isfinite(v) | (v < 0), "sumw2", v, remedy)


def _checked_events(n: ArrayLike, batch: tuple[int, ...]) -> Floats:
    events = real_array(n, "n", copy=None)
    with np.errstate(all="ignore"):
        fractional = np.abs(events - np.rint(events)) > ROUNDING * events
    if (bad := np.isinf(events) | (events < 0) | fractional).any():
        raise InputError(
            Text("`n` is {n:g}. Give the whole number of events filled.", n=events[bad][0])
        )
    try:
        return immutable(np.broadcast_to(events, batch))
    except ValueError:
        raise InputError(
            Text(
                "`n` has shape {shape} but the batch {batch}. "
                "Give one number of events for each histogram, not for each bin.",
                shape=events.shape,
                batch=batch,
            )
        ) from None
