"""Run a formula on a very long histogram piece by piece, so that its temporaries stay cached.

The shape of its first argument says how many bins there are. Arguments with that many along
their last axis are cut; the others are passed whole.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.threads import cut

T = TypeVar("T")

PIECE = 8192


def binwise(formula: Callable[..., T]) -> Callable[..., T]:
    """For a formula that gives one array, or a tuple of them, with a value for each bin.

    `reusing` offers arrays to hold the results, even ones that the formula reads.
    """

    @wraps(formula)
    def run(*arguments: Any, reusing: Sequence[Floats] = ()) -> Any:
        bins = arguments[0].shape[-1]
        if bins <= PIECE:
            return formula(*arguments)
        wholes = list(reusing)
        for at, found in _pieces(formula, arguments):
            parts = found if isinstance(found, tuple) else (found,)
            wholes += [np.empty((*x.shape[:-1], bins), x.dtype) for x in parts[len(wholes) :]]
            for whole, part in zip(wholes, parts, strict=True):
                whole[..., at] = part
        return tuple(wholes) if isinstance(found, tuple) else wholes[0]

    return run


def summed(formula: Callable[..., T]) -> Callable[..., T]:
    """For a formula that gives a tuple of sums over the bins."""

    @wraps(formula)
    def run(*arguments: Any) -> Any:
        if arguments[0].shape[-1] <= PIECE:
            return formula(*arguments)
        parts = [found for _, found in _pieces(formula, arguments)]
        return tuple(np.sum(values, axis=0) for values in zip(*parts, strict=True))

    return run


def _pieces(formula: Callable[..., Any], arguments: Sequence[Any]) -> Iterator[tuple[slice, Any]]:
    bins = arguments[0].shape[-1]
    long = [getattr(x, "shape", ())[-1:] == (bins,) for x in arguments]
    for at in cut(bins, PIECE):
        yield at, formula(*(x[..., at] if y else x for x, y in zip(arguments, long, strict=True)))
