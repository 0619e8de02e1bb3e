"""What is fitted: the bins in range, and the cost that suits them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from histgof import arguments
from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.adapters.binning import SideNames, matched
from histgof.adapters.conversion import read_binned, read_source
from histgof.adapters.from_root import passed_and_total
from histgof.adapters.layout import AS_STORED, ReadingOptions
from histgof.adapters.samples import mask_like
from histgof.binned import Binned, locate
from histgof.errors import InputError
from histgof.fitting import objectives
from histgof.fitting.objectives import Objective, weight_scales
from histgof.fitting.region import FitRegion
from histgof.notes import Text
from histgof.stats.sample import Sample, common_weight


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
    if cost in ("corr", "corr0") and (bad := (sumw <= 0) & (sumw2 > 0)).any():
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
