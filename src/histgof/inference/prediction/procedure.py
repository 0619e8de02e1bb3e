"""The steps of the test, from the user's arguments to the result."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from histgof._util.arrays import Floats
from histgof._util.executors import run_in_order
from histgof._util.progress import with_progress
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.inference.arguments import generator, number_of_toys, read_toys
from histgof.inference.inputs import ordering
from histgof.inference.prediction import remarks
from histgof.inference.prediction.fitted import fit_fields
from histgof.inference.prediction.inputs import (
    MOST_EVENTS,
    end_to_end,
    read_channels,
    read_fixed,
    with_fixed,
)
from histgof.inference.reporting import to_window
from histgof.notes import Note, Severity, Text, as_note
from histgof.prediction import Prediction
from histgof.result.fields import Component
from histgof.result.model import ModelResult
from histgof.stats.core.outcome import Windows
from histgof.stats.core.tails import chi2_logsf
from histgof.stats.likelihood.calibration import (
    default_log_pvalues,
    rank_pvalue,
    toys_for_default,
    toys_in_the_tail,
)
from histgof.stats.likelihood.fit import Fit
from histgof.stats.likelihood.likelihood import Likelihood
from histgof.stats.likelihood.parts import Geometry, Scan
from histgof.stats.likelihood.toys import Toys

PREDICTION_METHODS = ("auto", "saturated", "window")

_LN_10 = math.log(10)
_LEAST_TOYS_TO_CALIBRATE = 50
_WITHOUT_MEANING = {
    "total": "The prediction gives the rate itself. List samples in `free` to test shapes alone.",
    "n": "The data are counts, so their number is known.",
    "over": "A category axis is tested as part of the histogram. Or give the prediction channels.",
    "ddof": "The prediction's own parameters are counted. List fitted samples in `free`.",
    "lost": "Give the lost events a bin in the data and in every sample.",
    "weights": "The data are counts, and the samples carry their own errors.",
}


@dataclass(frozen=True)
class _Simulation:
    """How the user wants toys to be run."""

    count: int | None
    rng: np.random.Generator
    executor: Any
    progress: bool | None

    def run(self, toys: Toys, count: int) -> Floats:
        """A row for each toy whose fit converged."""
        tables = run_in_order(toys.jobs(count, self.rng), self.executor)
        jobs = -(-count // toys.job_size)
        table = np.vstack(list(with_progress(tables, "Fitting toys", jobs, show=self.progress)))
        return table[np.isfinite(table).all(axis=1)]


@dataclass
class _Answer:
    """What a method adds to the fit: a p-value, notes, and more fields of the result."""

    log_pvalue: float = math.nan
    notes: list[Note] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)


@np.errstate(all="ignore")
def gof_of_prediction(
    h: Any,
    prediction: Prediction,
    *,
    method: str = "auto",
    fixed: Mapping[str, float] | None = None,
    toys: int | None = None,
    rng: Any = None,
    executor: Any = None,
    progress: bool | None = None,
    flow: bool = False,
    density: bool = False,
    mask: Any = None,
    label: str | None = None,
    unused: Mapping[str, Any] | None = None,
) -> ModelResult:
    """`gof` for a prediction. `unused` holds those of its arguments that cannot apply."""
    _check_arguments(method, toys, rng, unused or {})
    channels = read_channels(h, list(prediction._samples), flow=flow, density=density, mask=mask)
    data = end_to_end(channels)
    fixed = read_fixed(fixed)
    model, model_notes = prediction._describe(channels, fixed)
    model = with_fixed(model, fixed)
    used = np.ones(data.sumw.size, dtype=bool) if data.mask is None else ~data.mask
    fit = Fit(Likelihood(model, used), data.sumw)
    if not (np.abs(fit.prefit.totals) <= MOST_EVENTS).all():
        raise InputError(
            f"The prediction exceeds {MOST_EVENTS:g} events in a bin. Check its units."
        )

    # The default repeats without a seed, yet different data do not share their toys' luck.
    if method != "saturated" and rng is None:
        rng = zlib.crc32(data.sumw.astype("<f4").tobytes())
    count = None if toys is None else number_of_toys(toys, "toys")
    simulation = _Simulation(count, generator(rng), executor, progress)
    if not fit.converged:
        answer = _Answer(notes=[remarks.NOT_CONVERGED])
    elif fit.ndf <= 0 and not (method == "saturated" and count):
        answer = _Answer(notes=[remarks.no_freedom(fit, model, Severity.FAILURE)])
    elif method == "saturated":
        answer = _saturated(fit, simulation)
        answer.notes += [remarks.no_freedom(fit, model, Severity.DOUBT)] * (fit.ndf <= 0)
    else:
        answer = _default(fit, simulation, method, channels)
    if fit.impossible.any():
        answer = _Answer(-math.inf, fields=answer.fields)

    notes = [*answer.notes, *remarks.on_fit(fit, data, answer.log_pvalue), *model_notes]
    for name, channel in channels.items():
        notes += [as_note(x).about(f"Channel {name!r}") if name else x for x in channel.notes]
    doubtful = any(as_note(note).severity.casts_doubt for note in notes)
    tested = not math.isnan(answer.log_pvalue)
    return ModelResult(
        pvalue=math.exp(answer.log_pvalue),
        log10_pvalue=answer.log_pvalue / _LN_10,
        method=method,
        hypothesis="shape and rate",
        status=("doubtful" if doubtful else "ok") if tested else "untestable",
        notes=tuple(notes),
        label=(prediction._label or prediction._sum()) if label is None else str(label),
        **fit_fields(fit, model, channels, data),
        **answer.fields,
    )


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


def _saturated(fit: Fit, simulation: _Simulation) -> _Answer:
    """The tail of χ², or else the share of frequentist toys that reach the statistic."""
    if simulation.count is None:
        return _Answer(float(chi2_logsf(fit.statistic, fit.ndf)), remarks.on_chi2_tail(fit))
    toys = Toys(fit.likelihood, fit.values, fit.point.profile, tolerance=1e-4)
    null = simulation.run(toys, simulation.count)[:, 0]
    pvalue = rank_pvalue(np.append(fit.statistic, null)) if len(null) else math.nan
    answer = _with_toys(math.log(pvalue), null, simulation.count, least=0.0)
    if len(null) and null.max() < fit.statistic:
        answer.notes.append(remarks.BEYOND_ALL_TOYS)
    return answer


def _default(
    fit: Fit, simulation: _Simulation, method: str, channels: Mapping[str, Binned]
) -> _Answer:
    """The saturated statistic, a trend and a scan of windows, calibrated together on toys."""
    geometries = [Geometry(x.shape, ordering(x)) for x in channels.values()]
    scan = Scan(geometries, fit.expected * fit.likelihood.used)
    count = simulation.count or toys_for_default(fit.likelihood.numbers_per_row)
    toys = Toys(fit.likelihood, fit.values, fit.point.profile, 0.02, scan, conditional=True)
    table = simulation.run(toys, count)
    trend, window, which = (x[0] for x in scan.scores(fit.point))
    if len(table) < _LEAST_TOYS_TO_CALIBRATE / 2 or not math.isfinite(trend + window):
        return _with_toys(math.nan, table[:, 0], count, least=0.0)

    observed = {"chi2": fit.statistic, "trend": float(trend), "window": float(window)}
    logs = default_log_pvalues(
        np.vstack([list(observed.values()), table]), len(scan.trends), scan.windows
    )
    answer = _with_toys(logs[method], table[:, 0], count, toys_in_the_tail(len(table)))
    answer.fields["components"] = {
        name: Component(statistic, math.exp(logs[name]), logs[name] / _LN_10)
        for name, statistic in observed.items()
        if name in logs and method in ("auto", name)
    }
    if window:
        channel, start, stop, bins = scan.place(int(which))
        name = list(channels)[channel]
        local = min(float(log_ndtr(-abs(window))), logs["window"])
        figures = fit.counts[bins].sum(), fit.expected_without(bins), local, logs["window"]
        found = Windows(start, stop, *(np.array([x]) for x in figures))
        answer.fields |= {"window": to_window(found, channels[name]), "window_channel": name}
    return answer


def _with_toys(log_pvalue: float, null: Floats, count: int, least: float) -> _Answer:
    """An answer from `count` toys, of which no fewer than `least` decide its Monte Carlo error."""
    pvalue, failed = math.exp(log_pvalue), count - len(null)
    error = pvalue * math.sqrt((1 - pvalue) / max(pvalue * len(null), least, 1))
    fields = {"toys": count, "pvalue_error": error, "null_distribution": null}
    notes = remarks.on_toys(pvalue, error, failed, count)
    return _Answer(log_pvalue, notes, fields | {"failed_toys": failed})
