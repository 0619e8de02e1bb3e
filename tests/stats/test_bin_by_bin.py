import mpmath
import numpy as np
import pytest
from scipy import stats

from histgof.stats.bin_by_bin import (
    EfficiencySums,
    ProfileSums,
    efficiency_pulls,
    mean_pulls,
    student_logsf,
)

TRIALS, BINS = 10_000, 4


def profile(*bins):
    ys = [np.array(y, dtype=float) for y in bins]
    return ProfileSums(*(np.array([np.sum(y**k) for y in ys]) for k in (0, 0, 1, 2)))


def counted(passed, total):
    return EfficiencySums(*np.array([passed, passed, total, total], dtype=float))


def fills(rng, mean, spread):
    """The weights of TRIALS x BINS Poisson samples, and a function that sums over each."""
    cell = np.repeat(np.arange(TRIALS * BINS), rng.poisson(mean, TRIALS * BINS))
    weights = rng.lognormal(0, spread, cell.size)
    return weights, lambda x: np.bincount(cell, x, TRIALS * BINS).reshape(TRIALS, BINS)


def assert_calibrated(pulls, least):
    pvalue = np.exp(pulls.log_pvalue)
    assert np.mean(pvalue < 0.05) >= least
    for alpha in (0.05, 1e-3, 1e-5):
        assert np.sum(pvalue < alpha) <= stats.binom.isf(1e-3, TRIALS, alpha)


def test_one_bin_of_equal_sizes_is_welchs_t_with_the_smaller_degrees():
    a, b = [1.0, 2.5, 2, 4, 3], [4.0, 9, 6, 5, 12]
    t = stats.ttest_ind(a, b, equal_var=False).statistic
    pulls = mean_pulls(profile(a), profile(b))
    assert np.exp(pulls.log_pvalue) == pytest.approx(2 * stats.t.cdf(t, 4))
    assert pulls.values[0] < 0


def test_bins_without_spread_or_entries():
    a = profile([0.1] * 7, [0] * 3, [5], [], [])
    b = profile([0.1] * 30, [1] * 4, [1, 2, 3], [1, 2], [])
    pulls = mean_pulls(a, b)
    assert pulls.left_out.tolist() == [False, False, True, True, False]
    assert pulls.ndf == 1
    assert np.exp(pulls.log_pvalue) == pytest.approx(2 / 35)  # 7 choose 3


@pytest.mark.parametrize(("t", "ndf"), [(3, 4), (60, 1e4), (1e3, 500)])
def test_student_tail_beyond_underflow(t, ndf):
    exact = mpmath.log(mpmath.betainc(ndf / 2, 0.5, 0, ndf / (ndf + t**2), regularized=True) / 2)
    assert student_logsf(np.array([t], float), np.array([ndf]))[0] == pytest.approx(
        float(exact), abs=1e-3
    )


@pytest.mark.parametrize(
    ("law", "sizes", "spread", "least"),
    [
        ("normal", (60, 60), 0, 0.035),
        ("normal", (60, 60), 0.7, 0.025),
        ("normal", (4, 4), 0, 0.001),
        ("normal", (4, 60), 1, 0),
        ("skewed", (5, 60), 0, 0),
        ("skewed", (20, 60), 0.7, 0.002),
        ("rare", (10, 60), 0, 0),
    ],
)
def test_equal_means_are_rejected_no_more_often_than_alpha(law, sizes, spread, least):
    rng = np.random.default_rng(1)
    draw = {
        "normal": lambda n: rng.normal(100, 1, n),
        "skewed": lambda n: rng.exponential(1, n),
        "rare": lambda n: rng.poisson(0.05, n),
    }[law]

    def sample(size):
        w, total = fills(rng, size, spread)
        y = draw(w.size)
        return ProfileSums(total(w), total(w**2), total(w * y), total(w * y**2))

    assert_calibrated(mean_pulls(*map(sample, sizes)), least)


@pytest.mark.parametrize(
    "table", [(1, 9, 8, 3), (10, 0, 2, 5), (0, 3, 4000, 1), (300, 200, 250, 260), (5, 5, 5, 5)]
)
def test_one_bin_is_fishers_exact_test(table):
    p, f, q, g = table
    tails = [stats.fisher_exact([[p, f], [q, g]], side).pvalue for side in ("less", "greater")]
    a, b = counted([p], [p + f]), counted([q], [q + g])
    for pair in (a, b), (b, a):
        assert np.exp(efficiency_pulls(*pair).log_pvalue) == pytest.approx(min(1, 2 * min(tails)))


def test_full_bins_agree_with_the_likelihood_ratio_and_do_not_underflow():
    g = stats.chi2_contingency([[9e5, 1e5], [8e5, 2e5]], False, "log-likelihood").statistic
    pulls = efficiency_pulls(counted([9e5], [1e6]), counted([8e5], [1e6]))
    assert pulls.statistic == pytest.approx(g)
    assert pulls.log_pvalue == pytest.approx(np.log(2) + stats.norm.logsf(g**0.5))


def test_bins_at_zero_or_one_on_both_sides_tell_nothing():
    pulls = efficiency_pulls(
        counted([0, 9, 0, 9], [5, 9, 0, 9]), counted([0, 4, 1, 0], [7, 4, 2, 9])
    )
    assert np.isnan(pulls.values).tolist() == [True, True, True, False]
    assert pulls.left_out.tolist() == [False, False, True, False]
    assert pulls.values[3] > 4


def test_interval_is_wilsons():
    expected = stats.binomtest(3, 10).proportion_ci(2 * stats.norm.cdf(1) - 1, "wilson")
    assert np.ravel(counted([3], [10]).interval) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("efficiency", "sizes", "spread", "passing_weight", "least"),
    [
        (0.5, (60, 60), 0, 1, 0.035),
        (0.5, (3, 3), 0, 1, 0.001),
        (0.98, (5, 100), 0, 1, 0.0005),
        (0.7, (60, 60), 0.7, 1, 0.025),
        (0.05, (20, 60), 1, 1, 0.0005),
        (0.1, (60, 60), 0.3, 5, 0.01),
    ],
)
def test_equal_efficiencies_are_rejected_no_more_often_than_alpha(
    efficiency, sizes, spread, passing_weight, least
):
    rng = np.random.default_rng(2)

    def sample(size):
        w, total = fills(rng, size, spread)
        passes = rng.random(w.size) < efficiency
        w = np.where(passes, passing_weight * w, w)
        return EfficiencySums(total(w * passes), total(w**2 * passes), total(w), total(w**2))

    assert_calibrated(efficiency_pulls(*map(sample, sizes)), least)
