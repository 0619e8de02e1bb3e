"""Seeded inputs from the whole range of floating point, and what must hold of any result."""

import copy
import json
import pickle
import sys
from decimal import Decimal
from fractions import Fraction

import hist
import numpy as np
from scipy import stats

from histgof import Axis, Binned, HistgofError, Result

LARGEST = sys.float_info.max
SIZES = [5e-324, 1e-310, 1e-300, 1e-160, 1e-100, 1e-30, 1e-17, 1e-8, 0.5, 1.0, 3.0, 1e8, 2.0**53,
         2.0**63, 1e30, 1e100, 1e154, 1e160, 1e300, LARGEST]  # fmt: skip
NOT_FINITE = [np.nan, np.inf, -np.inf]
MISFITS = [
    None, True, "", "x", b"x", 0, -1, 2, 0.5, 1j, 10**30, 10**400, -(10**400), np.nan,
    np.inf, 1e308, 5e-324, (), [], {}, set(), [[]], [None], ["1", "2", "3"], [1, [2, 3]], [1, 2],
    [1, 2, 3], (1, 2, 3), (None, None), (0, np.nan), [10**400, 1, 1], [1j, 1, 1], {"a": 1},
    {1: None}, {1, 2, 3}, range(3), slice(None), ..., object(), int, len, Decimal("1.5"),
    Decimal("NaN"), Fraction(1, 3), np.float16(2), np.array(2), np.array([]), np.zeros((0, 3)),
    np.ones((2, 3)), np.ones((3, 1)), np.ones((1,) * 40), np.array(["a", "b", "c"]),
    np.array([1, None, 2]), np.array([True, False]), np.arange(3).astype("m8[s]"),
    np.zeros(3, [("a", float)]), np.ma.masked_equal([1, 2, 3], 2), np.ma.masked,
    np.full(3, np.finfo(np.longdouble).max), np.full(3, 2**64 - 1, np.uint64), lambda: 0,
]  # fmt: skip


def pick(rng, options):
    return options[rng.integers(len(options))]


def size(rng):
    return pick(rng, SIZES) if rng.random() < 0.6 else 10 ** rng.uniform(-323, 308)


def number(rng):
    """Mostly a positive number of any size."""
    if rng.random() < 0.1:
        return pick(rng, [0.0, -0.0, -size(rng), *NOT_FINITE])
    return size(rng)


def ordinary(rng, bins):
    """W and V of a real filling: counts, or weights of one sign or both."""
    cell = np.repeat(np.arange(bins), rng.poisson(pick(rng, [0.5, 3, 30, 150]), bins))
    weights = pick(
        rng,
        [
            lambda n: np.ones(n),
            lambda n: np.ones(n),
            lambda n: np.full(n, 0.37),
            lambda n: rng.exponential(1, n),
            lambda n: rng.lognormal(0, 3, n),
            lambda n: rng.normal(0.5, 1, n),
            lambda n: rng.choice([-1.0, 1, 1], n),
        ],
    )(cell.size)
    return (np.bincount(cell, x, bins).astype(float) for x in (weights, weights**2))


@np.errstate(all="ignore")
def sums(rng, bins):
    """Finite W and V: a real filling, with up to two things done to it."""
    w, v = ordinary(rng, bins)
    for _ in range(rng.integers(3)):
        at = pick(rng, [slice(None), rng.integers(bins), rng.random(bins) < 0.5])
        k = size(rng) if rng.random() < 0.7 else np.array([size(rng) for _ in range(bins)])[at]
        match rng.integers(9):
            case 0 | 1:  # other weights
                w[at], v[at] = w[at] * k, v[at] * k * k
            case 2:  # more events
                w[at], v[at] = w[at] * k, v[at] * k
            case 3:
                w[at] = v[at] = np.rint(k)
            case 4:
                w[at] = k * pick(rng, [1, -1, 0, -0.0])
            case 5:
                v[at] = k * pick(rng, [1, 1, 0, -0.0])
            case 6:
                w[at] = v[at] = pick(rng, [0.0, -0.0])
            case 7:
                w[at] *= -1
            case 8:
                w -= w.mean()
    return np.nan_to_num(w), np.nan_to_num(v)


@np.errstate(all="ignore")
def yields(rng, bins):
    p = pick(rng, [np.ones(bins), rng.uniform(0.8, 1.2, bins), rng.exponential(1, bins)])
    if rng.random() < 0.4:
        at = pick(rng, [slice(None), rng.integers(bins), rng.random(bins) < 0.5])
        p[at] *= pick(rng, [0, size(rng), size(rng)])
    return np.nan_to_num(p)


def some_bins(rng):
    return pick(rng, [1, 2, 2, 3, 3, 4, 6, 6, 12, 70])


@np.errstate(all="ignore")
def edges(rng, bins):
    plain = np.arange(bins + 1.0)
    odd = [
        plain * size(rng),
        plain + size(rng),
        (plain / bins * 2 - 1) * LARGEST,
        np.array([-np.inf, *plain[1:-1], np.inf]),
        np.sort([size(rng) for _ in plain]),
    ]
    chosen = pick(rng, [plain] * 8 + odd)
    return chosen if (chosen[1:] > chosen[:-1]).all() else plain


