"""The `model` argument of a fit: its parameters, and its integral over each bin."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import islice
from keyword import iskeyword
from typing import Any

import numpy as np
from iminuit.util import describe

from histgof._util.arrays import Floats, as_floats
from histgof.errors import InputError, InputTypeError
from histgof.fitting.shapes import CHOICES, SHAPES, CurveTerm, PeakShape, components_of
from histgof.fitting.target import interval
from histgof.notes import Text

_MOST_PANELS = 256  # in one bin, along one axis
_MOST_POINTS = 500_000
_CDF_ROUNDING = 1e-14


@dataclass(frozen=True, kw_only=True)
class CurveModel:
    """A curve to fit: the user's `function`, or else the sum of built-in `components`.

    The parameters of a sum are those of each component's shape, and then the yields.
    `cdf` and `integrate` say how the curve gives a bin's content, as in `fit`.
    """

    name: str
    function: Callable[..., Any] | None
    components: tuple[CurveTerm, ...] = ()
    parameters: tuple[str, ...]
    cdf: bool
    integrate: bool

    @classmethod
    def of(
        cls, model: Any, names: Sequence[str] | None, *, cdf: bool, integrate: bool
    ) -> CurveModel:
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


class Curve:
    """A function on a grid of bins. `cdf` and `integrate` are as in `fit`.

    A density is integrated by a Gauss-Legendre rule, on equal panels within each bin. The rule
    stays fixed while Minuit runs: an adaptive one would put steps in the cost, which Minuit would
    take for gradients.
    """

    def __init__(
        self, function: Callable[..., Any], edges: tuple[Floats, ...], *, cdf: bool, integrate: bool
    ) -> None:
        self.function, self.edges, self.cdf, self.integrate = function, edges, cdf, integrate
        if not integrate and not all(np.isfinite(e).all() for e in edges):
            raise InputError(
                Text("A flow bin has no centre. Leave out `flow` or `integrate=False`.")
            )
        self._numerical = integrate and not cdf and not isinstance(function, PeakShape)
        self._order = 1 if not integrate else 8 if len(edges) == 1 else 4
        self._set_panels(1)

    def __call__(self, values: Sequence[float]) -> Floats:
        """The integral over each bin, flattened. It may be negative or NaN."""
        if self.integrate and isinstance(self.function, PeakShape):
            return self.function.integrals(self.edges[0], *values)
        heights = self._evaluate(values)
        if self.cdf:
            cells = reduce(lambda a, axis: np.diff(a, axis=axis), range(heights.ndim), heights)
            rounding = (cells < 0) & (cells > -_CDF_ROUNDING * np.abs(heights).max())
            return np.where(rounding, 0.0, cells).ravel()
        # Split each axis into (bins, points within a bin), and sum over the points.
        split = [n for e in self.edges for n in (len(e) - 1, self._order * self._panels)]
        cells = (heights * self._weights).reshape(split)
        return np.asarray(cells.sum(tuple(range(1, len(split), 2)))).ravel()

    def refine(self, values: Sequence[float], tolerance: float) -> tuple[bool, float]:
        """Double the panels until that changes the χ² per event by less than `tolerance`.

        Returns whether the rule changed, and the change in χ² per event at the last doubling.
        """
        before, error = self._panels, 0.0
        while self._numerical:
            panels, coarse = self._panels, self(values)
            self._set_panels(2 * panels)
            fine = self(values)
            error = float(np.nansum((fine - coarse) ** 2 / np.abs(fine)) / np.abs(fine).sum())
            if not error > tolerance or panels >= _MOST_PANELS or self._weights.size > _MOST_POINTS:
                self._set_panels(panels)
                break
        return self._panels != before, error

    def _set_panels(self, panels: int) -> None:
        self._panels = panels
        rules = [_quadrature(edges, self._order, panels) for edges in self.edges]
        axes = self.edges if self.cdf else [points for points, _ in rules]
        self._grid = tuple(map(len, axes))
        points = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
        self._points = points[0] if len(axes) == 1 else points
        self._weights = reduce(np.multiply.outer, [weights for _, weights in rules])

    def _evaluate(self, values: Sequence[float]) -> Floats:
        try:
            returned = self.function(self._points.copy(), *values)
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


class SumOfCurves:
    """Built-in components, each scaled to its yield between the first and the last edge."""

    def __init__(self, curves: list[Curve], sizes: list[int]) -> None:
        self._curves, self._sizes = curves, sizes

    def terms(self, values: Sequence[float]) -> Floats:
        """The contents of each component, (components, bins)."""
        shapes = np.array([curve(own) for curve, own in self._split(values)])
        yields = np.array(values[-len(shapes) :])
        return np.asarray(shapes * (yields / shapes.sum(1))[:, None])

    def __call__(self, values: Sequence[float]) -> Floats:
        """The sum of the terms."""
        return np.asarray(self.terms(values).sum(0))

    def refine(self, values: Sequence[float], tolerance: float) -> tuple[bool, float]:
        """As `Curve.refine`, for each component."""
        refinements = [curve.refine(own, tolerance) for curve, own in self._split(values)]
        return any(changed for changed, _ in refinements), max(error for _, error in refinements)

    def _split(self, values: Sequence[float]) -> list[tuple[Curve, list[float]]]:
        rest = iter(values)
        pairs = zip(self._curves, self._sizes, strict=True)
        return [(curve, list(islice(rest, size))) for curve, size in pairs]


def curve_of(model: CurveModel, edges: tuple[Floats, ...]) -> Curve | SumOfCurves:
    """The model on these bins."""
    on_bins = partial(Curve, edges=edges, cdf=model.cdf, integrate=model.integrate)
    if model.function is not None:
        return on_bins(model.function)
    if len(edges) > 1:
        raise InputError(
            f"The built-in models have one axis and the histogram has {len(edges)}. "
            "Fit a projection, or give a function of all the coordinates."
        )
    span = edges[0][0], edges[0][-1]
    if model.needs_finite_range and not np.isfinite(span).all():
        template = "{name} is normalised on a finite range. Leave `flow` out."
        raise InputError(Text(template, name=model.name))
    curves = [
        on_bins(c.density if c.is_peak else partial(c.density, span=span)) for c in model.components
    ]
    return (
        SumOfCurves(curves, [len(c.roles) for c in model.components]) if model.is_sum else curves[0]
    )


def _quadrature(edges: Floats, order: int, panels: int) -> tuple[Floats, Floats]:
    """Points and weights, bin after bin. A flow bin is mapped onto (0, 1) by x = t / (1 - t)."""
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
