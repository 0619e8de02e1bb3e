"""The `start`, `fixed` and `limits` arguments of a fit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats, as_floats
from histgof.errors import InputError, InputTypeError
from histgof.fitting.model import own_names
from histgof.fitting.problem import TOTAL, FitProblem
from histgof.fitting.target import interval
from histgof.notes import Text


@dataclass(frozen=True)
class FitParameters:
    """Where each parameter starts, in the cost's order, and how far it may go."""

    start: dict[str, float]
    fixed: tuple[str, ...]
    limits: dict[str, tuple[float, float]]
    guessed: tuple[str, ...] = ()  # those whose start the user did not give

    @property
    def values(self) -> Floats:
        """The start as an array."""
        return np.array(list(self.start.values()), dtype=np.float64)

    @property
    def free(self) -> list[int]:
        """The indices of the parameters that are fitted."""
        return [i for i, name in enumerate(self.start) if name not in self.fixed]

    @property
    def is_free(self) -> Bools:
        """Whether each parameter is fitted."""
        return np.array([name not in self.fixed for name in self.start])

    def guessing(self, guesses: Mapping[str, float]) -> FitParameters:
        """The same with better guesses, where the user gave no start."""
        better = {name: value for name, value in guesses.items() if name in self.guessed}
        return self.at((self.start | better).values())

    def at(self, values: Iterable[float]) -> FitParameters:
        """The same, starting from `values`, or from the nearest point within the limits."""
        start = {
            name: float(np.clip(value, *self.limits.get(name, (-np.inf, np.inf))))
            for name, value in zip(self.start, values, strict=True)
        }
        return replace(self, start=start)


def parameter_names(model: Any, start: Any, fixed: Any) -> tuple[str, ...]:
    """The model's parameters, from its signature or else from `start`."""
    if (names := own_names(model)) is not None:
        return names
    if isinstance(start, Mapping):
        held = fixed if isinstance(fixed, Mapping) else {}
        if unplaced := [name for name in held if name not in {*start, TOTAL}]:
            raise InputError(
                f"The signature of model does not say where {unplaced[0]!r} goes. "
                "List every parameter in start, in order."
            )
        return tuple(str(name) for name in start if name != TOTAL)
    if start is None:
        raise InputError("start is None. Give a starting value for each parameter of model.")
    return tuple(f"p{i}" for i in range(as_floats(start, "start").size))


def read_parameters(problem: FitProblem, *, start: Any, fixed: Any, limits: Any) -> FitParameters:
    """Check the three arguments, and fill in the starting values that can be guessed."""
    names, guesses = problem.parameters, _guesses(problem)
    if isinstance(fixed, str):
        fixed = [fixed]
    if not (fixed is None or np.iterable(fixed)):
        raise InputTypeError(f"fixed is {fixed!r}. Give names, or a dict of names and values.")
    if not (limits is None or isinstance(limits, Mapping)):
        raise InputTypeError(f"limits is {limits!r}. Give a dict of names and (low, high).")
    given = _by_name(start, problem)
    held = () if fixed is None else tuple(fixed)
    for argument, used in (("start", given), ("fixed", held), ("limits", limits or ())):
        if unknown := [name for name in used if not isinstance(name, str) or name not in names]:
            raise InputError(
                Text(
                    "`{argument}` names {name!r}, which is not among the parameters: {names}.",
                    argument=argument,
                    name=unknown[0],
                    names=", ".join(names),
                )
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
    for name, (low, high) in problem.limits.items():
        # A value of the user's overrides a built-in limit. An annotation clips it, as in iminuit.
        overridden = name in given and not low < values[name] < high and not problem.model.function
        if not (overridden or name in held):
            bounds.setdefault(name, (low, high))
    in_order = tuple(name for name in names if name in held)
    not_given = tuple(name for name in names if name not in given)
    return FitParameters(values, in_order, bounds, not_given).at(values.values())


def _guesses(problem: FitProblem) -> dict[str, float]:
    """Rough values for a built-in model, or the defaults in a function's signature."""
    target, model = problem.target, problem.model
    guesses = {TOTAL: float(target.sumw.sum())} if problem.fits_total else {}
    if model.components and target.trials is not None:
        raise InputError(
            "The built-in models are densities, and this is an efficiency. "
            "Give a function model(x, *parameters) with values between 0 and 1."
        )
    for component in model.components:
        guesses |= component.guess(target.region.edges[0], target.region.on_grid(target.sumw))
        guesses[component.yield_name] = target.sumw.sum() / len(model.components)
    return guesses | model.defaults


def _by_name(start: Any, problem: FitProblem) -> dict[str, Any]:
    names, own = problem.parameters, len(problem.model.parameters)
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
