"""The notes on the test of a prediction."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr

from histgof._util.phrases import first_few
from histgof.binned import Binned
from histgof.inference.naming import MASKED, to_note
from histgof.notes import Note, Severity
from histgof.stats.core.outcome import Finding
from histgof.stats.likelihood.description import Description
from histgof.stats.likelihood.fit import Fit

_STRONG_PULL = 3.0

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
    "Asimov data. Use `compare` for weighted events, or `density=True` for contents per bin width.",
)
_OVERLOOKED = Finding(
    "large-residual",
    Severity.DOUBT,
    "The p-value is large, but the residuals of {bins} are far beyond chance. "
    "`method='window'` looks for such local discrepancies.",
)


def on_fit(fit: Fit, data: Binned, log_pvalue: float) -> list[Note]:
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


def no_freedom(fit: Fit, model: Description, severity: Severity) -> Note:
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


def on_chi2_tail(fit: Fit) -> list[Note]:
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


def on_toys(pvalue: float, error: float, failed: int, count: int) -> list[Note]:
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
