"""Hypotheses that are integrated over the bins: "uniform", distributions and densities."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats, broadcasts
from histgof._util.row_notes import ByRow, worded_on_rows
from histgof.adapters.axes import (
    as_read,
    bin_widths,
    edge_array,
    has_flow,
    in_range,
    is_monotonic,
    without_flow,
)
from histgof.adapters.from_scipy import bin_probabilities, is_distribution, is_plain_continuous
from histgof.adapters.quadrature import FLOOR, Integrand, integrate_boxes
from histgof.binned import Axis, Binned, bin_name, locate
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Severity, Text
from histgof.stats.geometry import sum_onto_axis

_UNIFORM_FLOW = Note(
    "uniform-flow",
    Severity.REMARK,
    "'uniform' is flat over the range of the axes, and expects nothing in the flow bins.",
)

_VECTOR_BUDGET, _SCALAR_BUDGET = 8_000_000, 600_000  # evaluations
_WORTH_A_NOTE, _USELESS = 1e-5, 1e-2  # relative error of a bin


def is_function(p0: Any) -> bool:
    """Whether `p0` is for `from_function` to integrate, or to refuse."""
    return isinstance(p0, str) or bool(_distributions(p0)) or callable(getattr(p0, "pdf", p0))


def takes_edges_by_row(p0: Any) -> bool:
    """Whether `p0` can be integrated over a stack whose histograms differ in their edges."""
    return isinstance(p0, str) or (is_distribution(p0) and is_plain_continuous(p0))


def from_function(p0: Any, data: Binned) -> tuple[Floats, tuple[Note, ...]]:
    """The integral of `p0` over each bin of `data`, and notes."""
    if isinstance(p0, str):
        return _uniform(p0, data), (_UNIFORM_FLOW,) if has_flow(data.axes) else ()
    if isinstance(p0, type):
        template = "`p0` is the class {name}. Call it with its parameters."
        raise InputTypeError(Text(template, name=p0.__name__))
    if distributions := _distributions(p0):
        yields = _from_distributions(distributions, data)
        return yields, _underflow_notes(yields, data)
    yields, notes = integrate_density(getattr(p0, "pdf", p0), _axes(data, "a density"))
    return yields, notes + _underflow_notes(yields, data)


def function_label(p0: Any) -> str:
    """What to call the hypothesis, such as "norm(91, 2.5)"; "" if it has no useful name."""
    if isinstance(p0, str):
        return p0.lower()
    if isinstance(p0, list | tuple):
        return " x ".join(map(function_label, p0))
    if hasattr(p0, "dist") and hasattr(p0, "kwds"):  # a frozen SciPy distribution
        named = (f"{name}={_parameter(value)}" for name, value in p0.kwds.items())
        return f"{p0.dist.name}({', '.join([*map(_parameter, p0.args), *named])})"
    if is_distribution(owner := getattr(p0, "__self__", None)):
        return function_label(owner)
    if hasattr(p0, "ccdf"):  # SciPy's new-style distributions print as they were made
        return str(p0).split("\n")[0][:80]
    name = p0.GetName() if hasattr(p0, "GetName") else getattr(p0, "__name__", None)
    if is_distribution(p0):
        name = getattr(p0, "name", None)
    return name if isinstance(name, str) and name != "<lambda>" else ""


def _parameter(value: Any) -> str:
    return "..." if np.ndim(value) else f"{value:.6g}"


def _distributions(p0: Any) -> list[Any]:
    """One distribution for each axis, or none if `p0` is something else."""
    given = list(p0) if isinstance(p0, list | tuple) else [p0]
    return given if all(map(is_distribution, given)) else []


def _axes(data: Binned, what: str) -> tuple[Axis, ...]:
    if not data.axes:
        template = (
            "`p0` is {what}, but the data have no bin edges or labels. "
            "Pass a histogram or (counts, edges), or give `p0` as an array."
        )
    elif not all(map(is_monotonic, data.axes)):
        template = (
            "`p0` is {what}, but the bin edges of the data are not in order. "
            "Sort them, or give `p0` as an array."
        )
    else:
        return data.axes
    raise InputError(Text(template, what=what))


def _uniform(name: str, data: Binned) -> Floats:
    if name.lower() != "uniform":
        template = (
            "`p0` is {name!r}, but the only name it takes is 'uniform'. "
            "Pass a distribution as an object, such as scipy.stats.norm(0, 1)."
        )
        raise InputError(Text(template, name=name))
    return _outer([_widths(axis) for axis in data.axes]) if data.axes else np.ones(data.shape)


def _widths(axis: Axis) -> Floats:
    """The width of each bin: 1 for a category, and 0 for a flow bin."""
    widths, inner = np.zeros_like(every := bin_widths(axis)), in_range(axis)
    widths[..., inner] = every[..., inner]
    if not np.isfinite(widths).all():
        raise InputError(
            Text(
                "`p0` is 'uniform', but a bin is infinitely wide. "
                "Slice it away, or give `p0` as an array."
            )
        )
    return widths


def _from_distributions(distributions: list[Any], data: Binned) -> Floats:
    axes = _axes(data, "a distribution")
    if len(distributions) != len(axes):
        template = (
            "`p0` describes {given} of the dimensions, but {tested} are tested. Give a histogram, "
            "a density `f(x, y)` or one distribution for each axis, or batch with `over`."
        )
        raise InputError(Text(template, given=len(distributions), tested=len(axes)))
    factors = [
        bin_probabilities(distribution, axis, sum_onto_axis(data.sumw, data.shape, i))
        for i, (distribution, axis) in enumerate(zip(distributions, axes, strict=True))
    ]
    for factor in factors:
        if not broadcasts(factor.shape[:-1], data.batch_shape):
            template = (
                "`p0` has parameters of shape {shape}, but the batch has shape {batch}. "
                "Give single numbers, or one for each row."
            )
            raise InputError(Text(template, shape=factor.shape[:-1], batch=data.batch_shape))
    return _outer(factors)


def _outer(factors: list[Floats]) -> Floats:
    """The flattened outer product along the last axes, kept from underflowing to 0."""

    def product(a: Floats, b: Floats) -> Floats:
        cells = a[..., :, None] * b[..., None, :]
        possible = (a > 0)[..., :, None] & (b > 0)[..., None, :]
        return np.where(possible, np.maximum(cells, FLOOR), 0).reshape(*cells.shape[:-2], -1)

    return functools.reduce(product, factors)


def _underflow_notes(yields: Floats, data: Binned) -> tuple[Note, ...]:
    floored = yields == FLOOR
    if not floored.any() or not (raised := floored & (data.sumw != 0)).any():
        return ()
    template = (
        "The probability of {bin} is too small to represent, yet it has content. "
        "It was raised to {floor:g}, so the disagreement is understated."
    )
    raised = raised.reshape(-1, raised.shape[-1])
    first = ByRow(raised.argmax(1), lambda index: bin_name(int(index), data.axes))
    rows, code = np.asarray(raised.any(1)), "raised-probability"
    return tuple(worded_on_rows(rows, code, Severity.REMARK, template, bin=first, floor=FLOOR))


def integrate_density(
    density: Callable[..., Any], axes: tuple[Axis, ...]
) -> tuple[Floats, tuple[Note, ...]]:
    """The integral of `density` over each flat bin, and notes."""
    if not all(axis.ordered for axis in axes):
        raise InputError(
            Text(
                "`p0` is a density, but an axis has categories. Batch along that axis with "
                "`over`, or give `p0` as a histogram or a yield for each label."
            )
        )
    edges = [_reachable_edges(axis) for axis in axes]
    lower, upper = (
        np.stack(np.meshgrid(*(end(e[:-1], e[1:]) for e in edges), indexing="ij"), axis=-1).reshape(
            -1, len(axes)
        )
        for end in (np.minimum, np.maximum)
    )
    # Far tails overflow and underflow as a matter of course; the values are checked instead.
    with np.errstate(all="ignore"):
        evaluate, budget = _find_convention(density, axes)
        yields, errors, faintest = integrate_boxes(_guarded(evaluate), lower, upper, budget)
        # The error of a bin that holds next to nothing is of no consequence.
        relative = np.nan_to_num(errors / np.maximum(np.abs(yields), 1e-9 * np.abs(yields).max()))
    error, worst = relative.max(), locate(relative == relative.max(), axes)
    if error > _USELESS:
        template = (
            "The integral of `p0` over {bin} does not converge. Check that the density is "
            "integrable there, or give `p0` as an array of bin integrals."
        )
        raise InputError(Text(template, bin=worst))
    if 0 < yields.max() < 1e-100:
        yields = yields / yields.max()
    yields[_underflowed(yields, faintest, axes)] = FLOOR
    template = "The integral of `p0` over {bin} is only good to about {error:.0e}, relative."
    note = Note("inexact-integral", Severity.REMARK, template, bin=worst, error=error)
    return yields, (note,) if error > _WORTH_A_NOTE else ()


def _reachable_edges(axis: Axis) -> Floats:
    """The edges. No value lies beyond those of a circular axis, so its flow bin has no width."""
    if not as_read(axis).circular:
        return edge_array(axis)
    inner = edge_array(without_flow(axis))
    return np.clip(edge_array(axis), inner.min(), inner.max())


def _find_convention(density: Callable[..., Any], axes: tuple[Axis, ...]) -> tuple[Integrand, int]:
    """Find out how `density` wants its points: f(x, y) or f(point), on arrays or on numbers."""
    conventions: list[tuple[Callable[[Floats], Any], int]] = [
        (lambda points: density(*points.T.copy()), _VECTOR_BUDGET),
        (lambda points: [density(*point) for point in points.tolist()], _SCALAR_BUDGET),
    ]
    if len(axes) > 1:
        conventions += [
            (lambda points: density(points.copy()), _VECTOR_BUDGET),
            (lambda points: [density(point) for point in points.copy()], _SCALAR_BUDGET),
        ]
    finite = [[edge for edge in axis.edges or () if np.isfinite(edge)] or [0.0] for axis in axes]
    count = len(axes) + 4  # no mix-up of rows and columns can pass
    probe = np.stack([np.linspace(e[0], e[-1], 2 * count + 1)[1::2] for e in finite], axis=-1)
    failures = []
    for evaluate, budget in conventions:
        try:
            values = np.asarray(evaluate(probe))
        except Exception as error:  # noqa: BLE001 (the user's code may raise anything)
            failures.append(f"{type(error).__name__}: {error}")
        else:
            if values.shape == (count,) and values.dtype.kind in "biuf":
                return evaluate, budget
            failures.append(f"it gave {values.dtype} of shape {values.shape} for {count} points")
    template = (
        "`p0` cannot be called as a density in {count} dimensions ({failure}). "
        "It must take one coordinate for each tested axis and return one real number."
    )
    raise InputTypeError(Text(template, count=len(axes), failure=failures[1]))


def _guarded(evaluate: Integrand) -> Integrand:
    def checked(points: Floats) -> Floats:
        try:
            return np.asarray(evaluate(points), dtype=float)
        except (ArithmeticError, ValueError) as error:
            message = Text(
                "`p0` raised {kind} ({error}) between {low:g} and {high:g}. A density must be "
                "defined in all tested bins: return 0 outside its support.",
                kind=type(error).__name__,
                error=error,
                low=points.min(),
                high=points.max(),
            )
            raise InputError(message) from error

    return checked


def _underflowed(yields: Floats, faintest: Floats, axes: tuple[Axis, ...]) -> Bools:
    """The bins where the density is 0 only because it underflowed, not outside its support."""
    empty = (yields >= 0) & (yields < FLOOR)
    fading = faintest < 1e-200
    if not (empty.any() and fading.any()):
        return empty & (yields > 0)
    from scipy.ndimage import binary_propagation

    shape = [len(axis) for axis in axes]
    reached = binary_propagation(fading.reshape(shape), mask=(empty | fading).reshape(shape))
    return np.asarray(reached).ravel() & empty
