"""The numbers of events in the cells of many toys: Poisson, or multinomial for a fixed total."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from histgof._util.arrays import Floats
from histgof.stats.lookup import Counts, Lookup

Counter = Callable[[int, np.random.Generator], NDArray[Any]]  # toys to counts by cell and toy

# Cells that expect fewer events are counted together, and their events then placed one by one.
_RARE = 0.1
# Standard deviations by which the Poisson total aims below a fixed one.
_SHORTFALL = 2.0
# Beyond these, NumPy's own samplers are as fast.
_MOST_OUTCOMES, _MOST_OUTCOMES_PER_CELL = 2**17, 600
_MOST_PLACED_PER_CELL = 12


def count(rates: Floats, fixed_n: int | None, toys: int, rng: np.random.Generator) -> Counts:
    """Counts by toy and cell, from NumPy's own samplers."""
    if fixed_n is None:
        return rng.poisson(rates, (toys, rates.size))
    return rng.multinomial(fixed_n, rates / rates.sum(), toys)


def counter(rates: Floats, fixed_n: int | None) -> Counter:
    """The fastest way to count many toys."""
    return _counter(rates.tobytes(), fixed_n)


@lru_cache(maxsize=4)  # the chunks of a study ask for the same tables, also in other processes
def _counter(packed: bytes, fixed_n: int | None) -> Counter:
    rates = np.frombuffer(packed)
    busy = rates[rates >= _RARE]
    placed = _SHORTFALL * np.sqrt(fixed_n or 0)
    outcomes = min(_MOST_OUTCOMES, _MOST_OUTCOMES_PER_CELL * busy.size)
    if 2 * _reach(busy).sum() > outcomes or placed > _MOST_PLACED_PER_CELL * busy.size:
        return lambda toys, rng: count(rates, fixed_n, toys, rng).T
    return _Poisson(rates) if fixed_n is None else _Multinomial(rates, fixed_n)


class _Poisson:
    def __init__(self, rates: Floats) -> None:
        self._cells, self._busy = rates.size, np.flatnonzero(rates >= _RARE)
        rare = np.where(rates < _RARE, rates, 0)
        self._rare = _cell_of_event(rare) if rare.any() else None
        means = np.append(rates[self._busy], rare.sum())
        lowest = np.maximum(means - _reach(means), 0).astype(np.int64)
        sizes = (means + _reach(means)).astype(np.int64) + 1 - lowest
        k = np.arange(sizes.sum()) + (lowest + sizes - sizes.cumsum()).repeat(sizes)
        mean = means.repeat(sizes)
        chances = np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))
        self._lookup = Lookup(k, chances, sizes)

    def __call__(self, toys: int, rng: np.random.Generator) -> NDArray[np.int32]:
        drawn = self._lookup.draw(toys, rng)
        if self._busy.size == self._cells:
            return drawn[:-1]
        counts = np.zeros((self._cells, toys), np.int32)
        counts[self._busy] = drawn[:-1]
        if self._rare is not None:
            _place(drawn[-1], self._rare, counts, rng)
        return counts


class _Multinomial:
    """Poisson counts are multinomial given their total, so placing the missing events is exact."""

    def __init__(self, rates: Floats, n: int) -> None:
        self._rates, self._n = rates, n
        self._poisson = _Poisson(rates / rates.sum() * max(n - _SHORTFALL * np.sqrt(n), 0))
        self._cell = _cell_of_event(rates)

    def __call__(self, toys: int, rng: np.random.Generator) -> NDArray[np.int32]:
        counts = self._poisson(toys, rng)
        missing = self._n - counts.sum(0, dtype=np.int32)
        _place(np.maximum(missing, 0), self._cell, counts, rng)
        overfull = np.flatnonzero(missing < 0)
        counts[:, overfull] = count(self._rates, self._n, overfull.size, rng).T
        return counts


def _reach(means: Floats) -> Floats:
    """Further from its mean, a Poisson law has less probability than a `Lookup` resolves."""
    return 9 * np.sqrt(means) + 14


def _cell_of_event(rates: Floats) -> Lookup:
    return Lookup(np.arange(rates.size), rates, np.array([rates.size]))


def _place(
    events: NDArray[np.int32], cell: Lookup, counts: NDArray[np.int32], rng: np.random.Generator
) -> None:
    """Add so many events to each toy."""
    toy = np.arange(events.size).repeat(events)
    np.add.at(counts.ravel(), cell.draw(toy.size, rng)[0] * events.size + toy, np.int32(1))
