"""What is fitted: the bins that `range` selects, their weight scales, and the cost for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from histgof import arguments
from histgof._util.arrays import ROUNDING, Bools, Floats, as_floats
from histgof.adapters.binning import SideNames, matched
from histgof.adapters.conversion import read_binned, read_source
from histgof.adapters.from_root import passed_and_total
from histgof.adapters.layout import AS_STORED, ReadingOptions
from histgof.adapters.samples import mask_like
from histgof.binned import Binned, locate
from histgof.errors import InputError
from histgof.fitting import objectives
from histgof.fitting.objectives import Objective
from histgof.notes import Text
from histgof.stats.sample import Sample, common_weight, not_positive

FILLED = "filled"
_MOST_NAMED = 4

# Windows are tried that hold this many effective events.
_WINDOW_EVENTS = (400, 100, 25, 6)
# Narrower windows are noisier, and must promise this much more information to be chosen.
_GAIN = 1.1


@dataclass(frozen=True)
class FitRegion:
    """The bins to fit, and the smallest grid that holds them.

    `edges` are those of the grid along each axis. `inside` marks the fitted bins among all of the
    histogram's, and `kept` among those of the grid. Both are flat.
    """

    edges: tuple[Floats, ...]
    inside: Bools
    kept: Bools

    @classmethod
    def of(cls, data: Binned, range: Any) -> FitRegion:
        """The bins in `range` that are not masked."""
        edges = edges_of(data)
        if range is None:
            chosen = [np.ones(len(e) - 1, dtype=bool) for e in edges]
        elif isinstance(range, str):
            chosen = _first_to_last_filled(data, range)
        else:
            chosen = [_centred_in(e, ranges) for e, ranges in _by_axis(edges, range)]
        inside = reduce(np.logical_and.outer, chosen)
        if data.mask is not None:
            inside = inside & ~data.mask.reshape(data.shape)
        if not inside.any():
            raise InputError(Text("Every bin in `range` is masked. Widen it, or mask fewer."))
        box = tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(inside))
        own = tuple(e[part.start : part.stop + 1] for e, part in zip(edges, box, strict=True))
        return cls(own, inside.ravel(), inside[box].ravel())

    @property
    def shape(self) -> tuple[int, ...]:
        """How many bins the grid has along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @cached_property
    def volumes(self) -> Floats:
        """The width, area or volume of each fitted bin."""
        return reduce(np.multiply.outer, map(np.diff, self.edges)).ravel()[self.kept]

    def spread(self, values: Floats, outside: float) -> Floats:
        """One value for each bin of the histogram, from `values` for the fitted ones."""
        whole = np.full(self.inside.shape, outside)
        whole[self.inside] = values
        return whole

    def on_grid(self, values: Floats) -> Floats:
        """The `values` of the fitted bins in the shape of the grid, with 0 in its gaps."""
        grid = np.zeros(self.kept.shape)
        grid[self.kept] = values
        return grid.reshape(self.shape)

    def __str__(self) -> str:
        if len(self.edges) > 1:
            return " x ".join(f"[{edges[0]:g}, {edges[-1]:g}]" for edges in self.edges)
        ends = self.edges[0][np.diff(self.kept, prepend=False, append=False)].reshape(-1, 2)
        if len(ends) > _MOST_NAMED:
            return f"{len(ends)} parts of [{ends[0, 0]:g}, {ends[-1, 1]:g}]"
        return " and ".join(f"[{low:g}, {high:g}]" for low, high in ends)


def edges_of(data: Binned) -> list[Floats]:
    """The edges along each axis. Bins without edges are centred on their indices."""
    if not data.axes:
        return [np.arange(-0.5, data.shape[0], dtype=np.float64)]
    for number, axis in enumerate(data.axes):
        if axis.edges is None or not (np.diff(axis.edges) > 0).all():
            raise InputError(
                f"Axis {number} of h has no increasing edges, so no curve can be fitted along it. "
                "Fit a slice or a projection without that axis."
            )
    return [np.array(axis.edges, dtype=np.float64) for axis in data.axes]


def _first_to_last_filled(data: Binned, word: str) -> list[Bools]:
    if word != FILLED:
        raise InputError(f"range is {word!r}. Give (low, high), a pair for each axis, or 'filled'.")
    filled = np.nonzero(((data.sumw != 0) | (data.sumw2 > 0)).reshape(data.shape))
    spans = (np.arange(at.min(), at.max() + 1) for at in filled)
    return [np.isin(np.arange(size), span) for size, span in zip(data.shape, spans, strict=True)]


