"""`compare` for two profiles or two efficiencies, whose bins are each tested on their own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats, either, zeroed
from histgof.adapters.binning import SideNames
from histgof.adapters.layout import Over, axis_numbers, flat_mask, lay_out
from histgof.adapters.readers import Contents, Kind, kind_of, on_same_bins, read_contents
from histgof.adapters.samples import naming
from histgof.arguments import label_or, to_sample
from histgof.binned import Binned, truth
from histgof.errors import InputError, InputTypeError
from histgof.notes import Severity, Text
from histgof.result import Result
from histgof.result.building import chi2_figures, to_result
from histgof.result.fields import Heuristic
from histgof.stats.bin_by_bin import (
    EfficiencySums,
    ProfileSums,
    combine_pulls,
    efficiency_pulls,
    mean_pulls,
)
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.shared_events import TOO_ALIKE, is_impossibly_small

_METHODS = {Kind.PROFILE: "welch", Kind.EFFICIENCY: "fisher"}
_QUANTITIES = {Kind.PROFILE: "means", Kind.EFFICIENCY: "efficiencies"}
_NOUNS = {
    Kind.HISTOGRAM: "neither",
    Kind.PROFILE: "a profile",
    Kind.EFFICIENCY: "an efficiency",
}
_TOO_ALIKE = replace(
    TOO_ALIKE,
    text="The two sides agree far better than independent samples can, so they seem to share "
    "events, and the p-value is then too high.",
)
_NOT_FINITE = Finding(
    "bad-bins", Severity.DOUBT, "There is NaN or infinity in {bins}, which the test leaves out."
)


def is_tested_bin_by_bin(a: Any, b: Any) -> bool:
    """Whether either object is a profile or an efficiency."""
    return kind_of(a) is not Kind.HISTOGRAM or kind_of(b) is not Kind.HISTOGRAM


@np.errstate(all="ignore")
def compare_bin_by_bin(
    a: Any,
    b: Any,
    *,
    method: str = "auto",
    flow: bool = False,
    over: Over = None,
    mask: Any = None,
    label: str | None = None,
    **for_histograms: Any,
) -> Result:
    """Test for equal means, or equal efficiencies, in every bin. The options are `compare`'s."""
    kind, flow = _common_kind(a, b), truth(flow, "flow")
    _refuse_options(kind, method, for_histograms)
    first, second = _read(a, "a", flow=flow), _read(b, "b", flow=flow)
    name = second.name
    first, second = on_same_bins(first, second, SideNames("a", "b"))
    layout = lay_out(
        first.axes, axis_numbers(over, first.names or [()] * len(first.axes)), flow=flow
    )
    sums = np.array([[*map(layout.arrange, side.sums)] for side in (first, second)])
    left_out = either(flat_mask(mask, layout.axes, layout.shape))
    sums = zeroed(sums, left_out).reshape(2, 4, -1, layout.shape[-1])
    broken = np.asarray(~np.isfinite(sums).all((0, 1)))
    x, y = (measurement(kind, side) for side in zeroed(sums, broken))
    pulls = mean_pulls(x, y) if kind is Kind.PROFILE else efficiency_pulls(x, y)  # type: ignore[arg-type]
    shape = tuple(map(len, layout.axes))
    outcome = combine_pulls(pulls, x.value, y.value, np.fmax(x.entries, y.entries), shape)
    # Sparse bins agree well by the nature of their tests, so they say nothing of shared events.
    gaussian = x.is_gaussian & y.is_gaussian & ~np.isnan(pulls.values)
    too_alike = is_impossibly_small(np.sum(pulls.values**2, 1, where=gaussian), gaussian.sum(1))

    variance_a, variance_b = _squared_error(x), _squared_error(y)
    data = Binned(
        *(np.nan_to_num(z).reshape(layout.shape) for z in (x.value, variance_a)),
        axes=layout.axes,
        batch_axes=layout.batch_axes,
        name=first.name,
        mask=left_out,
    )
    usual = _usual_chi2(x.value - y.value, variance_a + variance_b)
    result = to_result(
        outcome.noting(_NOT_FINITE.at(broken), _TOO_ALIKE.at(too_alike)),
        replace(to_sample(data), unit=np.ones(len(broken))),
        data,
        method=_METHODS[kind],
        tests_rate=False,
        heuristic=Heuristic(**chi2_figures(usual, data), hypothesis=_QUANTITIES[kind]),
        expected=y.value,
        expected_errors=np.sqrt(variance_b),
        label=label_or(label, name),
    )
    return replace(result, hypothesis=_QUANTITIES[kind], n=None, n_source="")


def measurement(kind: Kind, sums: Floats) -> ProfileSums | EfficiencySums:
    """The means or the efficiencies that these four sums stand for."""
    return ProfileSums(*sums) if kind is Kind.PROFILE else EfficiencySums(*sums)


def _common_kind(a: Any, b: Any) -> Kind:
    if kind_of(a) is not kind_of(b):
        template = (
            "A profile can only be compared with a profile, and an efficiency with an efficiency, "
            "but `a` is {first} and `b` is {second}."
        )
        raise InputTypeError(Text(template, first=_NOUNS[kind_of(a)], second=_NOUNS[kind_of(b)]))
    return kind_of(a)


def _refuse_options(kind: Kind, method: str, options: dict[str, Any]) -> None:
    given = [name for name, value in options.items() if value is not None and value is not False]
    if not isinstance(method, str) or method not in ("auto", _METHODS[kind]):
        given.insert(0, "method")
    if given:
        template = "`{option}` is for histograms, and {what} have their own test. Leave it out."
        raise InputError(Text(template, option=given[0], what=_QUANTITIES[kind]))


def _read(h: Any, name: str, *, flow: bool) -> Contents:
    with naming(name):
        contents = read_contents(h)
    return contents if flow else contents.without_flow()


def _squared_error(measured: ProfileSums | EfficiencySums) -> Floats:
    low, high = measured.interval
    return ((high - low) / 2) ** 2


def _usual_chi2(difference: Floats, variance: Floats) -> Outcome:
    """The χ² that the error bars of a plot suggest."""
    used: Bools = variance > 0
    ndf = used.sum(1).astype(float)
    statistic = np.where(ndf > 0, np.sum(difference**2 / variance, 1, where=used), np.nan)
    return Outcome.of_chi2(statistic, ndf, scale=np.ones_like(ndf), residuals=difference)
