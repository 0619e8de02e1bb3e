"""What a result means, in sentences: the answer, and what is wrong where.

These only describe what the test found. No p-value is computed here.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Axis
from histgof.display.places import Ranges, axis_name, edge_with_unit, place
from histgof.display.text import format_number, format_sigmas, format_statistic, state_pvalue
from histgof.result.fields import (
    FitFields,
    FittedChannel,
    ModelFields,
    ResultFields,
    Window,
    is_comparison,
)
from histgof.stats.corrections import rejects

TestedHistogram = ResultFields | FittedChannel  # both have data, expected and residuals

ALPHA = 0.05
QUANTITIES = {"means": "mean", "efficiencies": "efficiency"}  # by hypothesis, unless it is of sums
# The tests whose statistic is no χ², so that it has no degrees of freedom, with their full names.
NO_CHI2 = {"ks": "Kolmogorov-Smirnov", "ad": "Anderson-Darling", "window": "Window scan"}
_TENSION_BELOW = 3  # sigmas


def answer(result: ResultFields, alpha: float = ALPHA) -> str:
    """Whether one histogram agrees with its hypothesis, in a sentence."""
    first, second = names(result)
    if result.status == "untestable":
        return f"{kind(result)}: {first} could not be tested against {second}."
    if not rejects(result.log10_pvalue, alpha):
        verb = "is compatible with"
    else:
        verb = "is in tension with" if result.significance < _TENSION_BELOW else "disagrees with"
    respect = "its " * (result.hypothesis in QUANTITIES) + result.hypothesis
    pvalue = state_pvalue(result.log10_pvalue)
    return f"{kind(result)}: {first} {verb} {second} in {respect}, {pvalue}.{caveats(result)}"


def caveats(result: ResultFields) -> str:
    """What has to be said with the p-value of one histogram, each sentence after a space."""
    at_floor = bool(result.toys) and math.isclose(result.pvalue * ((result.toys or 0) + 1), 1)
    floor = " No toy was as extreme, so the true p-value may be far smaller." * at_floor
    return floor + " This p-value is doubtful: see the notes." * bool(result.status == "doubtful")


def kind(result: ResultFields) -> str:
    """What heads a result."""
    return "Comparison" if is_comparison(result) else "Goodness of fit"


def names(result: ResultFields) -> tuple[str, str]:
    """What was tested, and against what, for a sentence."""
    if is_comparison(result):
        first, second = distinct_names(result)
        return first or "the first histogram", second or "the second histogram"
    if isinstance(result, ModelFields):
        return result.data.name or "the data set", result.label or "the prediction"
    against = result.label or "the expectation"
    if isinstance(result, FitFields):
        against = f"the fit of {result.label or result.model}"
    return result.data.name or "the histogram", against


def distinct_names(result: ResultFields) -> tuple[str, str]:
    """The names of two compared histograms, which in two files are usually the same."""
    first, second = result.data.name, result.label
    return (f"{first} (first)", f"{second} (second)") if first == second != "" else (first, second)


def discrepancy(result: ResultFields) -> str:
    """What is most wrong with one histogram and where, in a sentence; "" if it has no p-value.

    There is no threshold: call it for a result that is rejected.
    """
    if result.status == "untestable":
        return ""
    leading, window = _leading_part(result), notable_window(result)
    local = _window(result, window) if window else _largest_pull(result)
    if leading in ("", "window") or result.log10_pvalue == -math.inf:
        return f"There is {local}." if local else ""
    if leading == "trend":
        overall = _trend(result)
    elif leading == "rate":
        overall = _rate(result)
    elif leading == "curvature":
        overall = "a broad curvature that the fit does not follow"
    elif leading == "fine":
        overall = "more scatter between neighbouring bins than the errors allow"
    else:
        overall = f"a disagreement that is spread over several bins: {chi2_per_ndf(result)}"
    sentence = f"There is {overall}, {format_sigmas(result.components[leading].log10_pvalue)}."
    return sentence + (f" What stands out most is {local}." if window else "")


def chi2_per_ndf(result: ResultFields) -> str:
    """As in "χ²/ndf = 35.2/19"."""
    return f"χ²/ndf = {format_statistic(result.statistic, 3)}/{format_number(result.ndf, 3)}"


def notable_window(result: ResultFields) -> Window | None:
    """The most discrepant range of bins, unless it is an everyday fluctuation."""
    window = result.window
    if window is None or result.status == "untestable":
        return None
    leading = _leading_part(result) if result.pvalue < ALPHA else ""
    if leading == "rate" and window.expected > np.nansum(result.expected) / 2:
        return None  # it would only say again that the total is off
    notable = "window" in (result.method, leading) or window.global_pvalue < ALPHA
    return window if notable else None


def _leading_part(result: ResultFields) -> str:
    """The part of a combined test that best explains its p-value, or "" if it has no parts."""
    pvalues = {name: part.log10_pvalue for name, part in result.components.items()}
    pvalues = {name: value for name, value in pvalues.items() if not math.isnan(value)}
    # Any large difference shows in unmerged bins. It is fine structure only if merging hides it.
    if pvalues.get("chi2", 0) < pvalues.get("fine", 0) / 2:
        pvalues.pop("fine", None)
    smallest = min(pvalues, key=pvalues.__getitem__, default="")
    # A peak raises the χ² too. If it makes most of that, its place says more.
    if smallest in ("chi2", "fine") and pvalues.get("window", 0) < pvalues[smallest] * 2 / 3:
        return "window"
    return smallest


def channels(result: ResultFields) -> Mapping[str, TestedHistogram]:
    """The histograms of a result by name. Only a model has more than the one called ""."""
    return result.channels if isinstance(result, ModelFields) else {"": result}


def window_place(result: ResultFields, window: Window) -> tuple[str, Ranges]:
    """The channel of a window, and its bins counted with the flow bins that were tested."""
    name = (result.window_channel or "") if isinstance(result, ModelFields) else ""
    axes, ranges = channels(result)[name].data.axes, []
    for axis, (start, stop), (low, high) in zip(axes, window.bins, window.edges, strict=False):
        if not axis.ordered:
            ranges.append((int(low), int(high)))
            continue
        first = 0 if low == -math.inf else start + axis.underflow
        ranges.append((first, len(axis) if high == math.inf else stop + axis.underflow))
    return name, ranges or window.bins


def _window(result: ResultFields, window: Window) -> str:
    what = _difference(result, *window_place(result, window), window.observed, window.expected)
    if window.log10_local_pvalue == -math.inf:
        return what
    return (
        f"{what}, {format_sigmas(window.log10_local_pvalue)} local, "
        f"{format_sigmas(window.log10_global_pvalue)} after the look-elsewhere effect"
    )


def _largest_pull(result: ResultFields) -> str:
    sizes = {
        name: np.nan_to_num(np.abs(contents.residuals), nan=-1, posinf=np.inf)
        for name, contents in channels(result).items()
    }
    name = max(sizes, key=lambda name: sizes[name].max())
    if sizes[name].max() <= 0:
        return ""
    contents, at = channels(result)[name], np.unravel_index(sizes[name].argmax(), sizes[name].shape)
    observed = contents.data.sumw.reshape(contents.data.shape)[at]
    bins = [(int(i), int(i) + 1) for i in at]
    what = _difference(result, name, bins, observed, contents.expected[at])
    pull = contents.residuals[at]
    return f"{what}, which is the largest pull ({pull:+.1f})" if np.isfinite(pull) else what


def _difference(
    result: ResultFields, channel: str, bins: Ranges, observed: float, expected: float
) -> str:
    data = channels(result)[channel].data
    where = place(data.axes, bins)
    if channel:
        where = f"in channel {channel}" + (f", {where}" if data.sumw.size > 1 else "")
    seen, wanted = _told_apart(observed, expected)
    if quantity := QUANTITIES.get(result.hypothesis):
        direction = "higher" if observed > expected else "lower"
        return f"a {direction} {quantity} {where}: {seen} against {wanted}"
    what = "an excess" if observed > expected else "a deficit"
    return f"{what} {where}: {seen} found, {wanted} expected"


def _told_apart(*values: float) -> list[str]:
    """Two numbers with enough digits to show their difference."""
    size, gap = max(map(abs, values)), abs(values[0] - values[1])
    needed = min(math.ceil(math.log10(size / gap)) + 1, 15) if 0 < gap < math.inf else 0
    return [format_number(value, max(3 if abs(value) >= 1 else 2, needed)) for value in values]


def _rate(result: ResultFields) -> str:
    observed, expected, _ = np.hstack(
        [_sums(x).reshape(3, -1) for x in channels(result).values()]
    ).sum(1)
    what = "an excess" if observed > expected else "a deficit"
    return "{} in the total: {} found, {} expected".format(what, *_told_apart(observed, expected))


def _trend(result: ResultFields) -> str:
    """The steepest slope of observed over expected, among all channels and ordered axes."""
    slopes = []
    for channel, contents in channels(result).items():
        axes, sums = contents.data.axes, _sums(contents)
        for i, bins in enumerate(contents.data.shape):
            if bins > 1 and (not axes or axes[i].ordered):
                projected = np.moveaxis(sums, i + 1, 1).reshape(3, bins, -1).sum(axis=2)
                sigmas, words = _slope(projected, axes[i] if axes else None)
                along = f" in {axis_name(axes, i)}" if axes else ""
                inside = f" in channel {channel}" if channel else ""
                slopes.append((sigmas, f"a trend{along}{inside}{words}"))
    return max(slopes, default=(0, "a trend"))[1]


def _sums(contents: TestedHistogram) -> Floats:
    """The observed and expected contents of the tested bins, and the variance between them."""
    data, errors = contents.data, contents.expected_errors
    with np.errstate(over="ignore"):
        variance = data.sumw2.reshape(data.shape) + (0.0 if errors is None else errors**2)
    sums = np.array([data.sumw.reshape(data.shape), contents.expected, variance])
    return np.where(np.isfinite(sums).all(axis=0), sums, 0.0)


@np.errstate(all="ignore")
def _slope(sums: Floats, axis: Axis | None) -> tuple[float, str]:
    """The first third of the expected events against the last: rough sigmas, and words."""
    cumulative = np.cumsum(np.abs(sums[1]))
    lower = min(int(np.sum(cumulative < cumulative[-1] / 3)) + 1, cumulative.size - 1)
    upper = int(np.clip(np.sum(cumulative <= cumulative[-1] * 2 / 3), lower, cumulative.size - 1))
    observed, expected, variance = np.array([sums[:, :lower].sum(1), sums[:, upper:].sum(1)]).T
    low, high = observed / expected
    sigmas = abs(high - low) / np.sqrt((variance / expected**2).sum())
    if not np.isfinite(sigmas):
        return 0.0, ""
    start, end = _told_apart(low, high)
    return sigmas, (
        f": the ratio of found to expected {'rises' if high > low else 'falls'} from {start} "
        f"below {edge_with_unit(axis, lower)} to {end} above {edge_with_unit(axis, upper)}"
    )