def axes(rng, bins):
    def axis(n):
        if rng.random() < 0.2:
            return Axis(labels=tuple(f"c{i}" for i in range(n)))
        return Axis(edges=tuple(edges(rng, n).tolist()))

    return (axis(2), axis(bins // 2)) if bins % 2 == 0 and rng.random() < 0.2 else (axis(bins),)


def as_hist(w, v, on):
    """A hist.Hist with these contents on these axes."""
    made = [
        hist.axis.Variable(a.edges) if a.ordered else hist.axis.StrCategory(a.labels) for a in on
    ]
    h = hist.Hist(*made, storage=hist.storage.Weight())
    h.view().value, h.view().variance = w.reshape(h.shape), v.reshape(h.shape)
    return h


def histogram(rng, on):
    """Something to test on these axes, in any of the forms that are taken."""
    bins = int(np.prod([len(a) for a in on]))
    w, v = sums(rng, bins)
    if rng.random() < 0.03:
        pick(rng, [w, v])[rng.integers(bins)] = pick(rng, [*NOT_FINITE, -1])
    match rng.integers(8):
        case 0:
            return np.rint(np.abs(w))
        case 1 | 2:
            return as_hist(w, v, on)
        case 3:
            rows = np.array([(w, v), sums(rng, bins), sums(rng, bins)])
            return Binned(rows[:, 0], rows[:, 1], axes=on)
    return Binned(w, v, events(rng, w, v), axes=on)


@np.errstate(all="ignore")
def events(rng, w, v):
    """A number of events, mostly one that can be true."""
    least = np.ceil(np.sum(w[v > 0] * (w[v > 0] / v[v > 0])))
    n = pick(rng, [None, least, 2 * least, 2 * least, np.rint(size(rng))])
    return n if n is None or np.isfinite(n) else None


def hypothesis(rng, on):
    bins = int(np.prod([len(a) for a in on]))
    centre, width = pick(rng, [(1, 3), (1, 3), (number(rng), 1), (0, number(rng))])
    height = number(rng)
    match rng.integers(14):
        case 0:
            return "uniform"
        case 1:
            return [stats.norm(centre, width)] * len(on)
        case 2:
            return lambda x, *_: height / (1 + ((x - centre) / width) ** 2)
        case 3:
            return Binned(*np.abs(sums(rng, bins)), axes=on)
        case 4:
            return [as_hist(*np.abs(sums(rng, bins)), on) for _ in range(rng.integers(1, 3))]
        case 5:
            return dict(zip(on[0].labels or "ab", yields(rng, bins), strict=False))
        case 6:
            return [number(rng) for _ in range(bins)]
    return yields(rng, bins)


def attempt(function, *arguments, **options):
    """What the call returns, or None for an error of our own."""
    try:
        return function(*arguments, **options)
    except HistgofError:
        return None


def check(result):
    """What holds of every result, whatever went in."""
    r = result
    p, log_p, status = np.ravel(r.pvalue), np.ravel(r.log10_pvalue), np.ravel(r.status)
    statistic, ndf = np.ravel(r.statistic), np.ravel(r.ndf)
    notes = " ".join(r.notes)
    untestable = status == "untestable"
    assert set(status) <= {"ok", "doubtful", "untestable"}
    assert (untestable == np.isnan(p)).all(), "NaN if and only if untestable"
    assert (untestable == np.isnan(statistic)).all(), "a statistic with every p-value"
    assert notes or (status == "ok").all(), "a note with every warning"
    assert "{bins}" not in notes
    assert (ndf[untestable] == 0).all(), "no ndf where untestable"
    assert (np.isfinite(ndf) & (ndf >= 0)).all(), "a finite ndf"
    assert ((p >= 0) & (p <= 1))[~untestable].all(), "a probability"
    assert (statistic >= 0)[~untestable].all(), "no negative statistic"
    assert np.allclose(p, 10.0**log_p, rtol=1e-9, atol=1e-320, equal_nan=True), "log10_pvalue"
    assert np.isinf(log_p[np.isinf(statistic)]).all(), "an infinite statistic has p = 0"
    if (np.isinf(log_p) & (status == "ok")).any():
        assert "refuted" in notes or "cannot agree" in notes, "infinite only where refuted"
    assert (np.isnan(np.ravel(r.significance)) == untestable).all(), "significance"
    if r.toys:
        assert (np.isnan(np.ravel(r.pvalue_error)) == untestable).all(), "pvalue_error"

    usual = np.ravel(r.heuristic.pvalue)
    assert not ((usual < 0) | (usual > 1)).any(), "the heuristic's probability"
    assert (np.isnan(usual) == np.isnan(np.ravel(r.heuristic.statistic))).all(), "heuristic NaN"
    assert r.residuals.shape == r.expected.shape == r.data.batch_shape + r.data.shape
    trusted = (status == "ok") & np.isfinite(log_p)
    residuals, expected = (x.reshape(len(p), -1)[trusted] for x in (r.residuals, r.expected))
    assert not np.isnan(residuals).all(1).any(), "some residual where the status is ok"
    assert not np.isnan(expected).all(1).any(), "some expectation where the status is ok"


def check_forms(result):
    """It can be shown, stored and sent."""
    sent = pickle.loads(pickle.dumps(result))
    assert repr(result)
    assert result._repr_html_()
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert Result.from_dict(stored) == result == sent == copy.deepcopy(result), "round trip"
