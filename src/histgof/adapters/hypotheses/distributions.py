"""Bin probabilities of one-dimensional SciPy distributions, frozen or new-style."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.adapters.binning.axes import as_read, edge_array, in_range
from histgof.adapters.hypotheses.density import FLOOR
from histgof.binned import Axis
from histgof.errors import InputError, InputTypeError
from histgof.notes import Text

_TAIL_TERMS = 1000  # of a discrete distribution, summed where its cdf has run out of digits
_BINS_AT_ONCE = 2**15  # bounds the memory of SciPy's temporary arrays


def is_distribution(p0: object) -> bool:
    """Whether `p0` is a univariate distribution with SciPy's interface."""
    has_tail = hasattr(p0, "sf") or hasattr(p0, "ccdf")
    return has_tail and hasattr(p0, "cdf") and hasattr(p0, "support")


def bin_probabilities(distribution: Any, axis: Axis) -> Floats:
    """The probability of each bin, after any axes of the distribution's parameters.

    If all are vanishingly small they are scaled up together.
    """
    if getattr(distribution, "numargs", 0):
        template = (
            "`p0` is scipy.stats.{name} without its parameters. "
            "Call it with them: {name}({shapes})."
        )
        raise InputTypeError(Text(template, name=distribution.name, shapes=distribution.shapes))
    # SciPy warns of the very underflows that are dealt with here.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        start, end = np.broadcast_arrays(*distribution.support())
        if np.isnan([start, end]).any():
            raise InputError(
                Text("`p0` is a distribution with invalid parameters. Check their ranges.")
            )
        if not axis.ordered:
            return _of_categories(distribution, axis, start.ndim)
        edges, bins = edge_array(axis), len(axis)
        log_p = np.empty((*start.shape, bins))
        step = max(_BINS_AT_ONCE // max(start.size, 1), 4)
        for first in range(0, bins, step):
            closed = as_read(axis).closed and first + step >= bins
            block = edges[first : first + step + 1].reshape(-1, *[1] * start.ndim)
            found = _log_probabilities(
                distribution, block, closed, edges[-1] < edges[0], start, end
            )
            log_p[..., first : first + step] = np.moveaxis(found, 0, -1)
        peak = log_p.max(axis=-1, keepdims=True)
        impossible = log_p == -np.inf
        log_p -= np.where(np.isfinite(peak) & (peak < -100), peak, 0)
        p = np.maximum(np.exp(log_p, out=log_p), FLOOR, out=log_p)
        p[impossible] = 0
        return p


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
