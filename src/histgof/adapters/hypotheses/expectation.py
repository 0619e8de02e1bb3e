"""From every form of hypothesis to an expected yield for each tested bin."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof._util.arrays import Floats, as_floats, extremes
from histgof.adapters.binning.axes import (
    as_read,
    category_axis,
    edge_array,
    has_flow,
    in_range,
    without_flow,
)
from histgof.adapters.binning.cells import Cells, Numbers, copied
from histgof.adapters.binning.growth import grown_axes, grown_binned, grows, growth_notes, padded
from histgof.adapters.binning.layout import Over, axis_numbers
from histgof.adapters.binning.matching import bin_orders, label_order, reordered, swap_notes
from histgof.adapters.histograms.convert import to_binned
from histgof.adapters.histograms.from_root import is_pyroot
from histgof.adapters.histograms.read import is_histogram, read_cells
from histgof.adapters.histograms.samples import sum_samples
from histgof.adapters.hypotheses.density import FLOOR, integrate_density
from histgof.adapters.hypotheses.distributions import bin_probabilities, is_distribution
from histgof.adapters.hypotheses.from_pandas import by_label, is_pandas
from histgof.binned import Axis, Binned, locate
from histgof.errors import InputError, InputTypeError


@dataclass(eq=False, slots=True)
class Expectation:
    """Expected yields, not normalised, that broadcast against the data's `sumw`.

    `sumw2` holds their own variances, where the hypothesis was a histogram that has any.
    """

    yields: Floats
    sumw2: Floats | None = None
    notes: tuple[str, ...] = ()


def data_and_expectation(
    h: object, p0: object, *, n: Any = None, flow: bool = False, over: Over = None
) -> tuple[Binned, Expectation]:
    """Read a histogram and its hypothesis, which may add empty categories to a growing axis."""
    data = to_binned(h, n=n, flow=flow, over=over)
    p0 = sum_samples(p0, "p0", data, flow=flow, over=over)
    p0, notes = by_label(p0, data) if is_pandas(p0) else (p0, ())
    if any(map(grows, data.batch_axes + data.axes)):
        data = grown_binned(data, _axes_of(p0, data, over), "the data")
    expectation = to_expectation(p0, data, flow=flow, over=over)
    expectation.notes += notes
    return data, expectation


def to_expectation(
    p0: object, data: Binned, *, flow: bool = False, over: Over = None
) -> Expectation:
    """Work out what `p0` expects in each bin of `data`, which was made with `flow` and `over`."""
    expectation = _dispatch(p0, data, flow, over)
    yields = expectation.yields
    least, most = extremes(yields)
    if least >= 0 and 0 < most < np.inf:
        return expectation
    if (bad := ~np.isfinite(yields)).any():
        raise InputError(
            f"p0 is {yields[bad][0]:g} in {locate(bad, data.axes)}. Expected yields must be finite."
        )
    if (bad := yields < 0).any():
        raise InputError(
            f"p0 is {yields[bad][0]:g} in {locate(bad, data.axes)}, but an expected yield cannot "
            "be negative. Rebin, merging that bin with its neighbours, or cut it from both."
        )
    raise InputError("p0 is 0 in every tested bin. Check that it covers the histogram's range.")


def _dispatch(p0: Any, data: Binned, flow: bool, over: Over) -> Expectation:
    if isinstance(p0, str):
        if p0 != "uniform":
            raise InputError(
                f"p0 is {p0!r}, but the only name it takes is 'uniform'. "
                "Pass a distribution as an object, such as scipy.stats.norm(0, 1)."
            )
        return _uniform(data)
    if type(p0) is np.ndarray and p0.dtype != object:
        return Expectation(_fit_shape(as_floats(p0, "p0"), data, flow))
    if isinstance(p0, Binned):
        return _from_binned(_batched_like(data, p0, over), data)
    if _is_template(p0):
        return _from_cells(_cells_like(data, p0, over), data)
    if isinstance(p0, Mapping):
        return _from_mapping(p0, data)
    if isinstance(p0, type):
        raise InputTypeError(f"p0 is the class {p0.__name__}. Call it with its parameters.")
    per_axis = isinstance(p0, list | tuple) and len(p0) > 0 and all(map(is_distribution, p0))
    if per_axis or is_distribution(p0):
        return _from_distributions(list(p0) if per_axis else [p0], data)
    if callable(density := getattr(p0, "pdf", p0)):
        yields, notes = integrate_density(density, _geometry(data, "a density"))
        return Expectation(yields, notes=(*notes, *_underflow_notes(yields, data)))
    return Expectation(_fit_shape(as_floats(p0, "p0"), data, flow))


def _is_template(p0: Any) -> bool:
    return is_histogram(p0) and not (is_pyroot(p0) and p0.InheritsFrom("TF1"))


def _axes_of(p0: Any, data: Binned, over: Over) -> tuple[Axis, ...]:
    """The axes of `p0` in the order of the data's; none if it has none of its own."""
    if isinstance(p0, Binned):
        p0 = _batched_like(data, p0, over)
        return p0.batch_axes + p0.axes if p0.axes else ()
    if _is_template(p0):
        return _cells_like(data, p0, over).axes
    if isinstance(p0, Mapping):
        return (category_axis(p0, "", underflow=False, overflow=False),)
    return ()


