"""A model as a value for each bin."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, as_floats
from histgof.errors import InputError, InputTypeError
from histgof.fitting.shapes import SHAPES, Shape

_MOST_PANELS = 256
_MOST_POINTS = 500_000
_CDF_ROUNDING = 1e-14


class Curve:
    """A model on a grid of bins.

    A density is integrated by a fixed Gauss-Legendre rule. An adaptive one would change with the
    parameters, and put steps in the cost that Minuit takes for slopes.
    """

    def __init__(
        self, model: Callable[..., Any], edges: tuple[Floats, ...], *, cdf: bool, integrate: bool
    ) -> None:
        self.model, self.edges, self.cdf, self.integrate = model, edges, cdf, integrate
        if cdf and (not integrate or isinstance(model, Shape)):
            other = "a built-in model" if integrate else "integrate=False"
            raise InputError(f"cdf=True does not go with {other}. Leave one of them out.")
        if isinstance(model, Shape) and len(edges) > 1:
            raise InputError(
                f"The built-in models have one axis and h has {len(edges)}. "
                "Fit a projection, or give a function of all the coordinates."
            )
        if not integrate and not all(np.isfinite(e).all() for e in edges):
            raise InputError("A flow bin has no centre. Leave out flow or integrate=False.")
        self._numerical = integrate and not cdf and not isinstance(model, Shape)
        self._order = 1 if not integrate else 8 if len(edges) == 1 else 4
        self._use(1)

    @property
    def volumes(self) -> Floats:
        """The size of each bin."""
        return reduce(np.multiply.outer, map(np.diff, self.edges)).ravel()

    def __call__(self, values: Sequence[float]) -> Floats:
        """The integral over each bin, flattened and unchecked."""
        if self.integrate and isinstance(self.model, Shape):
            return self.model.integrals(self.edges[0], *values)
        heights = self._heights(values)
        if self.cdf:
            cells = reduce(lambda a, axis: np.diff(a, axis=axis), range(heights.ndim), heights)
            rounding = (cells < 0) & (cells > -_CDF_ROUNDING * np.abs(heights).max())
            return np.where(rounding, 0.0, cells).ravel()
        paired = [n for e in self.edges for n in (len(e) - 1, -1)]
        paired[1::2] = [self._order * self._panels] * len(self.edges)
        cells = (heights * self._weights).reshape(paired)
        return np.asarray(cells.sum(tuple(range(1, len(paired), 2)))).ravel()

    def refine(self, values: Sequence[float], tolerance: float) -> tuple[bool, float]:
        """Halve the rule's panels until that moves the χ² of one event by under `tolerance`.

        Returns whether the rule changed, and how much the last halving moved that χ².
        """
        before, error = self._panels, 0.0
        while self._numerical:
            panels, coarse = self._panels, self(values)
            self._use(2 * panels)
            fine = self(values)
            error = float(np.nansum((fine - coarse) ** 2 / np.abs(fine)) / np.abs(fine).sum())
            if not error > tolerance or panels >= _MOST_PANELS or self._weights.size > _MOST_POINTS:
                self._use(panels)
                break
        return self._panels != before, error

    def _use(self, panels: int) -> None:
        self._panels = panels
        rules = [_rule(edges, self._order, panels) for edges in self.edges]
        axes = self.edges if self.cdf else [points for points, _ in rules]
        self._grid = tuple(map(len, axes))
        points = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
        self._points = points[0] if len(axes) == 1 else points
        self._weights = reduce(np.multiply.outer, [weights for _, weights in rules])

    def _heights(self, values: Sequence[float]) -> Floats:
        try:
            returned = self.model(self._points.copy(), *values)
        except TypeError as error:
            raise InputTypeError(
                f"model cannot be called with an array x and {len(values)} parameters ({error}). "
                "Write it with NumPy functions, as model(x, *parameters)."
            ) from error
        heights = as_floats(returned, "What model returns")
        wanted = self._points.shape[-1:]
        if heights.shape not in ((), wanted):
            raise InputError(
                f"model returned shape {heights.shape} for x of shape {self._points.shape}. "
                f"It must return one value for each point, shape {wanted}."
            )
        return np.broadcast_to(heights, wanted).reshape(self._grid)


def _rule(edges: Floats, order: int, panels: int) -> tuple[Floats, Floats]:
    """Points and weights, bin after bin. A flow bin is mapped onto a finite range."""
    nodes, masses = np.polynomial.legendre.leggauss(order)
    t = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
    dt = np.tile(masses, panels) / (2 * panels)
    finite = edges[np.isfinite(edges)]
    if not finite.size:
        raise InputError("The only bin of an axis is infinitely wide. Fit a projection without it.")
    widths = np.diff(finite)[:, None]
    points, weights = [(finite[:-1, None] + widths * t).ravel()], [(widths * dt).ravel()]
    span = np.ptp(finite) or 1.0
    beyond, stretched = span * t / (1 - t), span * dt / (1 - t) ** 2
    if np.isinf(edges[0]):
        points, weights = [finite[0] - beyond, *points], [stretched, *weights]
    if np.isinf(edges[-1]):
        points, weights = [*points, finite[-1] + beyond], [*weights, stretched]
    return np.concatenate(points), np.concatenate(weights)


def resolve(model: Any) -> tuple[Callable[..., Any], str]:
    """The function that the `model` argument stands for, and its name."""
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


def parameter_names(model: Callable[..., Any]) -> tuple[str, ...] | None:
    """The positional parameters after x, or None where the signature does not name them."""
    try:
        listed = inspect.signature(model).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(p.kind is p.VAR_POSITIONAL for p in listed):
        return None
    names = [p.name for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if not names:
        raise InputTypeError("model takes no arguments. Give a function model(x, *parameters).")
    return tuple(names[1:])
