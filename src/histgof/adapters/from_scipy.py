"""Bin probabilities of one-dimensional SciPy distributions, frozen or new-style.

Where an integer lies on a bin edge, rounding decides which bin it was filled into, and each library
rounds in its own way: with 100 bins from 0 to 100, boost-histogram puts 29 in bin 28, since
29 / 100 * 100 is 28.999999999999996. A histogram that has been through a file or a conversion does
not say which library filled it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.adapters.axes import as_read, edge_array, edges_by_row, in_range, without_flow
from histgof.adapters.quadrature import FLOOR
from histgof.binned import Axis
from histgof.errors import InputError, InputTypeError
from histgof.notes import Text

_TAIL_TERMS = 1000  # of a discrete distribution, summed where its cdf has run out of digits
_MOST_TURNS = 200  # around a circular axis, in each direction
_BINS_AT_ONCE = 2**15  # bounds the memory of SciPy's temporary arrays

_ON_EDGE, _PAST = 1e-9, 1e-6


def is_distribution(p0: object) -> bool:
    """Whether `p0` is a univariate distribution with SciPy's interface."""
    has_tail = hasattr(p0, "sf") or hasattr(p0, "ccdf")
    return has_tail and hasattr(p0, "cdf") and hasattr(p0, "support")


def is_plain_continuous(distribution: Any) -> bool:
    """Whether its bin probabilities follow from the edges alone, however those were filled."""
    return not _is_discrete(distribution) and _period(distribution) is None


@np.errstate(all="ignore")  # SciPy warns of the very underflows that are dealt with here
def bin_probabilities(distribution: Any, axis: Axis, contents: Floats) -> Floats:
    """The probability that filling puts a value in each bin, after any axes of the parameters.

    If all are vanishingly small they are scaled up together. `contents`, each row along this axis,
    settle only where rounding has put integers that lie on an edge.
    """
    if getattr(distribution, "numargs", 0):
        template = (
            "`p0` is scipy.stats.{name} without its parameters. "
            "Call it with them: {name}({shapes})."
        )
        raise InputTypeError(Text(template, name=distribution.name, shapes=distribution.shapes))
    start, end = np.broadcast_arrays(*distribution.support())
    if np.isnan([start, end]).any():
        raise InputError(
            Text("`p0` is a distribution with invalid parameters. Check their ranges.")
        )
    if not axis.ordered:
        return _of_categories(distribution, axis, start.ndim)

    def between(edges: Floats) -> Floats:
        if (period := _period(distribution)) is not None:
            edges = _within_one_period(edges, period)
        return _log_probabilities_in_blocks(distribution, edges, as_read(axis).closed, start, end)

    discrete = _is_discrete(distribution)
    if as_read(axis).circular:
        candidates = [_wrapped(between, axis, once=_period(distribution) is not None)]
        if discrete:
            candidates.append(_wrapped(lambda turn: between(edges_as_wrapped(turn, axis)), axis))
    else:
        candidates = [*map(between, edges_as_filled(axis) if discrete else [edges_by_row(axis)])]
    log_p = candidates[0]
    if len(candidates) > 1:
        likeliest = np.argmax([_log_likelihood(x, contents) for x in candidates], axis=0)
        for number, candidate in enumerate(candidates):
            log_p = np.where(likeliest[..., None] == number, candidate, log_p)
    peak, impossible = log_p.max(axis=-1, keepdims=True), log_p == -np.inf
    log_p -= np.where(np.isfinite(peak) & (peak < -100), peak, 0)
    return np.where(impossible, 0, np.maximum(np.exp(log_p), FLOOR))


def _log_likelihood(log_p: Floats, contents: Floats) -> Floats:
    log_p = np.maximum(log_p - np.logaddexp.reduce(log_p, axis=-1, keepdims=True), np.log(FLOOR))
    return np.asarray((np.maximum(contents, 0) * log_p).sum(-1))


def _period(distribution: Any) -> float | None:
    """The period of SciPy's von Mises distribution, whose cdf rises by 1 with every turn."""
    if getattr(getattr(distribution, "dist", None), "name", "") != "vonmises":
        return None
    scale = (
        distribution.args[2] if len(distribution.args) > 2 else distribution.kwds.get("scale", 1)
    )
    return 2 * np.pi * float(np.max(scale))


def _within_one_period(edges: Floats, period: float) -> Floats:
    """The edges clipped to the turn that angles lie in: about 0, from 0, or from the first edge."""
    low, high = edges[np.isfinite(edges)].min(), edges[np.isfinite(edges)].max()
    starts = np.array([-period / 2, 0, low])
    overlap = np.minimum(starts + period, high) - np.maximum(starts, low)
    start = starts[np.argmax(overlap >= overlap.max() - 1e-3 * period)]
    # An axis that ends at π but for rounding leaves nothing for its flow bins.
    ends = [
        near if abs(near - x) < 1e-6 * period else x
        for x, near in ((start, low), (start + period, high))
    ]
    return np.clip(edges, ends[0], ends[1])


