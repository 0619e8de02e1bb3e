import itertools

import numpy as np
import pytest
from scipy import stats

from benchmarks.speed.harness import peak_memory
from histgof import Binned, gof, gof_all
from histgof.stats.toy_sources import ToySource, WeightDistribution


def agrees(result, exact):
    return abs(result.pvalue - exact) < 4 * np.sqrt(exact * (1 - exact) / result.toys)


@pytest.mark.parametrize("method", ["auto", "pearson", "baker-cousins", "almeida", "corr"])
def test_perfect_agreement_gives_exactly_one(method):
    assert gof([5, 3, 2], [5, 3, 2], method=method, toys=500, rng=1).pvalue == 1


def test_the_pvalue_is_never_zero():
    result = gof([90, 5, 5], "uniform", method="pearson", toys=199, rng=1)
    assert result.pvalue == 1 / 200
    assert result.pvalue_error == pytest.approx(np.sqrt(1 / 200 * 199 / 200 / 199))


@pytest.mark.parametrize(("method", "power"), [("pearson", 1), ("baker-cousins", 0)])
@pytest.mark.parametrize("weight", [1, 2.5])
def test_shape_toys_match_exact_enumeration(method, power, weight):
    p, observed = np.array([0.25, 0.25, 0.5]), np.array([4, 0, 3])
    every = np.array([k for k in itertools.product(range(8), repeat=3) if sum(k) == 7])
    values = stats.power_divergence(every, 7 * p, axis=1, lambda_=power).statistic
    limit = stats.power_divergence(observed, 7 * p, lambda_=power).statistic
    exact = stats.multinomial.pmf(every, 7, p)[values >= limit - 1e-9].sum()
    data = Binned(weight * observed, weight**2 * observed)
    result = gof(data, p, method=method, toys=40_000, rng=2)
    assert agrees(result, exact)
    assert result.status == "ok"
    assert gof(data, p, method=method).status == "doubtful"


def test_rate_toys_match_exact_enumeration():
    mean, observed = np.array([0.8, 1.7]), np.array([3, 1])
    every = np.array(list(itertools.product(range(25), repeat=2)))
    beyond = ((every - mean) ** 2 / mean).sum(1) >= ((observed - mean) ** 2 / mean).sum() - 1e-9
    exact = stats.poisson.pmf(every, mean).prod(1)[beyond].sum()
    assert agrees(gof(observed, mean, method="poisson", total=2.5, toys=40_000, rng=3), exact)


@pytest.mark.parametrize("n", [None, 60_000])
@pytest.mark.parametrize("rate", [False, True])
def test_toys_of_well_filled_weights_follow_chi_square(n, rate):
    rng = np.random.default_rng(4)
    where, w = rng.integers(6, size=60_000), rng.uniform(0.2, 1.8, 60_000)
    data = Binned(np.bincount(where, w), np.bincount(where, w * w), n)
    total = 60_000 if rate else None
    results = gof_all(data, "uniform", total=total, toys=2000, rng=5)
    for method in {"robust", "heuristic", "corr", "corr0", "normalized"} & set(results):
        if method != "heuristic" or not rate:  # its ndf ignores a given total
            assert agrees(results[method], gof(data, "uniform", method=method, total=total).pvalue)
        assert any("toys assume" in note for note in results[method].notes)


@pytest.mark.parametrize("by_bin", [False, True])
def test_given_weights_cure_a_test_that_rejects_too_often(by_bin):
    rng = np.random.default_rng(6)
    pool = rng.lognormal(0, 1, 300)
    where, w = rng.integers(10, size=(300, 120)), rng.choice(pool, (300, 120))
    sums = [[np.bincount(at, x, 10) for at, x in zip(where, y, strict=True)] for y in (w, w * w)]
    data, weights = Binned(*sums), [pool] * 10 if by_bin else pool
    assert np.mean(gof(data, "uniform", method="heuristic").pvalue <= 0.1) > 0.3
    cured = gof(data, "uniform", method="heuristic", toys=39, rng=7, weights=weights)
    assert stats.binomtest(int((cured.pvalue <= 0.1).sum()), 300, 0.1).pvalue > 1e-3


def test_doubts_about_the_weights():
    sparse = Binned([10.5, 7.2, 12.9], [14.1, 9.9, 20.3])
    options = {"method": "corr", "toys": 50, "rng": 1}
    assert gof(sparse, "uniform", **options).status == "doubtful"
    assert gof(sparse, "uniform", weights=[0.5, 1, 2], **options).status == "ok"
    wrong = gof(sparse, "uniform", weights=[0.05, 0.1, 0.2], **options)
    assert wrong.status == "doubtful"
    assert any("do not match" in note for note in wrong.notes)


def test_a_seed_repeats():
    first, second = (gof([9, 4, 2, 7], "uniform", toys=2000, rng=11) for _ in range(2))
    assert first.pvalue == second.pvalue


def test_sums_of_weights_have_the_right_moments():
    weights = np.array([-1.0, 0.5, 0.5, 2.0, 4.0])
    counts = np.tile([0, 2, 50], (20_000, 1))
    sums = WeightDistribution.of(weights).draw_sums(counts, np.random.default_rng(9))
    for found, x in zip(sums, (weights, weights**2), strict=True):
        assert found.mean(0) == pytest.approx(counts[0] * x.mean(), rel=0.03)
        assert found.var(0) == pytest.approx(counts[0] * x.var(), rel=0.05)


def test_memory_does_not_grow_with_the_toys(monkeypatch):
    monkeypatch.setenv("HISTGOF_THREADS", "1")  # the peaks of threads coincide by chance

    def peak(toys):
        return peak_memory(
            lambda: gof(np.full(500, 3), "uniform", method="pearson", toys=toys, rng=1)
        )

    peak(2000)  # builds the tables, which are kept
    assert peak(20_000) < 1.5 * peak(2000)


@pytest.mark.parametrize("fixed_n", [None, 40])
def test_seeded_draws_do_not_hang_on_the_last_bit(fixed_n):
    """NumPy changes its algorithm at a Poisson mean of 10, and at a binomial chance of a half."""
    drawn = []
    for last in np.nextafter(10.0, [0, 10, 20]):
        weights = WeightDistribution(np.array([1.0, 2.0]), np.array([last, 10]) / (last + 10))
        source = ToySource(np.array([10, 10, last, 10]), np.ones(1), [weights], fixed_n)
        drawn.append(source.draw(50, np.random.default_rng(1))[0].tolist())
    assert drawn[0] == drawn[1] == drawn[2]
