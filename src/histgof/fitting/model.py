"""The `model` argument of a fit: a function or a built-in model, and its parameters."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from keyword import iskeyword
from typing import Any

import numpy as np
from iminuit.util import describe

from histgof.errors import InputError, InputTypeError
from histgof.fitting.components import CHOICES, Component, components_of
from histgof.fitting.region import interval
from histgof.fitting.shapes import SHAPES


@dataclass(frozen=True, kw_only=True)
class Model:
    """A curve to fit: the user's `function`, or else the sum of built-in `components`.

    The parameters of a sum are those of each component's shape, and then the yields.
    `cdf` and `integrate` say how the curve gives a bin's content, as in `fit`.
    """

    name: str
    function: Callable[..., Any] | None
    components: tuple[Component, ...] = ()
    parameters: tuple[str, ...]
    cdf: bool
    integrate: bool

    @classmethod
    def of(cls, model: Any, names: Sequence[str] | None, *, cdf: bool, integrate: bool) -> Model:
        """Check the argument. `names` replace those in the function's signature."""
        if names is not None and not np.iterable(names):
            raise InputTypeError(f"names is {names!r}. Give the names of the parameters.")
        if cdf and (not integrate or isinstance(model, str)):
            other = "a built-in model" if integrate else "integrate=False"
            raise InputError(f"cdf=True does not go with {other}. Leave one of them out.")
        own = own_names(model)
        if (parameters := own if names is None else tuple(names)) is None:
            raise InputError("The signature of model does not name its parameters. Give names.")
        for p in parameters:
            if not isinstance(p, str) or not p.isidentifier() or iskeyword(p):
                raise InputError(f"A parameter is named {p!r}. Give each its own Python name.")
            if parameters.count(p) > 1:
                raise InputError(f"Two parameters are named {p!r}. Give each its own Python name.")
        if isinstance(model, str):
            function, components = None, components_of(model)
            name = "+".join(component.family for component in components)
        else:
            function, components = model, ()
            name = str(getattr(model, "__name__", type(model).__name__))
        return cls(
            name="a function" if name == "<lambda>" else name,
            function=function,
            components=components,
            parameters=parameters,
            cdf=cdf,
            integrate=integrate,
        )

    @property
    def is_sum(self) -> bool:
        """Whether it has several components, each with its own yield."""
        return len(self.components) > 1

    @property
    def needs_finite_range(self) -> bool:
        """Whether it is built in, and more than one of the `SHAPES`, whose tails are known."""
        return self.is_sum or any(c.family not in SHAPES for c in self.components)

    @property
    def annotated_limits(self) -> dict[str, tuple[float, float]]:
        """The limits that the function declares in iminuit's way, as `Annotated[float, 2:5]`."""
        if self.function is None:
            return {}
        declared = list(describe(self.function, annotations=True).values())[1:]
        pairs = zip(self.parameters, declared, strict=False)
        return {name: interval(pair, f"The limit of {name}") for name, pair in pairs if pair}

    @property
    def defaults(self) -> dict[str, float]:
        """The starting values that the function's signature gives."""
        listed = _signature(self.function) if self.function else None
        return {
            p.name: float(p.default) for p in listed or () if isinstance(p.default, int | float)
        }


def own_names(model: Any) -> tuple[str, ...] | None:
    """The names of the model's parameters, or None where a function does not give them."""
    if isinstance(model, str):
        components = components_of(model)
        yields = [component.yield_name for component in components] * (len(components) > 1)
        return (*(name for c in components for name in c.parameters.values()), *yields)
    if hasattr(model, "pdf"):
        raise InputTypeError(
            "model is a distribution. Give its density as a function of x and the parameters, "
            "such as scipy.stats.norm.pdf."
        )
    if not callable(model):
        raise InputTypeError(
            f"model is a {type(model).__name__}. Give a function model(x, *parameters), "
            f"or one of {CHOICES}."
        )
    if (listed := _signature(model)) is None:
        return None
    names = [p.name for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if not names:
        raise InputTypeError("model takes no arguments. Give a function model(x, *parameters).")
    return tuple(names[1:])


def _signature(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    """The function's arguments, or None if they are unknown or it takes any number of them."""
    try:
        listed = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None
    return None if any(p.kind is p.VAR_POSITIONAL for p in listed) else listed
