"""A p-value of 5σ comes as seldom as it says, and a real fault still reaches it."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks import small_pvalues as study
from benchmarks.rare_events import RareEvents
from histgof import Binned, compare, gof

FIVE_SIGMA = stats.norm.sf(5)
FALLING = 300 * np.exp(-0.4 * np.arange(16))
WIDE = study.Weights((0.25, 0.7, 1.4, 4.5), (0.3, 0.4, 0.23, 0.07))


def test_the_tilted_draws_give_a_known_tail():
    means = np.array([[40.0], [4.4], [9.0], [25.0]])
    source = RareEvents(means, np.ones_like(means), fits_total=False)
    counts, weights = source.draw(40_000, np.random.default_rng(0))
    assert np.mean(weights * (counts[:, 1, 0] >= 18)) == pytest.approx(
        stats.poisson.sf(17, 4.4), rel=0.1
    )


@pytest.mark.parametrize(("events", "share"), [(200, 0.03), (3000, 0.035), (60, 0.1)])
@pytest.mark.parametrize("method", ["auto", "robust"])
def test_two_bins_keep_every_level_by_the_binomial_distribution(events, share, method):
    k = np.arange(events // 2)
    pvalues = gof(np.column_stack([k, events - k]), [share, 1 - share], method=method).pvalue
    for level in 1e-4, 1e-5, 1e-6, FIVE_SIGMA, 1e-9:
        size = stats.binom.pmf(k, events, share)[pvalues <= level].sum()
        assert level / 20 < size < 2 * level


@pytest.mark.parametrize(
    ("sides", "mean"),
    [
        ([study.COUNTS], FALLING),
        ([study.COUNTS], np.full(40, 1.0)),
        ([WIDE], FALLING),
        ([study.COUNTS, WIDE], np.array([2000, 1400, 900, 500, 3.0])),
        ([study.COUNTS, study.Weights(size=100)], FALLING),
    ],
    ids=["counts", "sparse", "wide", "one thin bin", "a large simulation"],
)
def test_true_hypotheses_seldom_reach_five_sigma(sides, mean):
    results = study.of_histograms(sides, mean, 10_000, np.random.default_rng(1))
    ratios, _ = study.excess(results, np.array([1e-5, FIVE_SIGMA]))
    assert (ratios < 2).all()
    assert (ratios > 0.01).all()


def test_one_thin_bin_is_no_more_significant_than_its_poisson_tail():
    expected = np.array([400, 250, 160, 100, 65, 40, 27, 17, 11, 7, 4.4])
    result = gof([*np.round(expected[:-1]), 18], expected, total=expected.sum())
    alone = stats.poisson.sf(17, 4.4)
    assert min(part.pvalue for part in result.components.values()) > alone
    assert result.window.local_pvalue == pytest.approx(alone)


def test_a_few_light_events_do_not_make_a_bin_precise():
    """Three events of weight 0.1, where the weights elsewhere vary widely around 1."""
    full = np.array([2018.5, 1466.5, 941.7, 501.7])
    simulation = Binned([*full, 0.3], [*(full * [0.99, 0.96, 1.02, 0.97]), 0.03])
    assert compare([1965, 1476, 935, 483, 10], simulation).pvalue > 1e-4


def test_light_events_are_not_counted_like_the_data_that_they_face():
    sides, mean = [study.COUNTS, study.Weights(*study.SPIKES)], np.full(40, 2.0)
    results = study.of_histograms(sides, mean, 10_000, np.random.default_rng(1))
    assert (study.excess(results, np.array([1e-3, 1e-4]))[0] < 2).all()


def test_many_light_events_make_a_bin_precise():
    weights = np.repeat([1, 0.01], 10)
    expected = 1000 * weights
    counts = np.random.default_rng(2).poisson(1000 * np.where(np.arange(20) == 15, 0.7, 1))
    result = gof(Binned(counts * weights, counts * weights**2), expected)
    exact = -special.ndtri(stats.poisson.cdf(counts[15], 1000))
    assert -special.ndtri(result.window.local_pvalue) > 0.85 * exact > 7


def test_the_benchmark_runs(capsys, tmp_path):
    study.main(["predictions", "--runs", "1", "--plot", str(tmp_path / "tails.png")])
    assert capsys.readouterr().out.count("±") == 12
    assert (tmp_path / "tails.png").stat().st_size > 0
