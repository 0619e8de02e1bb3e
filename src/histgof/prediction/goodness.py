"""Test data against a `Prediction`: fit it, calibrate with toys, and say what is worth knowing."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from histgof._util.arrays import Bools, Floats, Indices
from histgof._util.parallel import run_in_order, with_progress
from histgof._util.phrases import first_few
from histgof.adapters.contents import ROOT_ERRORS
from histgof.adapters.conversion import with_flow_advice_if
from histgof.adapters.layout import AS_STORED, ReadingOptions
from histgof.arguments import generator, number_of_toys, read_toys
from histgof.binned import Binned, ordering
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text, as_note
from histgof.prediction import Prediction
from histgof.prediction.description import ModelDescription
from histgof.prediction.fit import ModelFit, draft_of_fit
from histgof.prediction.likelihood import Likelihood
from histgof.prediction.observed import (
    MOST_EVENTS,
    end_to_end,
    read_channels,
    read_fixed,
    with_fixed,
)
from histgof.prediction.scan import ChannelShape, ResidualScan
from histgof.prediction.toys import (
    FIT_TIE,
    ModelToys,
    default_log_pvalues,
    toys_for_default,
    toys_in_the_tail,
)
from histgof.result.building import to_note, to_result, to_window
from histgof.result.result import ModelResult
from histgof.stats.geometry import lesser_side, window_mask
from histgof.stats.outcome import BestWindows, Finding, Outcome
from histgof.stats.running import MASKED
from histgof.stats.tails import chi2_logsf
from histgof.stats.toys import rank_among_toys

PREDICTION_METHODS = ("auto", "saturated", "window")

_LEAST_TOYS_TO_CALIBRATE = 50
_WITHOUT_MEANING = {
    "total": "The prediction gives the rate itself. List samples in `free` to test shapes alone.",
    "n": "The data are counts, so their number is known.",
    "over": "A category axis is tested as part of the histogram. Or give the prediction channels.",
    "ddof": "The prediction's own parameters are counted. List fitted samples in `free`.",
    "lost": "Give the lost events a bin in the data and in every sample.",
    "weights": "The data are counts, and the samples carry their own errors.",
}

_STRONG_PULL = 3.0
_BALANCED = 0.1  # the share of a window's excess that the rest of its channel may leave uncancelled
_VISIBLE_CHI2 = 0.1  # a sample whose loss would add less to the χ² cannot move the p-value

NOT_CONVERGED = Note(
    "not-converged",
    Severity.FAILURE,
    "The fit did not converge, and the parameters are only where it stopped. Check the start "
    "values and ranges of the free parameters, or hold some with `fixed`.",
)
BEYOND_ALL_TOYS = Note(
    "beyond-toys",
    Severity.REMARK,
    "No toy is as discrepant as the data, so the p-value is an upper limit. Give more `toys`, or "
    "use `method='auto'`, which reaches further.",
)
_REFUTED = Finding(
    "refuted",
    Severity.REMARK,
    "There are events in {bins}, where the prediction has nothing and no uncertainty, so it is "
    "refuted outright. If the samples are only too sparse there, merge bins.",
)
_DROPPED = Finding(
    "dropped-bins",
    Severity.DETAIL,
    "Nothing is expected or found in {bins}: not counted in the ndf.",
)
_NEGATIVE = Finding(
    "negative-prediction",
    Severity.REMARK,
    "The samples sum to less than zero in {bins}. The fit keeps the expectation at zero or above.",
)
_FRACTIONS = Finding(
    "fractional-counts",
    Severity.REMARK,
    "The data are no whole numbers in {bins}. They are taken as counts, as for Asimov data.",
)
_WEIGHTED = Finding(
    "weighted-data",
    Severity.DOUBT,
    "The data have smaller errors than counts in {bins}, yet are tested as counts. That suits "
    "Asimov data. For weighted events, `compare` them with the samples themselves. For contents "
    "per bin width, give `density=True`.",
)
_OVERLOOKED = Finding(
    "large-residual",
    Severity.DOUBT,
    "The p-value is large, but the residuals of {bins} are far beyond chance. "
    "`method='window'` looks for such local discrepancies.",
)


@dataclass(frozen=True)
class _ToyRunner:
    """How the user wants toys to be run."""

    count: int | None
    rng: np.random.Generator
    executor: Any
    progress: bool | None

    def run(self, toys: ModelToys, count: int) -> Floats:
        """A row for each toy whose fit converged."""
        tables = run_in_order(toys.jobs(count, self.rng), self.executor)
        jobs = -(-count // toys.job_size)
        table = np.vstack(list(with_progress(tables, "Fitting toys", jobs, show=self.progress)))
        return table[np.isfinite(table).all(axis=1)]


@dataclass
class _PvalueAndNotes:
    """What a method adds to the fit: a p-value, notes, and more fields of the result."""

    log_pvalue: float = math.nan
    notes: list[Note] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)
    parts: dict[str, Outcome] = field(default_factory=dict)


@np.errstate(all="ignore")
def gof_of_prediction(
    h: Any,
    prediction: Prediction,
    reading: ReadingOptions = AS_STORED,
    *,
    method: str = "auto",
    fixed: Mapping[str, float] | None = None,
    toys: int | None = None,
    rng: Any = None,
    executor: Any = None,
    progress: bool | None = None,
    label: str | None = None,
    unused: Mapping[str, Any] | None = None,
) -> ModelResult:
    """`gof` for a prediction. `unused` holds those of its arguments that cannot apply."""
    _check_arguments(method, toys, rng, {"n": reading.n, "over": reading.over, **(unused or {})})
    channels = read_channels(h, list(prediction._samples), reading)
    data = end_to_end(channels)
    fixed = read_fixed(fixed)
    model, model_notes = prediction._describe(channels, fixed)
    model = with_fixed(model, fixed)
    used = np.ones(data.sumw.size, dtype=bool) if data.mask is None else ~data.mask
    fit = ModelFit(Likelihood(model, used), data.sumw)
    if not (np.abs(fit.prefit.totals) <= MOST_EVENTS).all():
        raise InputError(
            f"The prediction exceeds {MOST_EVENTS:g} events in a bin. Check its units."
        )

    # The default repeats without a seed, yet different data do not share their toys' luck.
    if method != "saturated" and rng is None:
        rng = zlib.crc32(data.sumw.astype("<f4").tobytes())
    count = None if toys is None else number_of_toys(toys, "toys")
    simulation = _ToyRunner(count, generator(rng), executor, progress)
    if not fit.converged:
        answer = _PvalueAndNotes(notes=[NOT_CONVERGED])
    elif fit.ndf <= 0 and not (method == "saturated" and count):
        answer = _PvalueAndNotes(notes=[no_freedom(fit, model, Severity.FAILURE)])
    elif method == "saturated":
        answer = _saturated(fit, simulation)
        answer.notes += [no_freedom(fit, model, Severity.DOUBT)] * (fit.ndf <= 0)
    else:
        answer = _default(fit, simulation, method, channels)
    if fit.impossible.any():
        answer = replace(answer, log_pvalue=-math.inf, notes=[])

    notes = [*answer.notes, *_notes_on_fit(fit, data, answer.log_pvalue), *model_notes]
    notes += _empty_variations(model, fit)
    for name, channel in channels.items():
        # Data with the errors √W are what a prediction expects, even if they are Asimov data.
        own_notes = [x for x in map(as_note, channel.notes) if x.code != ROOT_ERRORS.code]
        notes += [x.about(f"Channel {name!r}") if name else x for x in own_notes]
    draft, own = draft_of_fit(fit, model, channels, data)
    draft = replace(
        draft,
        outcome=replace(
            draft.outcome, log_pvalue=np.array([answer.log_pvalue]), parts=answer.parts
        ),
        method=method,
        notes=with_flow_advice_if(
            lambda: not reading.density and prediction._has_flow_bins(), notes
        ),
        label=(prediction._label or prediction._sum()) if label is None else str(label),
    )
    return to_result(draft, ModelResult, **own, **answer.fields)


def _check_arguments(method: str, toys: int | None, rng: Any, unused: Mapping[str, Any]) -> None:
    if not isinstance(method, str) or method not in PREDICTION_METHODS:
        text = "`method` is {method!r}. For a prediction, choose from: {known}."
        raise InputError(Text(text, method=method, known=", ".join(PREDICTION_METHODS)))
    for name, value in unused.items():
        if value is not None and not (name == "ddof" and np.array_equal(value, 0)):
            raise InputError(Text(f"`{name}` cannot be used here. {_WITHOUT_MEANING[name]}"))
    if method == "saturated":
        read_toys(toys, rng)
    elif toys is not None and number_of_toys(toys, "toys") < _LEAST_TOYS_TO_CALIBRATE:
        raise InputError(
            Text(f"`toys` is {toys}, but this method needs {_LEAST_TOYS_TO_CALIBRATE} or more.")
        )


def _saturated(fit: ModelFit, simulation: _ToyRunner) -> _PvalueAndNotes:
    """The tail of χ², or else the share of frequentist toys that reach the statistic."""
    if simulation.count is None:
        return _PvalueAndNotes(float(chi2_logsf(fit.statistic, fit.ndf)), _notes_on_chi2_tail(fit))
    toys = ModelToys(fit.likelihood, fit.values, fit.point.profile, tolerance=1e-4)
    null = simulation.run(toys, simulation.count)[:, 0]
    rank = rank_among_toys(fit.statistic, [null], FIT_TIE)
    answer = _with_toys(rank.log_pvalue, null, simulation.count, least=0.0)
    if len(null) and null.max() < fit.statistic:
        answer.notes.append(BEYOND_ALL_TOYS)
    return answer


def _default(
    fit: ModelFit, simulation: _ToyRunner, method: str, channels: Mapping[str, Binned]
) -> _PvalueAndNotes:
    """The saturated statistic, a trend and a scan of windows, calibrated together on toys."""
    geometries = [ChannelShape(x.shape, ordering(x)) for x in channels.values()]
    scan = ResidualScan(geometries, fit.expected * fit.likelihood.used)
    count = simulation.count or toys_for_default(fit.likelihood.numbers_per_row)
    toys = ModelToys(fit.likelihood, fit.values, fit.point.profile, 0.02, scan, conditional=True)
    table = simulation.run(toys, count)
    trend, window, which = (x[0] for x in scan.scores(fit.point))
    if len(table) < _LEAST_TOYS_TO_CALIBRATE / 2 or not math.isfinite(trend + window):
        return _with_toys(math.nan, table[:, 0], count, least=0.0)

    observed = {"chi2": fit.statistic, "trend": float(trend), "window": float(window)}
    logs = default_log_pvalues(
        np.vstack([list(observed.values()), table]), len(scan.trends), scan.windows
    )
    answer = _with_toys(logs[method], table[:, 0], count, toys_in_the_tail(len(table)))
    if window:
        channel, start, stop, bins = scan.place(int(which))
        name = list(channels)[channel]
        start, stop, lesser = _lesser_side(fit, channel, channels[name], start, stop, bins)
        if (lesser != bins).any():
            bins, observed["window"] = lesser, -float(window)
        local = min(float(log_ndtr(-abs(window))), logs["window"])
        figures = fit.counts[bins].sum(), fit.expected_without(bins), local, logs["window"]
        best = BestWindows(start, stop, *(np.array([x]) for x in figures))
        answer.fields |= {"window": to_window(best, channels[name]), "window_channel": name}
    answer.parts = {
        name: Outcome.of_one(statistic, 0, logs[name])
        for name, statistic in observed.items()
        if name in logs and method in ("auto", name)
    }
    return answer


def _lesser_side(
    fit: ModelFit, channel: int, data: Binned, start: Indices, stop: Indices, bins: Bools
) -> tuple[Indices, Indices, Bools]:
    """The window, or the rest of its channel if a free total makes that the same discrepancy."""
    own, excess = fit.likelihood.bins[channel], (fit.counts - fit.expected) * fit.likelihood.used
    if abs(excess[own].sum()) > _BALANCED * abs(excess[bins].sum()):
        return start, stop, bins
    contents = (np.array([fit.counts, fit.expected]) * fit.likelihood.used)[:, None, own]
    start, stop, _ = lesser_side(contents, data.shape, ordering(data), start, stop)
    bins = np.zeros_like(bins)
    bins[own] = window_mask(data.shape, start, stop)[0]
    return start, stop, bins


def _with_toys(log_pvalue: float, null: Floats, count: int, least: float) -> _PvalueAndNotes:
    """An answer from `count` toys, of which no fewer than `least` decide its Monte Carlo error."""
    pvalue, failed = math.exp(log_pvalue), count - len(null)
    error = pvalue * math.sqrt((1 - pvalue) / max(pvalue * len(null), least, 1))
    fields = {"toys": count, "pvalue_error": error, "null_distribution": null}
    notes = _notes_on_toys(pvalue, error, failed, count)
    return _PvalueAndNotes(log_pvalue, notes, fields | {"failed_toys": failed})


def _notes_on_fit(fit: ModelFit, data: Binned, log_pvalue: float) -> list[Note]:
    """What is worth knowing of the bins and the parameters, whatever the method."""
    used, limits = fit.likelihood.used, fit.likelihood.parameters
    log_chance = log_ndtr(-np.sqrt(np.abs(fit.point.bin_terms[0]))) + math.log(2 * len(used))
    findings = {
        _REFUTED: fit.impossible,
        _OVERLOOKED: (log_chance < math.log(1e-6)) & (log_pvalue > math.log(0.01)),
        _WEIGHTED: data.sumw2 < 0.999 * data.sumw - 1e-6,
        _NEGATIVE: used & (fit.prefit.totals[0] < 0),
        _FRACTIONS: ~np.isclose(fit.counts, np.rint(fit.counts), rtol=1e-6, atol=1e-6),
        MASKED: ~used,
        _DROPPED: used & ~fit.counted,
    }
    notes = [to_note(x.at(where[None]), data) for x, where in findings.items() if where.any()]
    if not fit.converged:
        return notes

    pulls = np.where(limits.fixed, 0, limits.pulls(fit.values)[0])
    if strong := [i for i in np.argsort(-np.abs(pulls)) if abs(pulls[i]) > _STRONG_PULL]:
        pulled = first_few([f"{limits.names[i]} by {pulls[i]:+.1f}σ" for i in strong])
        notes.append(Note("strong-pull", Severity.REMARK, "The fit pulls {x}.", x=pulled))
    at_bound = ~limits.fixed & ((fit.values <= limits.lower) | (fit.values >= limits.upper))
    if at_bound.any():
        held = first_few(
            [f"{limits.names[i]} = {fit.values[i]:g}" for i in np.flatnonzero(at_bound)]
        )
        text = "The fit ends at the limit of a range: {held}."
        notes.append(Note("at-limit", Severity.REMARK, text, held=held))
    if fit.nearest_statistic > fit.statistic + 1e-3:
        text = (
            "The likelihood has several minima. A fit from the start values alone, as other "
            "programs make it, can stop at a statistic of {nearest:.3f}."
        )
        notes.append(Note("several-minima", Severity.REMARK, text, nearest=fit.nearest_statistic))
    return notes


def _empty_variations(model: ModelDescription, fit: ModelFit) -> list[Note]:
    """Name the variations that take a whole sample away, which mostly means a job that failed."""
    named: dict[Severity, list[str]] = {}
    for channel, bins in zip(model.channels, fit.likelihood.bins, strict=True):
        used, variance = fit.likelihood.used[bins], np.maximum(fit.expected[bins], 1)
        where = f" in channel {channel.name!r}" * bool(channel.name)
        for sample in (x for x in channel.templates if x.nominal[used].any() and not x.logarithmic):
            matters = (sample.nominal**2 / variance)[used].sum() > _VISIBLE_CHI2
            named.setdefault(Severity.DOUBT if matters else Severity.DETAIL, []).extend(
                f"{shift.parameter!r} {side} of {sample.name!r}{where}"
                for shift in sample.shifts
                for side, change in (("down", shift.down), ("up", shift.up))
                if not (sample.nominal + change)[used].any()
            )
    text = (
        "These variations are empty: {names}. The fit may then remove the whole sample at one "
        "sigma. Fill them, or give the nominal histogram for a side that does not vary."
    )
    return [
        Note("empty-variation", severity, text, names=first_few(names))
        for severity, names in named.items()
        if names
    ]


def no_freedom(fit: ModelFit, model: ModelDescription, severity: Severity) -> Note:
    """Say which free parameters, on which samples, have used up which channels' bins."""
    if not fit.counted.any():
        text = "No bin that is tested has any events or expects any."
        return Note("no-freedom", Severity.FAILURE, text)
    limits, scaled = fit.likelihood.parameters, dict[str, dict[str, None]]()
    free = {name for name, is_free in zip(limits.names, limits.free, strict=True) if is_free}
    for template in (template for channel in model.channels for template in channel.templates):
        for name in sorted(template.parameters() & free):
            scaled.setdefault(name, {})[template.name] = None
    channels, bins = [repr(x.name) for x in model.channels if x.name], int(fit.counted.sum())
    return Note(
        "no-freedom",
        severity,
        "No degree of freedom is left: {bins}{channels} can be matched by the free {parameters}. "
        "Hold one with `fixed`, or add bins.",
        bins=f"the {bins} bins" if bins > 1 else "the one bin",
        channels=f" of channel{'s' * (len(channels) > 1)} {first_few(channels)}"
        if channels
        else "",
        parameters=f"parameter{'s' * (len(scaled) > 1)} "
        + first_few(
            [f"{name} (on {first_few(list(samples))})" for name, samples in scaled.items()]
        ),
    )


