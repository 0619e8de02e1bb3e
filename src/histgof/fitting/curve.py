"""The integral of a model over each bin."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import islice
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, as_floats
from histgof.errors import InputError, InputTypeError
from histgof.fitting.model import Model
from histgof.fitting.shapes import Shape
from histgof.notes import Text

_MOST_PANELS = 256  # in one bin, along one axis
_MOST_POINTS = 500_000
_CDF_ROUNDING = 1e-14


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
        self._numerical = integrate and not cdf and not isinstance(function, Shape)
        self._order = 1 if not integrate else 8 if len(edges) == 1 else 4
        self._set_panels(1)

    def __call__(self, values: Sequence[float]) -> Floats:
        """The integral over each bin, flattened. It may be negative or NaN."""
        if self.integrate and isinstance(self.function, Shape):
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
        found = [curve.refine(own, tolerance) for curve, own in self._split(values)]
        return any(changed for changed, _ in found), max(error for _, error in found)

    def _split(self, values: Sequence[float]) -> list[tuple[Curve, list[float]]]:
        rest = iter(values)
        pairs = zip(self._curves, self._sizes, strict=True)
        return [(curve, list(islice(rest, size))) for curve, size in pairs]


def curve_of(model: Model, edges: tuple[Floats, ...]) -> Curve | SumOfCurves:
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
