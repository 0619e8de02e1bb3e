"""The fields of a result as the arrays and lines that display/ draws."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from histgof._util.arrays import Floats, no_count
from histgof.binned import Binned
from histgof.display.figure import MORE_COLOURS
from histgof.display.panels import Panels
from histgof.display.plot_axis import LARGEST_DRAWN, PlotAxis
from histgof.display.pull_map import PullMap, pull_maps
from histgof.display.spectrum import MarkedWindow, Series, Spectrum
from histgof.display.text import format_sigmas, state_pvalue
from histgof.errors import InputError
from histgof.result.fields import FitFields, ModelFields, ResultFields, is_comparison
from histgof.result.sentences import (
    NO_CHI2,
    QUANTITIES,
    channels,
    chi2_per_ndf,
    distinct_names,
    notable_window,
    window_place,
)

_MOST_RATIOS = 200  # bins: more points hide each other, while pulls still show the worst


@dataclass(frozen=True, kw_only=True)
class PlotOptions:
    """The arguments of `Result.plot` that say how to show a 1D histogram."""

    log: bool | None
    density: bool
    panel: str | None


def panels_of(result: ResultFields, spectrum: Spectrum, options: PlotOptions) -> Panels:
    """The spectrum as the options ask for it."""
    if options.density and not spectrum.is_sum:
        quantity = spectrum.quantity.lower()
        raise InputError(f"density is for sums of weights. Leave it out for the {quantity}.")
    is_fit = isinstance(result, FitFields)
    ratio = "Data / fit" if is_fit else "Data / pred."
    if is_comparison(result) and not result.samples:
        ratio = "Ratio"
    if options.panel == "pull" or (not options.panel and (is_fit or not _suits_ratio(spectrum))):
        ratio = ""
    return Panels(spectrum=spectrum, log=options.log, density=options.density, ratio=ratio)


def _suits_ratio(spectrum: Spectrum) -> bool:
    """Data over simulation is the custom, but says little where few events are expected."""
    expected = spectrum.expected
    simulated = spectrum.is_sum and (spectrum.samples or expected.bars.any())
    sparse = (expected.values > 0) & (expected.values < spectrum.observed.bars[1])
    return bool(simulated and sparse.size <= _MOST_RATIOS and sparse.mean() < 0.25)


def maps_of(result: ResultFields, channel: str, most: int) -> list[PullMap]:
    """The pulls of a result in two or three dimensions, in at most so many maps."""
    contents = channels(result)[channel]
    pulls = _drawable_pulls(contents.residuals)
    return pull_maps(_placed_axes(contents.data), pulls, mark_of(result, channel), most)


def _placed_axes(data: Binned) -> list[PlotAxis]:
    """Where the bins go in a picture."""
    return [PlotAxis.of(axis) for axis in data.axes] or [PlotAxis.numbered(data.shape[0])]


def spectrum_of(result: ResultFields, channel: str = "") -> Spectrum:
    """What there is to draw of a result in one dimension."""
    contents = channels(result)[channel]
    data, errors = contents.data, contents.expected_errors
    heights = data.sumw, np.sqrt(data.sumw2), contents.expected, 0 if errors is None else errors
    if any(np.any(np.abs(height) > LARGEST_DRAWN) for height in heights):
        raise InputError(
            f"This result has values beyond {LARGEST_DRAWN:g}, which cannot be drawn. "
            "Scale the weights down, or look at result.residuals."
        )
    first, second = _legend_names(result, data)
    if quantity := QUANTITIES.get(result.hypothesis):
        missing = (data.sumw == 0) & (data.sumw2 == 0) & np.isnan(contents.residuals)
        observed = Series.with_errors(first, np.where(missing, np.nan, data.sumw), heights[1])
    else:
        observed = observed_contents(data, first)
    return Spectrum(
        x=_placed_axes(data)[0],
        observed=observed,
        expected=Series.with_errors(second, contents.expected, errors),
        pulls=_drawable_pulls(contents.residuals),
        samples=_stack(result, channel),
        masked=data.mask,
        mark=mark_of(result, channel),
        quantity=(
            quantity or ("events" if _holds_counts(data) else "weighted events")
        ).capitalize(),
        is_sum=not quantity,
    )


def _stack(result: ResultFields, channel: str) -> dict[str, Floats]:
    """The same samples in every channel, so that each keeps its colour; the smallest added up."""
    shares: dict[str, float] = {}
    for contents in channels(result).values():
        sizes = {name: np.nansum(np.abs(x)) for name, x in contents.samples.items()}
        total = sum(sizes.values()) or 1.0
        shares |= {name: max(shares.get(name, 0), size / total) for name, size in sizes.items()}
    own = channels(result)[channel]
    stack = {name: own.samples.get(name, np.zeros(own.data.shape)) for name in shares}
    if len(stack) <= len(MORE_COLOURS):
        return stack
    small = sorted(shares, key=shares.__getitem__, reverse=True)[len(MORE_COLOURS) - 1 :]
    others = np.sum([stack.pop(name) for name in small], axis=0)
    return {f"{len(small)} others": others} | stack


def observed_contents(data: Binned, name: str) -> Series:
    """Counts with Poisson intervals, and sums of weights with the square root of V."""
    if _holds_counts(data):
        return Series.of_counts(name, data.sumw)
    return Series.with_errors(name, data.sumw, np.sqrt(data.sumw2))


def _drawable_pulls(residuals: Floats) -> Floats:
    """The residuals, with those that would overflow a plot as infinite."""
    return np.where(np.abs(residuals) > LARGEST_DRAWN, np.copysign(np.inf, residuals), residuals)


def mark_of(result: ResultFields, channel: str = "") -> MarkedWindow | None:
    """The window, if it is worth pointing out and lies in this channel."""
    if (window := notable_window(result)) is None:
        return None
    name, bins = window_place(result, window)
    higher, lower = (
        ("Higher", "Lower") if result.hypothesis in QUANTITIES else ("Excess", "Deficit")
    )
    what = higher if window.observed > window.expected else lower
    if window.log10_global_pvalue > -np.inf:
        what += f", {format_sigmas(window.log10_global_pvalue)} global"
    return MarkedWindow(tuple(bins), what) if name == channel else None


def caption_of(result: ResultFields) -> list[str]:
    """The p-value and the test that gave it, in lines for a plot."""
    if result.status == "untestable":
        return ["Untestable: no p-value"]
    pvalue = re.sub(r"(\S+)e-0?(\d+)", _as_power, state_pvalue(result.log10_pvalue))
    if result.method in NO_CHI2:
        test = NO_CHI2[result.method]
    elif isinstance(result, ModelFields):
        test = f"Saturated {chi2_per_ndf(result)}"
    else:
        test = chi2_per_ndf(result) + f" ({result.method})" * (result.method != "auto")
    lines = [pvalue + ", doubtful" * (result.status == "doubtful"), test]
    # A stack that was scaled must not pass for an absolute prediction.
    if result.samples and not isinstance(result, FitFields | ModelFields):
        if scale := _scale(result):
            lines.append(f"Samples{scale}")
        elif result.hypothesis == "shape":
            lines.append("Samples scaled to the data")
    return lines


def _scale(result: ResultFields) -> str:
    """The factor on the second histogram of a comparison, unless it is 1."""
    ratio = result.estimates.get("ratio", 1.0)
    return f" × {ratio:.3g}" if np.isfinite(ratio) and abs(ratio - 1) > 5e-3 else ""


def _as_power(number: re.Match[str]) -> str:
    factor = "" if number[1] == "1" else f"{float(number[1]):.2g}×"
    return f"{factor}10$^{{-{number[2]}}}$"


def _holds_counts(data: Binned) -> bool:
    return np.allclose(data.sumw2, data.sumw, rtol=1e-5, atol=0) and not no_count(data.sumw).any()


def _legend_names(result: ResultFields, data: Binned) -> tuple[str, str]:
    if is_comparison(result) and not result.samples:
        first, second = distinct_names(result)
        return first or "First histogram", (second or "Second histogram") + _scale(result)
    first = data.name or ("Data" if _holds_counts(data) else "Observed")
    if isinstance(result, FitFields):
        return first, f"Fit of {result.label or result.model}"
    return first, result.label or "Expected"