def _geometry(data: Binned, what: str) -> tuple[Axis, ...]:
    if not data.axes:
        raise InputError(
            f"p0 is {what}, but the data have no bin edges or labels. "
            "Pass a histogram or (counts, edges), or give p0 as an array."
        )
    if not all(as_read(axis).monotonic for axis in data.axes):
        raise InputError(
            f"p0 is {what}, but the bin edges of the data are not in order. "
            "Sort them, or give p0 as an array."
        )
    return data.axes


def _outer(factors: list[Floats]) -> Floats:
    """The flattened outer product along the last axes."""

    def product(a: Floats, b: Floats) -> Floats:
        cells = a[..., :, None] * b[..., None, :]
        possible = (a > 0)[..., :, None] & (b > 0)[..., None, :]
        return np.where(possible, np.maximum(cells, FLOOR), 0).reshape(*cells.shape[:-2], -1)

    return functools.reduce(product, factors)


def _uniform(data: Binned) -> Expectation:
    if not data.axes:
        return Expectation(np.ones(data.shape))
    note = "'uniform' is flat over the range of the axes, and expects nothing in the flow bins."
    return Expectation(_outer([*map(_widths, data.axes)]), notes=(note,) * has_flow(data.axes))


def _widths(axis: Axis) -> Floats:
    """The width of each bin: 1 for a category, and 0 for a flow bin."""
    widths = np.zeros(len(axis))
    inner = widths[in_range(axis)]
    if not axis.ordered:
        inner[:] = 1
        return widths
    edges = edge_array(without_flow(axis))
    if np.count_nonzero(np.isfinite(edges)) < len(edges):
        raise InputError(
            "p0 is 'uniform', but a bin is infinitely wide. Slice it away, or give p0 as an array."
        )
    np.abs(np.subtract(edges[1:], edges[:-1], out=inner), out=inner)
    return widths


def _from_distributions(distributions: list[Any], data: Binned) -> Expectation:
    axes = _geometry(data, "a distribution")
    if len(distributions) != len(axes):
        raise InputError(
            f"p0 describes {len(distributions)} of the dimensions, but {len(axes)} are tested. "
            "Give a list with one distribution for each axis or a density such as f(x, y), "
            "or batch with over."
        )
    factors = [bin_probabilities(*pair) for pair in zip(distributions, axes, strict=True)]
    for factor in factors:
        if not _broadcasts(factor.shape[:-1], data.batch_shape):
            raise InputError(
                f"p0 has parameters of shape {factor.shape[:-1]}, but the batch has shape "
                f"{data.batch_shape}. Give single numbers, or one for each row."
            )
    yields = _outer(factors)
    return Expectation(yields, notes=_underflow_notes(yields, data))


def _underflow_notes(yields: Floats, data: Binned) -> tuple[str, ...]:
    floored = yields == FLOOR
    if not np.count_nonzero(floored) or not (raised := floored & (data.sumw != 0)).any():
        return ()
    return (
        (
            f"The probability of {locate(raised, data.axes)} is too small to represent, yet it has "
            f"content. It was raised to {FLOOR:g}, so the disagreement is understated."
        ),
    )


def _from_mapping(p0: Mapping[Any, Any], data: Binned) -> Expectation:
    axis, *others = _geometry(data, "a mapping")
    if others or axis.labels is None:
        raise InputError(
            "p0 maps labels to yields, which needs the data on one category axis. "
            "Give p0 as an array or a histogram."
        )
    given = {str(label): value for label, value in p0.items()}
    for label in set(axis.labels) - set(without_flow(axis).labels or ()):
        given.setdefault(label, 0)
    yields = as_floats(list(given.values()), "p0")
    if yields.ndim != 1:
        raise InputError("p0 maps a label to several values. Give one yield for each label.")
    return Expectation(yields[label_order(list(given), axis.labels, "the axis")])


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)


