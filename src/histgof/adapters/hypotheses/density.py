"""Integrate a user's density function over every bin."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.adapters.binning.axes import as_read, edge_array, without_flow
from histgof.adapters.hypotheses.quadrature import Integrand, integrate_boxes
from histgof.binned import Axis, locate
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Severity, Text

# Stands in for a probability that underflows, since an exact 0 would mean "impossible".
FLOOR = 1e-290

_VECTOR_BUDGET, _SCALAR_BUDGET = 8_000_000, 600_000  # evaluations
_WORTH_A_NOTE, _USELESS = 1e-5, 1e-2  # relative error of a bin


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
        yields, errors, faintest = integrate_boxes(_checked(evaluate), lower, upper, budget)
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


def _checked(evaluate: Integrand) -> Integrand:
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
