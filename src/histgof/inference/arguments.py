"""Check the arguments of a test, and turn them into arrays."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof._util.limits import MOST_TOYS
from histgof.binned import Binned
from histgof.errors import InputError, InputTypeError
from histgof.stats.toys.weights import Law


def whole_number(value: Any, name: str, least: int) -> int:
    """An integer argument that must be at least `least`."""
    if type(value) is int and value >= least:
        return value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        number = None if isinstance(value, bool) or np.ndim(value) else operator.index(value)
    except (TypeError, ValueError):
        number = None
    if number is None:
        raise InputTypeError(f"{name} is {value!r}. Give a whole number.")
    if number < least:
        raise InputError(f"{name} is {number}. Give {least} or more.")
    return number


def number_of_toys(value: Any, name: str) -> int:
    """How many histograms to simulate."""
    if (number := whole_number(value, name, 1)) > MOST_TOYS:
        raise InputError(f"{name} is over the limit of {MOST_TOYS:,}. Give fewer.")
    return number


def for_each_row(values: ArrayLike, name: str, data: Binned) -> Floats:
    """One finite number for each histogram of the batch, flattened."""
    array = as_floats(values, name)
    if not (finite := np.isfinite(array)).all():
        raise InputError(f"{name} is {array[~finite][0]:g}. Give a finite number.")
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
        raise InputError(f"total is {totals.min():g}. Give the expected sum of weights, above 0.")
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


def weight_laws(weights: Any, bins: int) -> list[Law]:
    """The `weights` argument: one sample for all bins, or one for each bin."""
    if not np.iterable(weights) or isinstance(weights, str):
        raise InputTypeError(f"weights is {weights!r}. Give an array of event weights.")
    # An iterator can be read only once, and an array is too long to turn into a list.
    given = weights if isinstance(weights, np.ndarray) else list(weights)
    if not np.iterable(next(iter(given), 0.0)):
        return [_law(as_floats(given, "weights"), "weights")]
    samples = [as_floats(sample, "weights").ravel() for sample in given]
    if len(samples) != bins:
        raise InputError(
            f"weights has {len(samples)} arrays for {bins} bins. "
            "Give one flat array, or one array for each tested bin."
        )
    pooled = _law(np.concatenate(samples), "weights")
    return [_law(w, f"weights[{i}]") if w.size else pooled for i, w in enumerate(samples)]


def generator(rng: Any) -> np.random.Generator:
    """The `rng` argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng is {rng!r}. Give a seed of 0 or more, or a numpy.random.Generator."
        ) from None


def _law(weights: Floats, name: str) -> Law:
    if not (np.isfinite(weights).all() and weights.sum() > 0):
        raise InputError(
            f"{name} has {weights.size} values that sum to {weights.sum():g}. "
            "Give finite event weights with a positive sum."
        )
    law = Law.of(weights)
    if not (law.moment(1) > 0 and 0 < law.moment(2) < np.inf):
        raise InputError(
            f"{name} cancel, or their squares leave the range of floating point. "
            "Give the event weights that the histogram was filled with."
        )
    return law