def _fit_shape(values: Floats, data: Binned, flow: bool = False) -> Floats:
    """Flatten an array given in the histogram's shape or already flat, perhaps for each row."""
    bins = data.sumw.shape[-1]
    if values.shape == (bins,):
        return values
    for shape in (data.shape, (bins,)):
        rows = values.shape[: -len(shape)]
        if values.shape[-len(shape) :] == shape and _broadcasts(rows, data.batch_shape):
            return values.reshape(*rows, bins)
    with_flow = ", flow bins included" if flow or has_flow(data.axes) else ""
    per_row = f", or shape {data.batch_shape + data.shape} for each row" * bool(data.batch_shape)
    raise InputError(
        f"p0 has shape {values.shape}, but the tested bins have shape {data.shape}{with_flow}. "
        f"Give one value for each bin{per_row}."
    )


def _batched_like(data: Binned, p0: Binned, over: Over) -> Binned:
    unbatched = over is not None and data.axes and len(p0.axes) > len(data.axes)
    return to_binned(p0, over=over) if unbatched else p0


def _from_binned(p0: Binned, data: Binned) -> Expectation:
    sums = [x.reshape(p0.batch_shape + p0.shape) for x in (p0.sumw, p0.sumw2)]
    notes: tuple[str, ...] = ()
    if p0.axes and data.axes:
        _check_dimensions(len(p0.axes), len(data.axes))
        by_row = len(p0.batch_axes) == len(data.batch_axes)
        theirs, ours = p0.batch_axes * by_row + p0.axes, data.batch_axes * by_row + data.axes
        sums, notes = _aligned(sums, theirs, ours)
    return Expectation(_fit_shape(sums[0], data), _fit_shape(sums[1], data), notes)


def _cells_like(data: Binned, p0: object, over: Over) -> Cells:
    """The cells of a histogram, with any batch axes first as in the data."""
    try:
        cells = read_cells(p0)
    except (InputError, InputTypeError) as error:
        raise type(error)(f"p0 cannot be used. {error}") from None
    if not data.batch_axes or len(cells.axes) != len(data.batch_axes) + len(data.axes):
        return cells
    batch = _batch_numbers(over, cells.names, data)
    order = [*batch, *(i for i in range(len(cells.axes)) if i not in batch)]
    return Cells(
        cells.values.transpose(order),
        None if cells.squares is None else cells.squares.transpose(order),
        tuple(cells.axes[i] for i in order),
        tuple(cells.names[i] for i in order),
    )


def _from_cells(cells: Cells, data: Binned) -> Expectation:
    sums = cells.sums
    notes: tuple[str, ...] = ()
    if data.axes:
        by_row = len(cells.axes) == len(data.batch_axes) + len(data.axes)
        ours = data.batch_axes * by_row + data.axes
        _check_dimensions(len(cells.axes), len(ours))
        sums, notes = _aligned(sums, cells.axes, ours)
    else:
        sums = [x[tuple(map(in_range, cells.axes))] for x in sums]
    yields, *squares = [_fit_shape(x, data) for x in copied(sums)]
    if not squares:
        # Whole numbers may be counts, with errors of their own; anything else is a curve.
        counts = not np.count_nonzero(yields != np.rint(yields))
        return Expectation(yields, yields if counts else None, notes)
    least, most = extremes(squares[0])
    return Expectation(yields, squares[0] if least >= 0 and most < np.inf else None, notes)


def _aligned(
    sums: list[Numbers], theirs: tuple[Axis, ...], ours: tuple[Axis, ...]
) -> tuple[list[Numbers], tuple[str, ...]]:
    """The sums of a histogram given as `p0`, in the order of the data's bins; and notes."""
    notes: tuple[str, ...] = ()
    if any(map(grows, theirs)):
        grown = grown_axes(theirs, ours)
        sums, notes = [padded(x, theirs, grown) for x in sums], growth_notes("p0", theirs, grown)
        theirs = grown
    orders = bin_orders(theirs, ours)
    return [reordered(x, orders) for x in sums], notes + swap_notes(theirs, ours)


def _batch_numbers(over: Over, names: tuple[tuple[str, ...], ...], data: Binned) -> tuple[int, ...]:
    """Find the data's batch axes among those of p0."""
    titles = [axis.title for axis in data.batch_axes]
    try:
        return axis_numbers(titles if over is None else over, names)
    except InputError as error:
        raise InputError(f"The batch axes of the data are not found in p0: {error}") from None


def _check_dimensions(theirs: int, ours: int) -> None:
    if theirs != ours:
        raise InputError(
            f"p0 is a histogram in {theirs} dimensions, but the data are tested in {ours}. "
            "Project one of them, or batch with over."
        )
