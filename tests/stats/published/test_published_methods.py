"""The published tests against values and formulas that owe nothing to their implementation."""

import json
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

from histgof import Axis, Binned, gof, gof_all
from histgof.errors import InputError

# Worked out from dense covariance matrices in 60-digit arithmetic.
CASES = json.loads((Path(__file__).parents[2] / "data" / "dense-60-digits.json").read_text())
SEEDS = range(12)


def weighted(rng, bins=8, events=600):
    p = rng.dirichlet(np.full(bins, 8.0))
    source = rng.dirichlet(np.full(bins, 8.0))
    where = rng.choice(bins, events, p=source)
    w = (p / source)[where] * rng.uniform(0.4, 1.6, events)
    return np.bincount(where, w, bins), np.bincount(where, w * w, bins), p, events


def covariance(p, r, k=None):
    matrix = np.diag(p / r) - np.outer(p, p)
    return matrix if k is None else np.delete(np.delete(matrix, k, 0), k, 1)


def hotelling(w, r, p, n, k):
    difference = np.delete(w - n * p, k)
    return difference @ np.linalg.solve(n * covariance(p, r, k), difference)


def least_over_constant(w, r, p, n, k):
    floor = np.delete(r * p, k).sum()
    return optimize.minimize_scalar(
        lambda c: hotelling(c * w, r / c, p, n, k),
        bounds=(floor * (1 + 1e-9), 10 * floor),
        options={"xatol": 1e-12},
    )


@pytest.mark.parametrize(
    ("case", "method"),
    [pytest.param(c, m, id=f"{c['name']}: {m}") for c in CASES for m in c["methods"]],
)
def test_high_precision_values(case, method):
    known = case["methods"][method]
    data = Binned(case["sumw"], case["sumw2"], case["n"])
    result = gof(data, case["p0"], method=method, total=known["total"])
    if known["statistic"] is None:
        assert result.status == "untestable"
        assert np.isnan(result.pvalue)
        assert "positive definite" in result.notes[0]
        assert result.estimates["min_eigenvalue"] < 0
    else:
        assert result.statistic == pytest.approx(known["statistic"], rel=1e-8)
        assert result.pvalue == pytest.approx(known["pvalue"], rel=1e-8)
        assert result.ndf == known["ndf"]


@pytest.mark.parametrize("seed", SEEDS)
def test_normalized_equals_dense_matrices(seed):
    w, v, p, n = weighted(np.random.default_rng(seed), bins=5 + seed % 4)
    r = w / v
    least = [np.linalg.eigvalsh(covariance(p, r, k))[0] for k in range(len(p))]
    each = np.array([hotelling(w, r, p, n, k) for k in range(len(p))])
    k = np.argmin(p / r)
    results = gof_all(Binned(w, v, n), p)
    chosen = results["normalized"]
    assert chosen.statistic == pytest.approx(each[k], rel=1e-9)
    assert chosen.estimates["min_eigenvalue"] == pytest.approx(least[k], rel=1e-9)
    full = np.linalg.eigvalsh(covariance(p, r))[0]
    assert chosen.estimates["min_eigenvalue_full"] == pytest.approx(full, rel=1e-9)
    median = np.median(each[np.array(least) > 0])
    assert results["normalized-median"].statistic == pytest.approx(median, rel=1e-9)


@pytest.mark.parametrize("bins", range(3, 12))
def test_median_takes_only_positive_definite_matrices(bins):
    rng = np.random.default_rng(bins)
    p = rng.dirichlet(np.full(bins, 3.0))
    w = rng.multinomial(4000, p).astype(float)
    partial = 0
    for total in 4000 * (1 + np.sort(p)[:-1] / (1 - np.sort(p)[:-1])) + 1:
        r = np.full(bins, total / 4000)
        definite = [k for k in range(bins) if np.linalg.eigvalsh(covariance(p, r, k))[0] > 0]
        partial += 0 < len(definite) < bins
        each = [hotelling(w * 4000 / total, r, p, 4000, k) for k in definite]
        result = gof(w, p, method="normalized-median", total=total)
        assert result.statistic == pytest.approx(np.median(each), rel=1e-7)
    assert partial


@pytest.mark.parametrize("seed", SEEDS)
def test_unnormalized_is_the_minimum_over_the_constant(seed):
    w, v, p, n = weighted(np.random.default_rng(seed), bins=5 + seed % 4)
    w, v = 7 * w, 49 * v
    fits = [least_over_constant(w, w / v, p, n, k) for k in range(len(p))]
    best = fits[np.argmin(p * v / w)]
    results = gof_all(Binned(w, v, n), p)
    assert results["unnormalized"].statistic == pytest.approx(best.fun, rel=1e-8)
    assert results["unnormalized"].estimates["C"] == pytest.approx(best.x, rel=1e-6)
    median = np.median([fit.fun for fit in fits])
    assert results["unnormalized-median"].statistic == pytest.approx(median, rel=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["corr", "neyman", "baker-cousins", "almeida"])