def _by_axis(edges: list[Floats], range: Any) -> list[tuple[Floats, Any]]:
    pairs = list(range) if np.iterable(range) else []
    if len(edges) == 1 and len(pairs) != 1:
        pairs = [range]
    if len(pairs) != len(edges):
        raise InputError(f"range is {range!r}. Give (low, high) for each of {len(edges)} axes.")
    return list(zip(edges, pairs, strict=True))


def _centred_in(edges: Floats, pair: Any) -> Bools:
    """The bins whose centres lie within one (low, high), or within any of a list of them."""
    if np.iterable(pair) and (pair := list(pair)) and all(map(_is_pair, pair)):
        return np.asarray(np.any([_centred_in(edges, each) for each in pair], axis=0))
    low, high = interval(pair, "range")
    centres = (edges[:-1] + edges[1:]) / 2
    kept = (centres >= low) & (centres <= high)
    if not kept.any():
        raise InputError(
            Text(
                "`range` runs from {low:g} to {high:g}, which holds the centre of no bin. "
                "The axis runs from {first:g} to {last:g}.",
                low=low,
                high=high,
                first=edges[0],
                last=edges[-1],
            )
        )
    return kept


def _is_pair(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def interval(pair: Any, name: str) -> tuple[float, float]:
    """A (low, high) argument, in which None leaves an end, or both, open."""
    ends = [None, None] if pair is None else list(pair) if np.iterable(pair) else []
    if len(ends) == 2 and not any(np.iterable(end) for end in ends):
        low = -np.inf if ends[0] is None else float(as_floats(ends[0], name))
        high = np.inf if ends[1] is None else float(as_floats(ends[1], name))
        if low < high:
            return low, high
    raise InputError(f"{name} is {pair!r}. Give (low, high) with low < high; None is an open end.")


def _corr(s: Sample, region: FitRegion) -> Objective:
    # An empty bin takes its r from its neighbours, so r is found on the grid.
    sumw, sumw2 = (region.on_grid(x[0]).reshape(1, -1) for x in (s.sumw, s.sumw2))
    on_grid = replace(
        s, sumw=sumw, sumw2=sumw2, shape=region.shape, ordered=(True,) * len(region.shape)
    )
    return objectives.corr(s.sumw[0], on_grid.r[0, region.kept])


HISTOGRAM_COSTS: dict[str, Callable[[Sample, FitRegion], Objective]] = {
    "baker-cousins": lambda s, _: objectives.baker_cousins(s.sumw[0]),
    "quasi-poisson": lambda s, region: objectives.quasi_poisson(
        s.sumw[0], s.sumw2[0], weight_scales(s.sumw[0], s.sumw2[0], region)
    ),
    "neyman": lambda s, _: objectives.neyman(s.sumw[0], s.sumw2[0]),
    "almeida": lambda s, _: objectives.almeida(s.sumw[0]),
    "almeida-binomial": lambda s, _: objectives.almeida_binomial(s.sumw[0]),
    "corr": _corr,
    "corr0": _corr,
}

EFFICIENCY_COSTS = ("binomial", "quasi-binomial", "almeida-binomial")

COSTS = ("auto", *dict.fromkeys([*HISTOGRAM_COSTS, *EFFICIENCY_COSTS]))

_FOR_COUNTS = ("baker-cousins", "almeida", "almeida-binomial", "binomial")


@dataclass(frozen=True, kw_only=True)
class FitTarget:
    """What is fitted: the histogram `data` or, with `trials`, the efficiency data / trials.

    Attributes
    ----------
    cost, objective
        The name of the cost, with "auto" resolved, and its formula.
    unit, is_unweighted
        The weight that the objective counts as 1, and whether every event has that weight.
    total
        The sum of weights that the model is scaled to, unless that is fitted.
    """

    data: Binned
    trials: Binned | None
    region: FitRegion
    cost: str
    objective: Objective
    unit: float
    is_unweighted: bool
    total: float | None

    @property
    def sumw(self) -> Floats:
        """The contents of the fitted bins."""
        return self.data.sumw[self.region.inside]

    @property
    @np.errstate(all="ignore")
    def events(self) -> float:
        """The effective events (ΣW)²/ΣV in the fitted bins, of all trials for an efficiency."""
        data, inside = self.trials or self.data, self.region.inside
        return float((data.sumw[inside].sum() / np.sqrt(data.sumw2[inside].sum())) ** 2)

    def locate(self, where: Bools) -> str:
        """The name of the first fitted bin that `where` marks."""
        return _locate(where, self.region, self.data)


def read_target(
    h: Any, reading: ReadingOptions = AS_STORED, *, cost: Any, total: Any, range: Any
) -> FitTarget:
    """Read the arguments that say what is fitted, and how."""
    if not isinstance(cost, str) or cost not in COSTS:
        raise InputError(f"cost is {cost!r}. Choose from: {', '.join(COSTS)}.")
    if (pair := passed_and_total(h)) is not None:
        if total is not None:
            raise InputError(Text("A TEfficiency has its own total. Leave `total` out."))
        h, total = pair
    data = _single(read_binned(h, reading), "h")
    if total is None or np.isscalar(total) or (isinstance(total, np.ndarray) and not total.ndim):
        given = None if total is None else float(arguments.expected_total(total, data)[0])
        return _histogram(data, cost, given, range)
    source = read_source(total, flow=reading.flow)
    # The mask describes the bins of `h`, whose axes may be in another order.
    trials = read_binned(source, replace(reading, mask=mask_like(data, source, reading)))
    return _efficiency(data, _single(trials, "total"), cost, range)


def _single(data: Binned, name: str) -> Binned:
    if data.batch_shape:
        raise InputError(
            f"{name} is a batch of shape {data.batch_shape}. Fit one histogram at a time; "
            "give the contents of a 2D histogram together with their edges."
        )
    return data


def _region(data: Binned, range: Any, name: str) -> FitRegion:
    if data.sumw.any() or data.sumw2.any():
        region = FitRegion.of(data, range)
        if data.sumw2[region.inside].any():
            return region
    raise InputError(
        Text(
            "There are no events in the bins of `{name}` to fit. Fill it, or widen `range`.",
            name=name,
        )
    )


def _histogram(data: Binned, cost: str, total: float | None, range: Any) -> FitTarget:
    region = _region(data, range, "h")
    sumw, sumw2 = data.sumw[None, region.inside], data.sumw2[None, region.inside]
    s = Sample.of(sumw, sumw2)
    counts = bool(s.is_unweighted[0])
    if cost == "auto":
        cost = "baker-cousins" if counts else "quasi-poisson"
    if cost not in HISTOGRAM_COSTS:
        raise InputError(f"'{cost}' fits efficiencies. Give the histogram of all events as total.")
    _require_counts(cost, counts)
    if sumw.sum() <= 0:
        raise InputError(
            f"The weights in the bins to fit sum to {sumw.sum():g}, and a model expects more than "
            "0. Fit a range that is positive overall, or change the sign of the histogram."
        )
    if cost != "neyman" and (exact := (sumw != 0) & (sumw2 == 0)).any():
        raise InputError(
            f"There is content with no variance in {_locate(exact[0], region, data)}, which no "
            "filling with events gives. Fit the histogram that has the sums of squared weights."
        )
    if cost in ("corr", "corr0") and (bad := not_positive(sumw, sumw2)).any():
        raise InputError(
            Text(
                "'{cost}' needs a positive sum of weights in every filled bin, and it is "
                "{content:g} in {place}. Use `cost='auto'`.",
                cost=cost,
                content=sumw[bad][0],
                place=_locate(bad[0], region, data),
            )
        )
    if cost == "almeida-binomial":
        if total is not None:
            raise InputError(
                Text(
                    "'almeida-binomial' takes the histogram's own sum for the total. Leave `total` "
                    "out, or give the histogram of all events to fit an efficiency."
                )
            )
        total = float(sumw.sum())
    return FitTarget(
        data=data,
        trials=None,
        region=region,
        cost=cost,
        objective=HISTOGRAM_COSTS[cost](s, region),
        unit=float(s.unit[0]),
        is_unweighted=counts,
        total=total,
    )


def _efficiency(data: Binned, trials: Binned, cost: str, range: Any) -> FitTarget:
    data, trials = matched(data, trials, SideNames("h", "total"))
    data = replace(data, notes=tuple(dict.fromkeys(data.notes + trials.notes)))
    region = _region(trials, range, "total")
    if not all(np.isfinite(edges).all() for edges in region.edges):
        raise InputError(Text("An efficiency has no average over a flow bin. Leave `flow` out."))
    passed, failed = passed_and_failed(data, trials, region)
    if (bad := np.asarray((np.minimum(passed, failed) < 0).any(0))).any():
        raise InputError(
            f"h has {passed[0][bad][0]:g} of the {(passed + failed)[0][bad][0]:g} that total has "
            f"in {_locate(bad, region, data)}, or more squared weights. h must hold some of the "
            "events of total, with the same weights. With negative weights, use wider bins."
        )
    weight = float(common_weight(*np.concatenate([passed, failed], 1)[:, None])[0])
    counts = weight > 0
    if cost == "auto":
        cost = "binomial" if counts else "quasi-binomial"
    if cost not in EFFICIENCY_COSTS:
        raise InputError(
            f"'{cost}' does not fit efficiencies. Choose from: auto, {', '.join(EFFICIENCY_COSTS)}."
        )
    _require_counts(cost, counts)
    if cost == "quasi-binomial":
        scales = weight_scales(passed[0] + failed[0], passed[1] + failed[1], region)
        objective = objectives.quasi_binomial(passed, failed, scales)
    else:
        poisson = objectives.baker_cousins if cost == "binomial" else objectives.almeida
        events = np.rint(passed[0] / weight), np.rint(failed[0] / weight)
        objective = objectives.binomial(*events, poisson)
    return FitTarget(
        data=data,
        trials=trials,
        region=region,
        cost=cost,
        objective=objective,
        unit=weight or 1.0,
        is_unweighted=counts,
        total=None,
    )


def passed_and_failed(data: Binned, trials: Binned, region: FitRegion) -> tuple[Floats, Floats]:
    """W and V, stacked, of the events that passed and of those that did not."""
    passed, tried = (np.stack([h.sumw, h.sumw2])[:, region.inside] for h in (data, trials))
    failed = tried - passed
    return passed, np.where((failed < 0) & (failed >= -ROUNDING * tried), 0.0, failed)


def _require_counts(cost: str, counts: bool) -> None:
    if cost in _FOR_COUNTS and not counts:
        template = "'{cost}' needs counts, and these events are weighted. Use `cost='auto'`."
        raise InputError(Text(template, cost=cost))


def _locate(where: Bools, region: FitRegion, data: Binned) -> str:
    return locate(region.spread(where.astype(np.float64), 0.0) > 0, data.axes)


def weight_scales(sumw: Floats, sumw2: Floats, region: FitRegion) -> Floats:
    """Estimate each bin's φ from the bins around it, but never from the bin itself.

    A bin's own V/W is correlated with its residual, and would bias a fit that weights the bin by
    it. An error in these estimates costs precision, but causes no bias.
    """
    best = overall = np.full(sumw.shape, sumw2.sum() / sumw.sum())
    windows = _windows(region.on_grid(sumw), region.on_grid(sumw2))
    windows = [(w[region.kept], v[region.kept]) for w, v in windows]
    for events in _WINDOW_EVENTS:
        scales = overall
        for w, v in reversed(windows):
            enough = (w > 0) & (v > 0) & (w * w >= events * v)
            scales = np.divide(v, w, out=scales.copy(), where=enough)
        if _information(sumw, sumw2, scales) > _GAIN * _information(sumw, sumw2, best):
            best = scales
    return best


def _windows(sumw: Floats, sumw2: Floats) -> list[tuple[Floats, Floats]]:
    """W and V of each bin's neighbours, in ever larger boxes."""
    reaches = np.unique(np.rint(1.5 ** np.arange(np.log(max(sumw.shape)) / np.log(1.5))))
    return [(_around(sumw, int(reach)), _around(sumw2, int(reach))) for reach in reaches]


def _around(grid: Floats, reach: int) -> Floats:
    """The sum over the bins within `reach` of each bin along every axis, without that bin."""
    around = np.zeros_like(grid)
    for axis in range(grid.ndim):
        lines = np.moveaxis(around + grid, axis, 0)
        sides = _before(lines, reach) + _before(lines[::-1], reach)[::-1]
        around = around + np.moveaxis(sides, 0, axis)
    return around.ravel()


def _before(values: Floats, reach: int) -> Floats:
    """The sum of the `reach` values before each, from runs that double in length.

    It only adds: differences of running sums would lose the far end of a steep spectrum.
    """
    sums, runs, covered = np.zeros_like(values), values.copy(), 0
    for length in (1 << bit for bit in range(reach.bit_length())):
        if reach & length:
            sums[covered + 1 :] += runs[: -covered - 1]
            covered += length
        runs[length:] = runs[length:] + runs[:-length]
    return sums


def _information(sumw: Floats, sumw2: Floats, scales: Floats) -> float:
    """The effective events of a fit that uses these scales. The true φ maximises it."""
    return float((2 * sumw / scales - sumw2 / scales**2).sum())
