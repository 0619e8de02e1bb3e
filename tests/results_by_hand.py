"""Results with known fields, so that storing and showing them is tested apart from gof."""

from dataclasses import replace

import numpy as np
from scipy import stats

from histgof.binned import Axis, Binned
from histgof.result import Heuristic, Result


def make(sumw=(12, 30, 18), expected=(15, 30, 15), *, axes=(), batch_axes=(), **fields):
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
    return Result(**defaults | fields)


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


def places(node):
    """Every (container, key) in a JSON document."""
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])
