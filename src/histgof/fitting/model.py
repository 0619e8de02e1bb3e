"""The `model` argument of a fit: a function, and the names of its parameters."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from keyword import iskeyword
from typing import Any

import numpy as np

from histgof.errors import InputError, InputTypeError
from histgof.fitting.shapes import SHAPES, Shape


@dataclass(frozen=True)
class Model:
    """A curve to fit. `cdf` and `integrate` say how it gives a bin's content, as in `fit`."""

    name: str
    function: Callable[..., Any]
    parameters: tuple[str, ...]
    cdf: bool
    integrate: bool

    @classmethod
    def of(cls, model: Any, names: Sequence[str] | None, *, cdf: bool, integrate: bool) -> Model:
        """Check the argument. `names` replace those in the function's signature."""
        function, name = _function_and_name(model)
        if names is not None and not np.iterable(names):
            raise InputTypeError(f"names is {names!r}. Give the names of the parameters.")
        if cdf and (not integrate or isinstance(function, Shape)):
            other = "a built-in model" if integrate else "integrate=False"
            raise InputError(f"cdf=True does not go with {other}. Leave one of them out.")
        parameters = signature_names(function) if names is None else tuple(names)
        if parameters is None:
            raise InputError("The signature of model does not name its parameters. Give names.")
        for p in parameters:
            if not isinstance(p, str) or not p.isidentifier() or iskeyword(p):
                raise InputError(f"A parameter is named {p!r}. Give each its own Python name.")
            if parameters.count(p) > 1:
                raise InputError(f"Two parameters are named {p!r}. Give each its own Python name.")
        return cls(name, function, parameters, cdf, integrate)

    @property
    def defaults(self) -> dict[str, float]:
        """The starting values that the function's signature gives."""
        if signature_names(self.function) is None:
            return {}
        listed = inspect.signature(self.function).parameters.values()
        return {p.name: float(p.default) for p in listed if isinstance(p.default, int | float)}


def signature_names(model: Any) -> tuple[str, ...] | None:
    """The positional parameters after x, or None where the signature does not name them."""
    function, _ = _function_and_name(model)
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(p.kind is p.VAR_POSITIONAL for p in listed):
        return None
    names = [p.name for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if not names:
        raise InputTypeError("model takes no arguments. Give a function model(x, *parameters).")
    return tuple(names[1:])


def _function_and_name(model: Any) -> tuple[Callable[..., Any], str]:
    if isinstance(model, str):
        if model not in SHAPES:
            raise InputError(f"model is {model!r}. Give a function, or one of {', '.join(SHAPES)}.")
        return SHAPES[model], model
    if hasattr(model, "pdf"):
        raise InputTypeError(
            "model is a distribution. Give its density as a function of x and the parameters, "
            "such as scipy.stats.norm.pdf."
        )
    if not callable(model):
        raise InputTypeError(
            f"model is a {type(model).__name__}. Give a function model(x, *parameters), "
            f"or one of {', '.join(SHAPES)}."
        )
    name = str(getattr(model, "__name__", type(model).__name__))
    return model, "a function" if name == "<lambda>" else name
