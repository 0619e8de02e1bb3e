"""Check the arguments of a test, and turn them into arrays."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof._util.limits import MOST_TOYS
from histgof.binned import Binned, ordering
from histgof.errors import InputError, InputTypeError
from histgof.notes import Text
from histgof.stats.methods import Input, Method
from histgof.stats.sample import Sample
from histgof.stats.toy_sources import WeightDistribution
from histgof.stats.toys import ToyOptions


def whole_number(value: Any, name: str, least: int) -> int:
    """An integer argument that must be at least `least`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        number = None if isinstance(value, bool) or np.ndim(value) else operator.index(value)
    except (TypeError, ValueError):
        number = None
    if number is None:
        raise InputTypeError(Text("`{name}` is {x!r}. Give a whole number.", name=name, x=value))
    if number < least:
        raise InputError(Text(f"`{name}` is {number}. Give {least} or more."))
    return number


def number_of_toys(value: Any, name: str) -> int:
    """How many histograms to simulate."""
    if (number := whole_number(value, name, 1)) > MOST_TOYS:
        raise InputError(Text(f"`{name}` is over the limit of {MOST_TOYS:,}. Give fewer."))
    return number


def for_each_row(values: ArrayLike, name: str, data: Binned) -> Floats:
    """One finite number for each histogram of the batch, flattened."""
    array = as_floats(values, name)
    if not (finite := np.isfinite(array)).all():
        raise InputError(Text(f"`{name}` is {array[~finite][0]:g}. Give a finite number."))
    try:
        return np.broadcast_to(array, data.batch_shape).reshape(-1)
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape} but the batch {data.batch_shape}. "
            "Give one number, or one for each histogram."
        ) from None


def expected_total(total: ArrayLike, data: Binned) -> Floats:
    """The `total` argument."""
    totals = for_each_row(total, "total", data)
    if (totals <= 0).any():
        raise InputError(
            Text(f"`total` is {totals.min():g}. Give the expected sum of weights, above 0.")
        )
    return totals


def lost_bin(lost: Any, data: Binned) -> tuple[Floats, Floats, Floats]:
    """The `lost` argument: W, V and the probability of the events that no bin holds."""
    if isinstance(lost, str) or not isinstance(lost, Sequence) or len(lost) != 3:
        raise InputTypeError(
            f"lost is {lost!r}. Give (sum of weights, sum of squared weights, probability) "
            "of the lost events."
        )
    sumw, sumw2, probability = (for_each_row(part, "lost", data) for part in lost)
    if (sumw2 < 0).any():
        raise InputError(f"lost has {sumw2.min():g} as its sum of squared weights. Give 0 or more.")
    if (bad := (probability < 0) | (probability >= 1)).any():
        raise InputError(
            f"lost has {probability[bad][0]:g} as its probability. Give 0 or more, and under 1."
        )
    return sumw, sumw2, probability


def method_named(name: Any, methods: Mapping[str, Method[Input]]) -> Method[Input]:
    """The `method` argument."""
    if not isinstance(name, str) or name not in methods:
        text = "`method` is {name!r}. Choose from: {known}."
        raise InputError(Text(text, name=name, known=", ".join(methods)))
    return methods[name]


def label_or(label: Any, default: str) -> str:
    """The `label` argument."""
    if not isinstance(label, str | None):
        raise InputTypeError(Text("`label` is {label!r}. Give a string.", label=label))
    return default if label is None else label


def read_toys(toys: int | None, rng: Any, weights: Any = None, bins: int = 0) -> ToyOptions | None:
    """The arguments that concern toys."""
    if toys is None:
        for name, value in (("rng", rng), ("weights", weights)):
            if value is not None:
                text = f"`{name}` is used only by toys. Give `toys` too, or leave it out."
                raise InputError(Text(text))
        return None
    known = None if weights is None else weight_distributions(weights, bins)
    return ToyOptions(number_of_toys(toys, "toys"), known, generator(rng))


def weight_distributions(weights: Any, bins: int) -> list[WeightDistribution]:
    """The `weights` argument: one sample for all bins, or one for each bin."""
    if not np.iterable(weights) or isinstance(weights, str):
        raise InputTypeError(f"weights is {weights!r}. Give an array of event weights.")
    # An iterator can be read only once, and an array is too long to turn into a list.
    given = weights if isinstance(weights, np.ndarray) else list(weights)
    if not np.iterable(next(iter(given), 0.0)):
        return [_distribution(as_floats(given, "weights"), "weights")]
    samples = [as_floats(sample, "weights").ravel() for sample in given]
    if len(samples) != bins:
        raise InputError(
            f"weights has {len(samples)} arrays for {bins} bins. "
            "Give one flat array, or one array for each tested bin."
        )
    pooled = _distribution(np.concatenate(samples), "weights")
    return [_distribution(w, f"weights[{i}]") if w.size else pooled for i, w in enumerate(samples)]


def generator(rng: Any) -> np.random.Generator:
    """The `rng` argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng is {rng!r}. Give a seed of 0 or more, or a numpy.random.Generator."
        ) from None


def _distribution(weights: Floats, name: str) -> WeightDistribution:
    if not (np.isfinite(weights).all() and weights.sum() > 0):
        raise InputError(
            f"{name} has {weights.size} values that sum to {weights.sum():g}. "
            "Give finite event weights with a positive sum."
        )
    weight = WeightDistribution.of(weights)
    if not (weight.moment(1) > 0 and 0 < weight.moment(2) < np.inf):
        raise InputError(
            f"{name} cancel, or their squares leave the range of floating point. "
            "Give the event weights that the histogram was filled with."
        )
    return weight


def to_sample(data: Binned) -> Sample:
    """The rows of a histogram, with no hypothesis."""
    return Sample.of(
        as_rows(data.sumw, data),
        as_rows(data.sumw2, data),
        n=None if data.n is None else data.n.reshape(-1),
        shape=data.shape,
        ordered=ordering(data),
        masked=None if data.mask is None else data.mask.reshape(-1, data.mask.shape[-1]),
    )


def as_rows(values: Floats, data: Binned) -> Floats:
    """One row for each histogram of `data`, or a single row if all share it."""
    bins = data.sumw.shape[-1]
    shared = values.shape[-1:] == (bins,) and values.size == bins
    return (values if shared else np.broadcast_to(values, data.sumw.shape)).reshape(-1, bins)
