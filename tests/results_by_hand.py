"""Results with known fields, so that storing and showing them is tested apart from gof."""

from dataclasses import fields, replace

import numpy as np
from scipy import stats

from histgof.binned import Axis, Binned
from histgof.result import Heuristic, Result
from histgof.result.fields import Component, FittedChannel, FittedParameter, ModelFields, Window


def make(sumw=(12, 30, 18), expected=(15, 30, 15), *, axes=(), batch_axes=(), **changes):
    """Pearson's test of `sumw`, with any field replaced."""
    sumw = np.asarray(sumw, dtype=float)
    expected = np.broadcast_to(expected, sumw.shape).astype(float)
    data = Binned(sumw, np.abs(sumw), axes=axes, batch_axes=batch_axes)
    pulls = (sumw - expected) / np.sqrt(expected)
    statistic = (pulls**2).sum(axis=-1)
    ndf = np.full(data.batch_shape, sumw.shape[-1] - 1)
    pvalue = stats.chi2.sf(statistic, ndf)
    defaults = {
        "statistic": statistic,
        "ndf": ndf,
        "pvalue": pvalue,
        "log10_pvalue": np.log10(np.maximum(pvalue, 1e-300)),
        "method": "pearson",
        "hypothesis": "shape",
        "status": np.full(data.batch_shape, "ok"),
        "notes": (),
        "heuristic": Heuristic(2 * statistic, ndf, stats.chi2.sf(2 * statistic, ndf)),
        "residuals": pulls.reshape(data.batch_shape + data.shape),
        "expected": expected.reshape(data.batch_shape + data.shape),
        "data": data,
    }
    return Result(**defaults | changes)


def untestable(axes=()):
    shape = tuple(map(len, axes)) or (3,)
    return replace(
        make(np.zeros(np.prod(shape)), 1, axes=axes),
        expected=np.full(shape, np.nan),
        residuals=np.full(shape, np.nan),
        statistic=np.nan,
        ndf=0,
        pvalue=np.nan,
        log10_pvalue=np.nan,
        status="untestable",
        notes=("The histogram is empty.",),
        heuristic=Heuristic(np.nan, 0, np.nan),
    )


def refuted():
    return make(
        axes=(Axis((-np.inf, 0.0, 1.0, np.inf), title="x", underflow=True, overflow=True),),
        statistic=np.inf,
        pvalue=0.0,
        log10_pvalue=-np.inf,
        residuals=np.array([np.inf, np.nan, -1.0]),
    )


def batch():
    return make(
        [[12, 30, 18], [0, 0, 0], [30, 20, 10]],
        axes=(Axis(labels=("e", "mu", "tau")),),
        batch_axes=(Axis(labels=("nominal", "up", "down"), title="syst"),),
        pvalue=np.array([0.5, np.nan, 1e-5]),
        log10_pvalue=np.log10([0.5, np.nan, 1e-5]),
        status=np.array(["ok", "untestable", "doubtful"]),
        n=np.array([60, np.nan, 70]),
        n_source="given",
        estimates={"C": np.array([1.5, np.nan, 2.5])},
    )


def log10_tail(sigmas):
    return stats.norm.logsf(sigmas) / np.log(10)


def combined(sumw, expected, parts, *, window=None, **changes):
    """A result of the default, whose `parts` have so many sigmas."""
    logs = {name: log10_tail(sigmas) for name, sigmas in parts.items()}
    smallest = min(logs.values())
    return make(
        sumw,
        expected,
        method="auto",
        pvalue=10**smallest,
        log10_pvalue=smallest,
        components={name: Component(parts[name], 10**x, x) for name, x in logs.items()},
        window=window,
        **changes,
    )


def window(bins, edges, observed, expected, local=8.1, overall=7.3):
    """A window with so many sigmas before and after the look-elsewhere effect."""
    logs = log10_tail(local), log10_tail(overall)
    return Window(bins, edges, observed, expected, 10 ** logs[0], 10 ** logs[1], *logs)


def bump(**changes):
    """Ten events between 340 and 360 GeV, where the tail expects 0.07."""
    return combined(
        (900, 80, 10, 0),
        (905, 84.9, 0.07, 0.03),
        {"chi2": 0.5, "trend": 2, "window": 7.3},
        window=window(((2, 3),), ((340, 360),), 10, 0.07),
        axes=(Axis((300, 320, 340, 360, 380), title="$m_{jj}$ [GeV]"),),
        **changes,
    )


def model(channels, **changes):
    """The test of a prediction. `channels` has the observed and the fitted contents by name."""
    fitted = {}
    for name, (observed, expected) in channels.items():
        one = make(observed, expected)
        fitted[name] = FittedChannel(
            statistic=one.statistic,
            data=one.data,
            expected=one.expected,
            expected_errors=0.1 * one.expected,
            prefit=one.expected,
            samples={"top": 0.25 * one.expected, "W": 0.75 * one.expected},
            residuals=one.residuals,
        )
    whole = make(*map(np.concatenate, zip(*channels.values(), strict=True)), method="saturated")
    parameters = {
        "r": FittedParameter(1.234, 0.31, np.nan, np.nan, "free"),
        "lumi": FittedParameter(0.2, 0.9, 0.2, 0.9, "systematic"),
        "jes": FittedParameter(-1.7, 0.5, -1.7, 0.5, "systematic"),
        "bin 0": FittedParameter(0.1, 1, 0.1, 1, "bin"),
    }
    inherited = {field.name: getattr(whole, field.name) for field in fields(whole)}
    own = {"parameters": parameters, "channels": fitted, "constraint_term": 0.2**2 + 1.7**2}
    return ModelFields(**inherited | own | changes)


def places(node):
    """Every (container, key) in a JSON document."""
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])
