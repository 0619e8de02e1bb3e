"""Histograms that are sums of samples, and two histograms brought to one binning."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from histgof.adapters.convert import to_binned
from histgof.adapters.layout import Over
from histgof.adapters.matching import align
from histgof.adapters.read import is_histogram, read_cells
from histgof.binned import Binned, Floats
from histgof.errors import InputError, InputTypeError


def _samples_in(h: Any) -> list[Any] | None:
    """The histograms of a list or a hist.Stack; None for anything else."""
    if type(h).__name__ == "Stack":
        return list(h)
    several = isinstance(h, list | tuple) and not is_histogram(h)
    return list(h) if several and any(isinstance(x, Binned) or is_histogram(x) for x in h) else None


def sum_samples(h: Any, name: str, data: Binned, *, flow: bool, over: Over) -> Any:
    """The sum of a list or a hist.Stack, to be set against `data`; anything else as it is."""
    if _samples_in(h) is None:
        return h
    full = len(data.batch_shape + data.shape)
    return _summed(
        {
            k: _read(k, x, flow, over if _dimensions(k, x) == full else None)
            for k, x in _named(h, name).items()
        }
    )


def to_pair(a: Any, b: Any, *, flow: bool, over: Over) -> tuple[Binned, Binned]:
    """Both histograms with the same bins and rows. One may lack the other's batch axes."""
    sides = {"a": _named(a, "a"), "b": _named(b, "b")}
    dimensions = {k: _dimensions(k, h) for side in sides.values() for k, h in side.items()}
    most = max(dimensions.values())
    first, second = (
        _summed({k: _read(k, h, flow, over if dimensions[k] == most else None) for k, h in side})
        for side in (sides["a"].items(), sides["b"].items())
    )
    return _matched(first, second, "a", "b")


def _named(h: Any, name: str) -> dict[str, Any]:
    samples = _samples_in(h)
    return {name: h} if samples is None else {f"{name}[{i}]": x for i, x in enumerate(samples)}


def _dimensions(name: str, h: Any) -> int:
    if isinstance(h, Binned) or not is_histogram(h):
        data = _read(name, h, False, None)
        return len(data.batch_shape + data.shape)
    try:
        return len(read_cells(h).axes)
    except (InputError, InputTypeError) as error:
        raise type(error)(f"{name} cannot be used. {error}") from None


def _read(name: str, h: Any, flow: bool, over: Over) -> Binned:
    try:
        return to_binned(h, flow=flow, over=over)
    except (InputError, InputTypeError) as error:
        raise type(error)(f"{name} cannot be used. {error}") from None


def _summed(samples: dict[str, Binned]) -> Binned:
    (name, total), *others = samples.items()
    for other_name, other in others:
        x, y = _matched(total, other, name, other_name)
        n = None if x.n is None or y.n is None else x.n + y.n
        total = Binned(
            x.sumw + y.sumw,
            x.sumw2 + y.sumw2,
            n,
            axes=x.axes,
            batch_axes=x.batch_axes,
            n_source="a sample lacks it" if n is None else "the sum over the samples",
            notes=tuple(dict.fromkeys(x.notes + y.notes)),
        )
    return total


def _matched(a: Binned, b: Binned, name_a: str, name_b: str) -> tuple[Binned, Binned]:
    arrays = [x.reshape(b.batch_shape + b.shape) for x in (b.sumw, b.sumw2)]
    n = b.n
    if a.axes and b.axes and len(a.axes) == len(b.axes):
        by_row = len(a.batch_axes) == len(b.batch_axes)
        theirs, ours = b.batch_axes * by_row + b.axes, a.batch_axes * by_row + a.axes
        if any(
            x.underflow != y.underflow or x.overflow != y.overflow
            for x, y in zip(theirs, ours, strict=True)
        ):
            raise InputError(f"{name_a} and {name_b} have different flow bins. Leave flow out.")
        try:
            arrays = [align(x, theirs, ours, (name_b, name_a)) for x in arrays]
        except InputError as error:
            raise _mismatch(str(error), name_a, name_b) from None
        if n is not None and by_row and b.batch_axes:
            n = align(n, b.batch_axes, a.batch_axes)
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
    batch_axes = next((x.batch_axes for x in (a, b) if x.batch_axes and x.batch_shape == batch), ())

    def rebuilt(data: Binned, sums: list[Floats], events: Floats | None) -> Binned:
        flat = (x.reshape(data.sumw.shape) for x in sums)
        sumw, sumw2 = (np.broadcast_to(x, (*batch, data.sumw.shape[-1])) for x in flat)
        return Binned(sumw, sumw2, events, axes=a.axes or b.axes, batch_axes=batch_axes,
                      n_source=data.n_source, notes=data.notes)  # fmt: skip

    return rebuilt(a, [a.sumw, a.sumw2], a.n), rebuilt(b, arrays, n)


def _mismatch(message: str, name_a: str, name_b: str) -> InputError:
    """Restate a fault that `align` found between "the data" and "p0", without its remedy."""
    names = {"p0": name_b, "the data lack": f"{name_a} lacks", "the data": name_a}
    fault = re.sub(
        r"'[^']*'|p0|the data lack|the data",  # quoted labels stay as they are
        lambda found: names.get(found[0], found[0]),
        message.rpartition(". ")[0],
    )
    return InputError(
        f"{name_a} and {name_b} do not match. {fault}. Give both the same binning and labels."
    )
