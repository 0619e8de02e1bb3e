"""Histograms that are sums of samples, and two histograms brought to one binning."""

from __future__ import annotations

from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters.binning.cells import Cells
from histgof.adapters.binning.growth import grown_binned, grows
from histgof.adapters.binning.layout import Over
from histgof.adapters.binning.matching import bin_orders, reordered, swap_notes
from histgof.adapters.histograms.convert import binned_from, take_in
from histgof.adapters.histograms.read import is_histogram
from histgof.binned import Axis, Binned, adopt
from histgof.errors import HistgofError, InputError, InputTypeError

_NUMBERS = {int, float, np.float64, np.int64}


def sum_samples(h: Any, name: str, data: Binned, *, flow: bool, over: Over) -> Any:
    """The sum of a list or a hist.Stack, to be set against `data`; anything else as it is."""
    if not _holds_samples(h):
        return h
    return _summed(_taken_in(h, name, flow), _dimensions(data), flow, over)


def to_pair(a: Any, b: Any, *, flow: bool, over: Over) -> tuple[Binned, Binned]:
    """Both histograms with the same bins and rows. One may lack the other's batch axes."""
    first, second = _taken_in(a, "a", flow), _taken_in(b, "b", flow)
    most = 0 if over is None else max(map(_dimensions, (*first.values(), *second.values())))
    return _matched(_summed(first, most, flow, over), _summed(second, most, flow, over), "a", "b")


def _holds_samples(h: Any) -> bool:
    """Whether `h` is a hist.Stack, or a list of histograms."""
    if not isinstance(h, list | tuple):
        return type(h).__name__ == "Stack"
    if set(map(type, h)) <= _NUMBERS or is_histogram(h):
        return False
    return any(isinstance(x, Binned) or is_histogram(x) for x in h)


def _taken_in(h: Any, name: str, flow: bool) -> dict[str, Binned | Cells]:
    """Each sample of `h`, under the name that messages give it."""
    named = {f"{name}[{i}]": x for i, x in enumerate(h)} if _holds_samples(h) else {name: h}
    samples = {}
    for called, sample in named.items():
        try:
            samples[called] = take_in(sample, flow=flow, name=called)
        except (InputError, InputTypeError) as error:
            raise _unusable(called, error) from None
    return samples


def _unusable(name: str, error: HistgofError) -> HistgofError:
    return type(error)(f"{name} cannot be used. {error}")


def _dimensions(h: Binned | Cells) -> int:
    return len(h.axes) if isinstance(h, Cells) else len(h.batch_shape + h.shape)


def _summed(samples: dict[str, Binned | Cells], full: int, flow: bool, over: Over) -> Binned:
    """The sum of the samples, of which those with `full` dimensions have the axes of `over`."""

    def read(name: str) -> Binned:
        batched = over is not None and _dimensions(samples[name]) == full
        try:
            return binned_from(samples[name], n=None, flow=flow, over=over if batched else None)
        except (InputError, InputTypeError) as error:
            raise _unusable(name, error) from None

    first, *others = samples
    total = read(first)
    for name in others:
        x, y = _matched(total, read(name), first, name)
        n = None if x.n is None or y.n is None else x.n + y.n
        with np.errstate(over="ignore"):
            sumw, sumw2 = x.sumw + y.sumw, x.sumw2 + y.sumw2
        total = adopt(
            sumw,
            sumw2,
            n,
            axes=x.axes,
            batch_axes=x.batch_axes,
            n_source="a sample lacks it" if n is None else "the sum over the samples",
            notes=tuple(dict.fromkeys(x.notes + y.notes)),
        )
    return total


def _matched(a: Binned, b: Binned, name_a: str, name_b: str) -> tuple[Binned, Binned]:
    if a.sumw.shape == b.sumw.shape and a.axes == b.axes and a.batch_axes == b.batch_axes:
        return a, b
    sums, n, notes = (b.sumw, b.sumw2), b.n, b.notes
    if a.axes and len(a.axes) == len(b.axes):
        if any(map(grows, _all_axes(a) + _all_axes(b))):
            a, b = grown_binned(a, _all_axes(b), name_a), grown_binned(b, _all_axes(a), name_b)
        sums, n = _in_order_of(a, b, name_a, name_b)
        notes = b.notes + swap_notes(b.axes, a.axes, (name_b, name_a))
    elif a.shape != b.shape and ((a.axes and b.axes) or a.sumw.shape[-1] != b.sumw.shape[-1]):
        raise InputError(
            f"{name_a} has bins of shape {a.shape} and {name_b} {b.shape}. "
            "Give both the same binning."
        )
    try:
        batch = np.broadcast_shapes(a.batch_shape, b.batch_shape)
    except ValueError:
        raise InputError(
            f"{name_a} is a batch of shape {a.batch_shape} and {name_b} of {b.batch_shape}. "
            "Give both the same rows, or one of them a single histogram."
        ) from None
    axes, shape = a.axes or b.axes, (*batch, a.sumw.shape[-1])
    batch_axes = next((x.batch_axes for x in (a, b) if x.batch_axes and x.batch_shape == batch), ())

    def rebuilt(
        data: Binned, sums: tuple[Floats, Floats], events: Floats | None, notes: tuple[str, ...]
    ) -> Binned:
        sumw, sumw2 = (
            np.ascontiguousarray(x if x.shape == shape else np.broadcast_to(x, shape)) for x in sums
        )
        return adopt(
            sumw,
            sumw2,
            events,
            axes=axes,
            batch_axes=batch_axes,
            n_source=data.n_source,
            notes=notes,
        )

    if (a.sumw.shape, a.axes, a.batch_axes) != (shape, axes, batch_axes):
        a = rebuilt(a, (a.sumw, a.sumw2), a.n, a.notes)
    return a, rebuilt(b, sums, n, notes)


def _all_axes(data: Binned) -> tuple[Axis, ...]:
    return data.batch_axes + data.axes


def _in_order_of(
    a: Binned, b: Binned, name_a: str, name_b: str
) -> tuple[tuple[Floats, Floats], Floats | None]:
    """The sums and the numbers of events of `b`, with bins and rows ordered as in `a`."""
    rows = len(b.batch_axes) if len(a.batch_axes) == len(b.batch_axes) else 0
    theirs, ours = b.batch_axes[:rows] + b.axes, a.batch_axes[:rows] + a.axes
    if any(
        x.underflow != y.underflow or x.overflow != y.overflow
        for x, y in zip(theirs, ours, strict=True)
    ):
        raise InputError(f"{name_a} and {name_b} have different flow bins. Leave flow out.")
    try:
        orders = bin_orders(theirs, ours, (name_b, name_a))
    except InputError as error:
        raise InputError(f"{name_a} and {name_b} do not match. {error}") from None
    sumw, sumw2 = (
        reordered(x.reshape(b.batch_shape + b.shape), orders).reshape(x.shape)
        for x in (b.sumw, b.sumw2)
    )
    return (sumw, sumw2), None if b.n is None else reordered(b.n, orders[:rows])
