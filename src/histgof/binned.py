"""`Binned`, the one form in which every histogram reaches the statistics, and its `Axis`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histgof._util.arrays import (
    ROUNDING,
    Bools,
    Floats,
    as_mask,
    either,
    no_count,
    real_array,
    split_mask,
    zeroed,
)
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Text, as_note

T = TypeVar("T")


@dataclass(frozen=True)
class Axis:
    """One axis of the tested bins: ordered with `edges`, or unordered with `labels`.

    Parameters
    ----------
    edges
        The bin edges, one more than there are bins.
    labels
        The categories, for an axis without edges.
    title
        The text under the axis in a plot.
    underflow, overflow
        Whether the first and the last bin are flow bins. A flow bin that is tested counts as a
        bin, so it has an infinite edge or a label of its own.
    name
        The name by which this axis is paired with one of another histogram, or picked by `over`.
        It plays no part in ``==``.

    Examples
    --------
    >>> len(Axis(edges=(0, 10, 30), title="Mass [GeV]", name="mass"))
    2
    """

    edges: tuple[float, ...] | None = None
    labels: tuple[str, ...] | None = None
    title: str = ""
    underflow: bool = False
    overflow: bool = False
    name: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        if (self.edges is None) == (self.labels is None):
            raise InputError("An Axis takes either edges or labels; give exactly one of them.")
        for name in ("underflow", "overflow"):
            vars(self)[name] = truth(getattr(self, name), name)
        vars(self).update(title=_text(self.title), name=_text(self.name))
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
        """Whether the axis has edges rather than categories."""
        return self.edges is not None


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Binned:
    """A histogram, or a batch of them, as sums of weights and of squared weights in each bin.

    Every input is converted to this form before it is tested. Build one yourself to test weighted
    arrays. It keeps read-only copies of the arrays, and cannot be changed.

    Parameters
    ----------
    sumw
        The sum of weights W in each bin. The last dimension runs over the bins, and any others
        over the rows of a batch. The masked entries of a masked array are added to `mask`.
    sumw2
        The sum of squared weights V in each bin. If it is left out, `sumw` must hold counts.
    n
        The number of events in these bins: one number, or one for each row (NaN where unknown).
    axes
        The edges or labels of the bins, which `sumw` holds flattened in C order.
        If they are left out, the bins lie in order along one axis with unknown edges.
    batch_axes
        What the rows of a batch stand for.
    n_source
        Where `n` came from or, without `n`, why there is none.
    notes
        Sentences that are passed on to every result.
    name
        The histogram's name, for legends and labels.
    mask
        True for each bin that is left out of tests. Its contents are replaced by 0, so blinded
        data never reach a result. The attribute is None if no bin is masked.
    samples
        The named histograms of which this one is the sum, for drawing a stack.

    Examples
    --------
    >>> Binned([10.5, 20.0, 4.5], [6.0, 11.5, 2.5], axes=(Axis((0, 1, 2, 5)),))
    <Binned: 3 bins>
    >>> Binned([12, 99, 7], mask=[False, True, False]).sumw
    array([12.,  0.,  7.])
    """

    sumw: Floats
    sumw2: Floats
    n: Floats | None
    axes: tuple[Axis, ...]
    batch_axes: tuple[Axis, ...]
    n_source: str
    notes: tuple[Note, ...]
    name: str
    mask: Bools | None
    samples: tuple[Binned, ...]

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
        name: str = "",
        mask: ArrayLike | None = None,
        samples: tuple[Binned, ...] = (),
    ) -> None:
        axes = _tuple_of(_axis, axes, "axes", "Axis objects")
        batch_axes = _tuple_of(_axis, batch_axes, "batch_axes", "Axis objects")
        if not isinstance(n_source, str | None):
            raise InputTypeError(f"n_source is a {type(n_source).__name__}. Give a string.")
        given: Any = notes
        sentences = [given] if isinstance(given, str) and given else given

        w, masked_w = split_mask(sumw, "sumw")
        v, masked_v = (w, None) if sumw2 is None or sumw2 is sumw else split_mask(sumw2, "sumw2")
        _check_shapes(w, v, axes, batch_axes)
        left_out = either(masked_w, masked_v, None if mask is None else as_mask(mask, w.shape))
        samples = _tuple_of(lambda x: _sample(x, w.shape, left_out), samples, "samples", "Binned")
        stored_once = v is w
        w = immutable(zeroed(w, left_out))
        v = w if stored_once else immutable(zeroed(v, left_out))
        if not (stored_once and _are_exact_counts(w)):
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
            name=_text(name),
            mask=None if left_out is None else immutable(np.broadcast_to(left_out, w.shape)),
            samples=samples,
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
    place: Any = np.unravel_index(index, [*map(len, axes)]) if len(axes) > 1 else [index]
    for axis, at in zip(axes, place, strict=True):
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


def _text(value: object) -> str:
    return "" if value is None else str(value)


def _sample(sample: object, shape: tuple[int, ...], mask: Bools | None) -> Binned:
    if not isinstance(sample, Binned) or sample.sumw.shape != shape:
        raise TypeError(f"each needs the shape {shape}")
    return sample if mask is None else replace(sample, mask=mask, n=None)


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


def ordering(data: Binned) -> tuple[bool, ...]:
    """Whether each axis is ordered."""
    return tuple(axis.ordered for axis in data.axes) or (True,)
