"""`compare` for two profiles or two efficiencies, whose bins are each tested on their own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats, either, zeroed
from histgof.adapters.binning import SideNames, on_same_bins
from histgof.adapters.layout import AS_STORED, ReadingOptions, flat_mask, layout_of
from histgof.adapters.raw import ObjectKind, RawHistogram
from histgof.adapters.readers import kind_of, read_any
from histgof.adapters.samples import naming
from histgof.arguments import label_or
from histgof.binned import Binned
from histgof.errors import InputError, InputTypeError
from histgof.notes import Severity, Text
from histgof.result import Result
from histgof.result.building import ResultDraft, to_result
from histgof.stats.bin_by_bin import (
    EfficiencySums,
    ProfileSums,
    combine_pulls,
    efficiency_pulls,
    mean_pulls,
)
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.running import MASKED
from histgof.stats.shared_events import TOO_ALIKE, is_impossibly_small

_METHODS = {ObjectKind.PROFILE: "welch", ObjectKind.EFFICIENCY: "fisher"}
_QUANTITIES = {ObjectKind.PROFILE: "means", ObjectKind.EFFICIENCY: "efficiencies"}
_NOUNS = {
    ObjectKind.HISTOGRAM: "neither",
    ObjectKind.PROFILE: "a profile",
    ObjectKind.EFFICIENCY: "an efficiency",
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
    return kind_of(a) is not ObjectKind.HISTOGRAM or kind_of(b) is not ObjectKind.HISTOGRAM


@np.errstate(all="ignore")
def compare_bin_by_bin(
    a: Any,
    b: Any,
    reading: ReadingOptions = AS_STORED,
    *,
    method: str = "auto",
    label: str | None = None,
    **for_histograms: Any,
) -> Result:
    """Test for equal means, or equal efficiencies, in every bin. The options are `compare`'s."""
    kind = _common_kind(a, b)
    _refuse_options(kind, method, for_histograms)
    first, second = _read(a, "a", flow=reading.flow), _read(b, "b", flow=reading.flow)
    first, second = on_same_bins(first, second, SideNames("a", "b"))
    layout = layout_of(first, reading)
    sums = np.array([[*map(layout.arrange, side.sums)] for side in (first, second)])
    left_out = either(flat_mask(reading.mask, layout.axes, layout.shape))
    sums = zeroed(sums, left_out).reshape(2, 4, -1, layout.shape[-1])
    broken = np.asarray(~np.isfinite(sums).all((0, 1)))
    x, y = (measurement(kind, side) for side in zeroed(sums, broken))
    pulls = mean_pulls(x, y) if kind is ObjectKind.PROFILE else efficiency_pulls(x, y)  # type: ignore[arg-type]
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
    findings = [_NOT_FINITE.at(broken), _TOO_ALIKE.at(too_alike)]
    if data.mask is not None:
        findings.append(MASKED.at(data.mask.reshape(broken.shape)))
    draft = ResultDraft(
        outcome=outcome.noting(*findings),
        data=data,
        method=_METHODS[kind],
        hypothesis=_QUANTITIES[kind],
        usual=_usual_chi2(x.value - y.value, variance_a + variance_b),
        expected=y.value,
        expected_errors=np.sqrt(variance_b),
        label=label_or(label, second.name),
    )
    return to_result(draft, Result)


def measurement(kind: ObjectKind, sums: Floats) -> ProfileSums | EfficiencySums:
    """The means or the efficiencies that these four sums stand for."""
    return ProfileSums(*sums) if kind is ObjectKind.PROFILE else EfficiencySums(*sums)


def _common_kind(a: Any, b: Any) -> ObjectKind:
    if kind_of(a) is not kind_of(b):
        template = (
            "A profile can only be compared with a profile, and an efficiency with an efficiency, "
            "but `a` is {first} and `b` is {second}."
        )
        raise InputTypeError(Text(template, first=_NOUNS[kind_of(a)], second=_NOUNS[kind_of(b)]))
    return kind_of(a)


def _refuse_options(kind: ObjectKind, method: str, options: dict[str, Any]) -> None:
    given = [name for name, value in options.items() if value is not None and value is not False]
    if not isinstance(method, str) or method not in ("auto", _METHODS[kind]):
        given.insert(0, "method")
    if given:
        template = "`{option}` is for histograms, and {what} have their own test. Leave it out."
        raise InputError(Text(template, option=given[0], what=_QUANTITIES[kind]))


def _read(h: Any, name: str, *, flow: bool) -> RawHistogram:
    with naming(name):
        raw = read_any(h)
    return raw if flow else raw.without_flow()


def _squared_error(measured: ProfileSums | EfficiencySums) -> Floats:
    low, high = measured.interval
    return ((high - low) / 2) ** 2


def _usual_chi2(difference: Floats, variance: Floats) -> Outcome:
    """The χ² that the error bars of a plot suggest."""
    used: Bools = variance > 0
    ndf = used.sum(1).astype(float)
    statistic = np.where(ndf > 0, np.sum(difference**2 / variance, 1, where=used), np.nan)
    return Outcome.of_chi2(statistic, ndf, scale=np.ones_like(ndf), residuals=difference)
