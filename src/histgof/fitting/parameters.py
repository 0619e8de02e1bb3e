"""Read `start`, `fixed` and `limits`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, as_floats
from histgof.errors import InputError, InputTypeError
from histgof.fitting.curve import parameter_names
from histgof.fitting.region import interval


@dataclass(frozen=True)
class Parameters:
    """Where each parameter starts, in the cost's order, and how far it may go."""

    start: dict[str, float]
    fixed: tuple[str, ...]
    limits: dict[str, tuple[float, float]]

    @property
    def values(self) -> Floats:
        """The start as an array."""
        return np.array(list(self.start.values()), dtype=np.float64)

    @property
    def free(self) -> list[int]:
        """The places of the parameters that are fitted."""
        return [i for i, name in enumerate(self.start) if name not in self.fixed]

    def at(self, values: Iterable[float]) -> Parameters:
        """The same, starting from `values`, or from the nearest point within the limits."""
        start = {
            name: float(np.clip(value, *self.limits.get(name, (-np.inf, np.inf))))
            for name, value in zip(self.start, values, strict=True)
        }
        return replace(self, start=start)


def names_of(model: Callable[..., Any], start: Any, fixed: Any) -> tuple[str, ...]:
    """The model's parameters, from its signature or else from `start`."""
    if (names := parameter_names(model)) is not None:
        return names
    if isinstance(start, Mapping):
        held = fixed if isinstance(fixed, Mapping) else {}
        if unplaced := [name for name in held if name not in {*start, "total"}]:
            raise InputError(
                f"The signature of model does not say where {unplaced[0]!r} goes. "
                "List every parameter in start, in order."
            )
        return tuple(str(name) for name in start if name != "total")
    if start is None:
        raise InputError("start is None. Give a starting value for each parameter of model.")
    return tuple(f"p{i}" for i in range(as_floats(start, "start").size))


def defaults_of(model: Callable[..., Any]) -> dict[str, float]:
    """The numbers that the model's signature gives as defaults."""
    if parameter_names(model) is None:
        return {}
    listed = inspect.signature(model).parameters.values()
    return {p.name: float(p.default) for p in listed if isinstance(p.default, int | float)}


def read_parameters(
    names: tuple[str, ...],
    own: int,
    guesses: Mapping[str, float],
    *,
    start: Any,
    fixed: Any,
    limits: Any,
) -> Parameters:
    """The first `own` of `names` are the model's. `guesses` stand in for missing starts."""
    if isinstance(fixed, str):
        fixed = [fixed]
    if not (fixed is None or np.iterable(fixed)):
        raise InputTypeError(f"fixed is {fixed!r}. Give names, or a dict of names and values.")
    if not (limits is None or isinstance(limits, Mapping)):
        raise InputTypeError(f"limits is {limits!r}. Give a dict of names and (low, high).")
    given = _by_name(start, names, own)
    held = () if fixed is None else tuple(fixed)
    for argument, used in (("start", given), ("fixed", held), ("limits", limits or ())):
        if unknown := [name for name in used if not isinstance(name, str) or name not in names]:
            raise InputError(
                f"{argument} names {unknown[0]!r}, which is no parameter of this fit. "
                f"They are: {', '.join(names) or 'none'}."
            )
    if isinstance(fixed, Mapping):
        if flags := [name for name in fixed if isinstance(fixed[name], bool | np.bool_)]:
            raise InputTypeError(
                f"fixed[{flags[0]!r}] is {fixed[flags[0]]}. Give the value to hold it at, "
                "or make fixed a list of names."
            )
        given |= fixed
    if missing := [name for name in names if name not in given and name not in guesses]:
        raise InputError(f"start has no value for {', '.join(missing)}. Give one for each.")
    if guessed := [name for name in held if name not in given]:
        raise InputError(f"fixed names {guessed[0]!r}, which has no value. Give one in start.")
    bounds = {name: interval(pair, f"limits[{name!r}]") for name, pair in (limits or {}).items()}
    values = {name: _number(given.get(name, guesses.get(name)), name) for name in names}
    for name, (low, high) in bounds.items():
        if name in given and not low <= values[name] <= high:
            raise InputError(
                f"{name} starts at {values[name]:g}, outside its limits ({low:g}, {high:g}). "
                "Change one of them."
            )
    return Parameters(values, tuple(n for n in names if n in held), bounds).at(values.values())


def _by_name(start: Any, names: tuple[str, ...], own: int) -> dict[str, Any]:
    if start is None or isinstance(start, Mapping):
        return dict(start or {})
    values = np.atleast_1d(as_floats(start, "start"))
    if values.ndim != 1 or len(values) not in (own, len(names)):
        raise InputError(
            f"start has {values.size} values and model has {own} parameters "
            f"({', '.join(names[:own])}). Give one for each."
        )
    return dict(zip(names, values, strict=False))


def _number(value: Any, name: str) -> float:
    number = as_floats(value, f"The start of {name}")
    if number.ndim or not np.isfinite(number):
        raise InputError(f"{name} starts at {value}. Give one finite number.")
    return float(number)