def test_a_fitted_total_minimises_the_statistic(method, seed):
    rng = np.random.default_rng(seed)
    w, v, p, _ = weighted(rng, events=80)
    if method in ("baker-cousins", "almeida"):
        w = v = rng.poisson(15 * p) + np.eye(8)[0]
    formula = {
        "corr": lambda e: (w - e) ** 2 / (v * e / w),
        "neyman": lambda e: (w - e) ** 2 / v,
        "baker-cousins": lambda e: 2 * (stats.poisson.logpmf(w, w) - stats.poisson.logpmf(w, e)),
        "almeida": lambda e: 2 * (e - w) + (2 * w + 1) * np.log((2 * w + 1) / (2 * e + 1)),
    }[method]
    best = optimize.minimize_scalar(
        lambda total: formula(total * p).sum(), bounds=(0.1, 500), options={"xatol": 1e-10}
    )
    result = gof(Binned(w, v), p, method=method)
    assert result.statistic == pytest.approx(best.fun, rel=1e-9)
    assert result.expected.sum() == pytest.approx(best.x, rel=1e-6)
    assert result.ndf == 7
    if method == "corr":
        assert result.estimates["n0"] == pytest.approx(best.x, rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["pearson", "normalized", "normalized-median"])
@pytest.mark.parametrize("weight", [1, 0.37])
def test_one_weight_gives_pearson(method, weight, seed):
    rng = np.random.default_rng(seed)
    p = rng.dirichlet(np.ones(9))
    counts = rng.multinomial(60, p)
    result = gof(Binned(weight * counts, weight**2 * counts), p, method=method)
    known = stats.chisquare(counts, 60 * p)
    assert (result.statistic, result.pvalue) == pytest.approx(tuple(known), rel=1e-10)
    assert (result.n, result.n_source) == (60, "the sum of the counts")


def test_pearson_survives_a_bin_of_tiny_probability():
    p = np.array([1e-40, 0.3, 0.7])
    known = stats.chisquare([25, 75], [30, 70]).statistic
    assert gof([0, 25, 75], p, method="normalized").statistic == pytest.approx(known, rel=1e-12)


@pytest.mark.parametrize("scale", [1e-120, 3e-7, 11.0, 1e120])
@pytest.mark.parametrize("rate", [False, True])
def test_scaling_the_weights_changes_nothing(scale, rate):
    w, v, p, n = weighted(np.random.default_rng(5))
    plain = gof_all(Binned(w, v, n), p, total=n if rate else None)
    scaled = gof_all(Binned(w * scale, v * scale**2, n), p, total=n * scale if rate else None)
    invariant = [name for name in plain if rate or not name.startswith("normalized")]
    assert len(invariant) >= 6
    for name in invariant:
        assert scaled[name].pvalue == pytest.approx(plain[name].pvalue, rel=1e-8), name
        assert scaled[name].heuristic.pvalue == pytest.approx(plain[name].heuristic.pvalue)


def test_empty_bins_borrow_from_neighbours_in_space():
    w = np.array([[4.0, 6, 5], [0, 9, 0], [8, 3, 7]])
    r = np.array([[0.9, 1.7, 0.6], [np.nan, 1.1, np.nan], [0.7, 1.3, 1.9]])
    v = np.nan_to_num(w / r)
    r[1, 0], r[1, 2] = (0.9 + 0.7 + 1.1) / 3, (0.6 + 1.9 + 1.1) / 3
    axis = Axis(edges=(0, 1, 2, 3))
    data = Binned(w.ravel(), v.ravel(), axes=(axis, axis))
    result = gof(data, "uniform", method="corr0", total=45)
    assert result.residuals == pytest.approx((w - 5) * np.sqrt(r / 5))


def test_the_order_of_categories_does_not_matter():
    w, v, p = np.array([[7.5, 0, 12.1, 3.3], [4.0, 0, 30.0, 1.2], [2, 1, 3, 1]])
    axes = (Axis(labels=tuple("abcd")),)
    order = [2, 0, 3, 1]
    shuffled = gof(Binned(w[order], v[order], axes=axes), p[order], method="corr")
    assert shuffled.pvalue == pytest.approx(gof(Binned(w, v, axes=axes), p, method="corr").pvalue)


@pytest.mark.parametrize(("bins", "excess"), [(3, 3e3), (20, 1e5), (4000, 4e3)])
def test_the_logarithm_outlives_the_pvalue(bins, excess):
    counts = np.full(bins, 1000.0)
    counts[0] += excess
    result = gof(counts, "uniform", method="pearson")
    tail = mpmath.gammainc((bins - 1) / 2, result.statistic / 2, mpmath.inf, regularized=True)
    assert result.pvalue == 0
    assert result.log10_pvalue == pytest.approx(float(mpmath.log10(tail)), rel=1e-10)
    assert 38 < result.significance < np.inf


@pytest.mark.parametrize("left", [0.0, 0.1 + 0.2 - 0.3, 0.3 - 0.1 - 0.2])
def test_weights_that_cancel_are_refused_whatever_rounding_leaves(left):
    h = Binned([30.0, 20.0, left], [9.0, 6.0, 0.14])
    with pytest.raises(InputError, match="cancelled in bin 2"):
        gof(h, [3, 2, 0.01], method="corr")
