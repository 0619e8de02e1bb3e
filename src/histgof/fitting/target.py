"""What is fitted: the bins in range, and the cost that suits them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof._util.arrays import ROUNDING, Bools, Floats
from histgof.adapters import to_binned
from histgof.adapters.histograms.efficiency import passed_and_total
from histgof.binned import Binned, locate
from histgof.errors import InputError
from histgof.fitting import objectives
from histgof.fitting.objectives import Objective
from histgof.fitting.region import Region, edges_of
from histgof.inference import arguments
from histgof.stats.core.sample import Sample
from histgof.stats.core.units import common_weight

HISTOGRAM_COSTS = {
    "baker-cousins": objectives.baker_cousins,
    "quasi-poisson": objectives.quasi_poisson,
    "neyman": objectives.neyman,
    "almeida": objectives.almeida,
    "almeida-binomial": objectives.almeida_binomial,
    "corr": objectives.corr,
    "corr0": objectives.corr,
}
EFFICIENCY_COSTS = ("binomial", "quasi-binomial", "almeida-binomial")
COSTS = ("auto", *dict.fromkeys([*HISTOGRAM_COSTS, *EFFICIENCY_COSTS]))
_FOR_COUNTS = ("baker-cousins", "almeida", "almeida-binomial", "binomial")


@dataclass(frozen=True)
class Target:
    """A histogram, or with `trials` an efficiency. The objective counts weights in `unit`."""

    data: Binned
    trials: Binned | None
    region: Region
    cost: str
    objective: Objective
    unit: float
    counts: bool
    total: float | None

    @property
    def sumw(self) -> Floats:
        """The contents of the fitted bins."""
        return self.data.sumw[self.region.inside]

    @property
    @np.errstate(all="ignore")
    def events(self) -> float:
        """The effective events in the fitted bins; for an efficiency, those that were tried."""
        data, inside = self.trials or self.data, self.region.inside
        return (data.sumw[inside].sum() / np.sqrt(data.sumw2[inside].sum())) ** 2  # type: ignore[no-any-return]

    def locate(self, where: Bools) -> str:
        """Name the first marked one of the fitted bins."""
        return _locate(where, self.region, self.data)


def read_target(h: Any, cost: Any, *, total: Any, limits: Any, flow: bool) -> Target:
    """Read the arguments that say what is fitted, and how."""
    if not isinstance(cost, str) or cost not in COSTS:
        raise InputError(f"cost is {cost!r}. Choose from: {', '.join(COSTS)}.")
    if (pair := passed_and_total(h)) is not None:
        if total is not None:
            raise InputError("h is a TEfficiency, which has its own total. Leave total out.")
        h, total = pair
    data = _single(h, "h", flow)
    if total is None or np.isscalar(total) or (isinstance(total, np.ndarray) and not total.ndim):
        given = None if total is None else float(arguments.expected_total(total, data)[0])
        return _histogram(data, cost, given, limits)
    return _efficiency(data, _single(total, "total", flow), cost, limits)


def _single(h: Any, name: str, flow: bool) -> Binned:
    data = to_binned(h, flow=flow)
    if data.batch_shape:
        raise InputError(
            f"{name} is a batch of shape {data.batch_shape}. Fit one histogram at a time; "
            "give the contents of a 2D histogram together with their edges."
        )
    return data


def _region(data: Binned, limits: Any, name: str) -> Region:
    if data.sumw.any() or data.sumw2.any():
        region = Region.of(data, limits)
        if data.sumw2[region.inside].any():
            return region
    raise InputError(f"{name} has no events in the bins to fit. Fill it, or widen range.")


def _histogram(data: Binned, cost: str, total: float | None, limits: Any) -> Target:
    region = _region(data, limits, "h")
    sumw, sumw2 = data.sumw[None, region.inside], data.sumw2[None, region.inside]
    s = Sample.of(sumw, sumw2, shape=region.shape)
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
            f"'{cost}' needs a positive sum of weights in every filled bin, and it is "
            f"{sumw[bad][0]:g} in {_locate(bad[0], region, data)}. Use cost='auto'."
        )
    if cost == "almeida-binomial":
        if total is not None:
            raise InputError(
                "'almeida-binomial' takes the histogram's own sum for the total. Leave total out, "
                "or give the histogram of all events to fit an efficiency."
            )
        total = float(sumw.sum())
    objective = HISTOGRAM_COSTS[cost](s)
    return Target(data, None, region, cost, objective, float(s.unit[0]), counts, total)


def _efficiency(data: Binned, trials: Binned, cost: str, limits: Any) -> Target:
    _require_same_bins(data, trials)
    # Either may be bare contents, which then lie on the other's axes.
    data, trials = (
        h if h.axes else Binned(h.sumw, h.sumw2, axes=data.axes or trials.axes)
        for h in (data, trials)
    )
    region = _region(trials, limits, "total")
    if not all(np.isfinite(edges).all() for edges in region.edges):
        raise InputError("An efficiency has no average over a flow bin. Leave flow out.")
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
        objective = objectives.quasi_binomial(passed, failed, region.shape)
    else:
        shift = 0.5 if cost == "almeida-binomial" else 0.0
        events = np.rint(passed[0] / weight), np.rint(failed[0] / weight)
        objective = objectives.binomial(*events, shift)
    return Target(data, trials, region, cost, objective, weight or 1.0, counts, None)


def passed_and_failed(data: Binned, trials: Binned, region: Region) -> tuple[Floats, Floats]:
    """W and V, stacked, of the events that passed and of those that did not."""
    passed, tried = (np.stack([h.sumw, h.sumw2])[:, region.inside] for h in (data, trials))
    failed = tried - passed
    return passed, np.where((failed < 0) & (failed >= -ROUNDING * tried), 0.0, failed)


def _require_counts(cost: str, counts: bool) -> None:
    if cost in _FOR_COUNTS and not counts:
        raise InputError(f"'{cost}' needs counts, and these events are weighted. Use cost='auto'.")


def _require_same_bins(data: Binned, trials: Binned) -> None:
    if data.shape != trials.shape:
        raise InputError(
            f"h has bins of shape {data.shape} but total {trials.shape}. For an efficiency give "
            "both the same bins; otherwise give total as one number."
        )
    if data.axes and trials.axes:
        for own, other in zip(edges_of(data), edges_of(trials), strict=True):
            slack = ROUNDING * np.abs(own[np.isfinite(own)]).max(initial=0)
            if (differ := ~np.isclose(own, other, rtol=0, atol=slack)).any():
                raise InputError(
                    f"h has an edge at {own[differ][0]:g} where total has {other[differ][0]:g}. "
                    "Give both the same bins."
                )


def _locate(where: Bools, region: Region, data: Binned) -> str:
    return locate(region.spread(where.astype(np.float64), 0.0) > 0, data.axes)