def _notes_on_chi2_tail(fit: ModelFit) -> list[Note]:
    """Cochran's rule, for the events that a bin expects and for those that were simulated."""
    simulated = fit.expected**2 / np.maximum(fit.point.own_variances[0], 1e-300)
    events = np.minimum(fit.expected, simulated)[fit.counted]
    if (events >= 1).all() and np.mean(events < 5) <= 0.2:
        return []
    text = (
        "The χ² tail is only a rough guide, as {few} of {bins} bins have fewer than 5 expected or "
        "simulated events. Give `toys`, or use `method='auto'`."
    )
    few = int((events < 5).sum())
    return [Note("few-events", Severity.APPROXIMATION, text, few=few, bins=len(events))]


def _notes_on_toys(pvalue: float, error: float, failed: int, count: int) -> list[Note]:
    """Report the toys whose fit failed. They cast doubt if they could have changed the p-value."""
    if math.isnan(pvalue):
        text = "The fits of {failed} of {count} toys failed. Use `method='saturated'` without toys."
        return [Note("toys-failed", Severity.FAILURE, text, failed=failed, count=count)]
    if not failed:
        return []
    most = pvalue + (1 - pvalue) * failed / count
    matters = most - pvalue > max(2 * error, 0.005)
    return [
        Note(
            "toys-failed",
            Severity.DOUBT if matters else Severity.REMARK,
            "The fits of {failed} of {count} toys did not converge, and they are left out. Were "
            "they all more discrepant than the data, the p-value would be {most:.2g}.",
            failed=failed,
            count=count,
            most=most,
        )
    ]
