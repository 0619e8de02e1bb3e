"""Histograms that are sums of samples, and the two sides of a comparison."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from histgof.adapters.binning.layout import Over
from histgof.adapters.binning.pairing import Sides
from histgof.adapters.binning.rearranging import matched
from histgof.adapters.histograms.convert import Source, all_axes, read_source, to_binned
from histgof.adapters.histograms.read import holds_samples
from histgof.binned import Binned
from histgof.errors import InputError, InputTypeError
from histgof.notes import Text, message_of


def to_pair(a: Any, b: Any, *, flow: bool, over: Over) -> tuple[Binned, Binned]:
    """Both histograms with the same bins and rows. One may lack the other's batch axes."""
    sides = read_samples(a, "a", flow=flow), read_samples(b, "b", flow=flow)
    most = max(len(all_axes(source)) for side in sides for _, source in side)

    def converted(name: str, source: Source) -> tuple[str, Binned]:
        batched = len(all_axes(source)) == most
        with naming(name):
            return name, to_binned(source, flow=flow, over=over if batched else None)

    first, second = (summed([converted(*sample) for sample in side]) for side in sides)
    return matched(first, second, Sides("a", "b"))


def read_samples(h: Any, name: str, *, flow: bool) -> list[tuple[str, Source]]:
    """Each sample of a list or stack, or `h` alone, with the name that messages give it."""
    if not holds_samples(h):
        with naming(name):
            return [(name, read_source(h, flow=flow, name=name))]
    samples: list[tuple[str, Source]] = []
    for i, sample in enumerate(h):
        called = Text("{name}[{i}]", name=name, i=i)
        with naming(called):
            samples.append((called, read_source(sample, flow=flow, name=called)))
    return samples


def summed(samples: Sequence[tuple[str, Binned]]) -> Binned:
    """The sum of named samples, on the axes of the first."""
    (first, total), *others = samples
    for name, sample in others:
        x, y = matched(total, sample, Sides(first, name))
        n = None if x.n is None or y.n is None else x.n + y.n
        with np.errstate(over="ignore"):
            sumw, sumw2 = x.sumw + y.sumw, x.sumw2 + y.sumw2
        total = Binned(
            sumw,
            sumw2,
            n,
            axes=x.axes,
            batch_axes=x.batch_axes,
            n_source="a sample lacks it" if n is None else "the sum over the samples",
            notes=tuple(dict.fromkeys(x.notes + y.notes)),
        )
    return total


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which of several histograms a refusal is about."""
    try:
        yield
    except (InputError, InputTypeError) as error:
        message = Text("{name} cannot be used. {cause}", name=name, cause=message_of(error))
        raise type(error)(message) from None