def _wrapped(between: Callable[[Floats], Floats], axis: Axis, *, once: bool = False) -> Floats:
    """Log probabilities on a circular axis, which wraps every value into its range."""
    edges = edge_array(without_flow(axis))
    log_p = between(edges)
    for turn in range(1, 1 if once else _MOST_TURNS):
        shift, before = turn * (edges[-1] - edges[0]), log_p
        log_p = np.logaddexp(log_p, np.logaddexp(between(edges - shift), between(edges + shift)))
        if np.exp(log_p).sum(-1).min() > 0.5 and np.allclose(log_p, before, rtol=0, atol=1e-10):
            break
    flow = [(0, 0)] * (log_p.ndim - 1) + [(int(axis.underflow), int(axis.overflow))]
    return np.pad(log_p, flow, constant_values=-np.inf)


def _log_probabilities_in_blocks(
    distribution: Any, edges: Floats, closed: bool, start: Floats, end: Floats
) -> Floats:
    """The edges are those of every row, or one set of parameters meets the edges of each."""
    bins, falling = edges.shape[-1] - 1, bool((edges[..., -1] < edges[..., 0]).any())
    log_p = np.empty((*start.shape, *edges.shape[:-1], bins))
    step = max(_BINS_AT_ONCE // max(log_p.size // bins, 1), 4)
    for first in range(0, bins, step):
        block = edges.T[first : first + step + 1]
        block = block.reshape(*block.shape, *[1] * start.ndim)
        is_last = first + step >= bins
        of_block = _log_probabilities(distribution, block, closed and is_last, falling, start, end)
        log_p[..., first : first + step] = np.moveaxis(of_block, 0, -1)
    return log_p


def _is_discrete(distribution: Any) -> bool:
    # New-style distributions have both a pdf and a pmf.
    kinds = {base.__name__ for base in type(distribution).__mro__}
    return "DiscreteDistribution" in kinds or not hasattr(distribution, "pdf")


def _log_probabilities(
    distribution: Any, edges: Floats, closed: bool, falling: bool, start: Floats, end: Floats
) -> Floats:
    """Bins first, then the axes of the parameters."""
    lower, upper = np.minimum(edges[:-1], edges[1:]), np.maximum(edges[:-1], edges[1:])
    if discrete := _is_discrete(distribution):
        lower, upper = _cdf_intervals(distribution, lower, upper, closed, falling)
    # Where each bin ends at the start of the next, every edge is evaluated once.
    chained = not np.count_nonzero(upper[:-1] != lower[1:])
    points, bins = np.concatenate([lower, upper[-1:] if chained else upper]), len(lower)
    cdf = distribution.cdf(points)
    sf = (getattr(distribution, "sf", None) or distribution.ccdf)(points)
    below, above = cdf[-bins:], sf[:bins]
    left = below <= above
    tail = np.where(left, below, above)
    p = np.maximum(tail - np.where(left, cdf[:bins], sf[-bins:]), 0)
    log_p: Floats = np.log(p)

    reaches_support = upper >= start if discrete else upper > start
    possible = (lower < upper) & (lower < end) & reaches_support
    # A tail worked out as 1 - cdf is a whole multiple of 2^-53, and has few digits when small.
    coarse = (p < 1e-7) & (np.ldexp(tail, 53) % 1 == 0)
    lost = possible & (coarse | (p < 1e-7 * tail) | (p < FLOOR))
    if lost.any() and start.ndim == 0:
        lower, upper = lower[lost], upper[lost]
        if discrete:
            better = _log_sum(distribution, lower, upper, left[lost])
        else:
            better = _log_integral(distribution, np.fmax(lower, start), np.fmin(upper, end))
        log_p[lost] = np.where(np.isfinite(better), better, log_p[lost])
    # An endless tail is never exactly empty.
    endless = np.where(left, np.isinf(start), np.isinf(end)) | (start.ndim > 0)
    return np.where(possible & endless & (tail == 0) & (log_p == -np.inf), -1e300, log_p)


def _cdf_intervals(
    distribution: Any, lower: Floats, upper: Floats, closed: bool, falling: bool
) -> tuple[Floats, Floats]:
    """Turn bins into the intervals (a, b] that a discrete cdf measures.

    A bin includes the edge that comes first on its axis: the upper one, where edges fall.
    """
    nudge = 1e-9  # an edge meant as an integer may be off by rounding
    a, b = (lower + nudge, upper + nudge) if falling else (lower - nudge, upper - nudge)
    if closed and falling:
        a[-1] = lower[-1] - nudge
    elif closed:
        b[-1] = upper[-1] + nudge
    atoms = getattr(getattr(distribution, "dist", distribution), "xk", 0)
    if np.any(atoms % 1) or np.any(np.asarray(distribution.median()) % 1 > 0):
        return a, b
    if falling:
        return np.floor(a), np.floor(b)
    on_lattice = np.where(lower - nudge == lower, lower - 1, np.floor(a))
    return on_lattice, np.where(b == upper, upper - 1, np.floor(b))


def _log_integral(distribution: Any, lower: Floats, upper: Floats) -> Floats:
    from scipy.integrate import tanhsinh

    def log_density(x: Floats) -> Floats:
        return np.asarray(np.fmax(distribution.logpdf(x), -1e300))  # tanhsinh skips infinities

    integral = np.real(tanhsinh(log_density, lower, upper, log=True, maxlevel=6).integral)
    return np.where(integral > -1e299, integral, -np.inf)


def _log_sum(distribution: Any, lower: Floats, upper: Floats, left: Bools) -> Floats:
    """Sum the pmf over (lower, upper], from the end nearer the bulk; NaN if that falls short."""
    steps = np.arange(int(min(_TAIL_TERMS, (upper - lower).max())) + 1)[:, None]
    k = np.where(left, upper - steps, lower + 1 + steps)
    terms = np.where((k > lower) & (k <= upper), distribution.logpmf(k), -np.inf)
    total = np.logaddexp.reduce(terms, axis=0)
    return np.where(terms[-1] < total - 30, total, np.nan)


def _of_categories(distribution: Any, axis: Axis, parameter_axes: int) -> Floats:
    labels = (axis.labels or ())[in_range(axis)]
    try:
        values = [int({"False": "0", "True": "1"}.get(label, label)) for label in labels]
    except ValueError:
        values = []
    if not values or not _is_discrete(distribution):
        raise InputError(
            Text(
                "`p0` is a distribution, but the axis has categories. Only a discrete distribution "
                "fits, and only integer categories: "
                "give `p0` as a histogram or a yield for each label."
            )
        )
    log_p = np.moveaxis(distribution.logpmf(np.reshape(values, (-1, *[1] * parameter_axes))), 0, -1)
    p = np.zeros((*log_p.shape[:-1], len(axis)))
    p[..., in_range(axis)] = np.where(log_p == -np.inf, 0, np.maximum(np.exp(log_p), FLOOR))
    if axis.overflow:  # every value that has no category of its own
        p[..., -1] = np.maximum(1 - p.sum(axis=-1), 0)
    return p


def edges_as_filled(axis: Axis) -> list[Floats]:
    """The edges, and then each different way in which a library would have filled integers.

    In those, an edge is moved past an integer that went into the bin before it.
    """
    edges = edge_array(without_flow(axis))
    values, bins = np.rint(edges), len(edges) - 1
    on_integer = np.abs(edges - values) < _ON_EDGE
    low, high = np.where(on_integer, values, edges)[[0, -1]]
    span, direction = high - low, np.sign(high - low)
    bins_by_library = [
        as_read(axis).integer_bins,
        np.searchsorted(direction * edges, direction * values, side="right") - 1,  # NumPy
    ]
    if np.allclose(np.diff(edges), span / bins, rtol=1e-9, atol=0):
        width = span / bins
        guess = np.floor((values - low) / width)
        bins_by_library += [
            np.floor((values - low) / span * bins),  # boost-histogram
            np.floor(bins * (values - low) / span),  # older ROOT
            guess - (values < low + width * guess) + (low + width * (guess + 1) <= values),  # ROOT
        ]
    inner = np.arange(bins + 1)
    on_integer[[0, -1]] = False  # every library gets the ends right
    moved = (on_integer & (index < inner) for index in bins_by_library if index is not None)
    variants: dict[tuple[int, ...], Floats] = {(): edge_array(axis)}
    for went_back in moved:
        if (key := tuple(np.flatnonzero(went_back).tolist())) not in variants:
            variants[key] = edge_array(axis).copy()
            variants[key][in_range(axis).start + np.array(key)] += direction * _PAST
    return list(variants.values())


def edges_as_wrapped(turn: Floats, axis: Axis) -> Floats:
    """The edges of one turn around a circular axis, moved as boost-histogram wraps integers."""
    edges, values, bins = edge_array(without_flow(axis)), np.rint(turn), len(turn) - 1
    position = (values - edges[0]) / (edges[-1] - edges[0])
    went_back = np.floor((position - np.floor(position)) * bins) != np.arange(bins + 1) % bins
    on_integer = np.abs(turn - values) < _ON_EDGE
    return np.asarray(turn + np.sign(edges[-1] - edges[0]) * _PAST * (went_back & on_integer))
