import numpy as np
import pytest
from scipy import stats

from histgof.stats.default.chi2 import robust_test
from histgof.stats.sample import Sample


def run(sumw, sumw2, p, total=None, shape=None, ordered=None):
    sumw, sumw2, p = np.broadcast_arrays(*np.atleast_2d(1.0 * sumw, 1.0 * sumw2, p / p.sum()))
    shape = shape or sumw.shape[1:]
    sample = Sample.of(
        sumw,
        sumw2,
        p,
        n=np.full(len(p), np.nan),
        total=None if total is None else np.full(len(p), float(total)),
        shape=shape,
        ordered=ordered or (True,) * len(shape),
        ddof=0,
    )
    return robust_test(sample)


P = np.exp(-np.arange(24) / 5)
P /= P.sum()


def signed_rows():
    rng = np.random.default_rng(0)
    expected = np.geomspace(30, 3000, 12)[:, None] * P
    up, down = rng.poisson(1.3 * expected), rng.poisson(0.3 * expected)
    return up - down, up + down


@pytest.mark.parametrize("total", [None, 300])
def test_the_unit_of_the_weights_does_not_matter(total):
    w, v = signed_rows()
    scaled = run(7.3 * w, 7.3**2 * v, P, total and 7.3 * total)
    assert scaled.log_pvalue == pytest.approx(run(w, v, P, total).log_pvalue, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("shape", "ordered"), [((24,), (True,)), ((24,), (False,)), ((4, 6), (True, True))]
)
def test_a_batch_equals_a_loop(shape, ordered):
    w, v = signed_rows()
    loop = [run(a, b, P, None, shape, ordered).log_pvalue[0] for a, b in zip(w, v, strict=True)]
    assert run(w, v, P, None, shape, ordered).log_pvalue == pytest.approx(loop, abs=1e-9)


@pytest.mark.parametrize("total", [None, 1e9])
def test_full_bins_give_the_chi2_of_the_true_variances(total):
    rng = np.random.default_rng(1)
    weight = rng.lognormal(0, 1.5, P.size)
    w = weight * rng.poisson(1e9 * P / weight)
    fit = total or np.sum(w / weight) / np.sum(P / weight)
    found = run(w, w * weight, P, total)
    assert found.statistic[0] == pytest.approx(
        np.sum((w - fit * P) ** 2 / (fit * P * weight)), 2e-3
    )
    assert found.ndf[0] == pytest.approx(P.size - (total is None), 2e-3)


def test_cancelled_and_impossible_bins():
    found = run(np.array([0, 0, 0, 0]), np.array([40, 0, 40, 40]), np.array([1, 0, 1, 1]))
    assert found.log_pvalue[0] > np.log(0.5)
    assert found.residuals[0, 1] == 0
    assert "total-not-positive" in [finding.code for finding in found.findings]


def changed(index, value):
    counts = np.round(1000 * P)
    counts[index] = value
    return counts


@pytest.mark.parametrize(
    ("counts", "p", "total"),
    [
        (changed(10, 5000), P, None),
        (changed(2, 0), P, None),
        (changed(23, 3), np.append(P[:-1], 1e-10), None),
        (np.round(1000 * P), P, 2000),
        (np.round(1000 * P), P, 500),
    ],
    ids=["excess", "hole", "far tail", "total too high", "total too low"],
)
def test_gross_mismatches_are_found(counts, p, total):
    found = run(counts, counts, p, total)
    assert -np.inf < found.log_pvalue[0] < np.log(1e-9)
    tail = stats.chi2.sf(found.statistic[0], found.ndf[0])
    assert np.exp(found.log_pvalue[0]) == pytest.approx(tail, rel=1e-6, abs=1e-300)
