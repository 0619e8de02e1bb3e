"""Toys drawn from tables follow the exact laws, on any number of cores."""

import itertools
import signal
import threading
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from histgof import Binned, InputError, compare, fit, gof
from histgof.stats.counting import counter
from histgof.stats.lookup import Lookup, indices
from histgof.stats.toys import one_sample as toys
from histgof.stats.toys.sources import Source
from histgof.stats.toys.weights import Law
from histgof.studies import Experiment, calibration, reproduce, size_and_power
from histgof.studies.scenarios import SCENARIOS

FLAT = Experiment.from_densities("uniform", "uniform", [0, 1, 2, 3])
POOL = np.random.default_rng(0).lognormal(0, 0.5, 500)
WEIGHTED = Binned([52.0, 61, 44, 70], [75.0, 88, 60, 99], 200)


def follows(drawn, chances):
    """Pearson's test of whole numbers from 0, with the rare ones pooled."""
    found, expected = np.bincount(drawn, minlength=len(chances)), drawn.size * np.array(chances)
    assert not found[expected == 0].any()
    group = np.cumsum(expected >= 10).clip(1) - 1
    return stats.chisquare(np.bincount(group, found), np.bincount(group, expected)).pvalue > 1e-4


def test_outcomes_that_share_a_slot_keep_their_chances():
    chances = np.random.default_rng(1).exponential(size=20_000)
    chances[::7] = 0
    outcomes, sizes = np.r_[np.arange(20_000), 0, 1, 2], np.array([20_000, 3])
    lookup = Lookup(outcomes, np.r_[chances, 2e-5, 0, 1 - 2e-5], sizes)
    many, lopsided = lookup.draw(2_000_000, np.random.default_rng(2))
    assert follows(many, chances / chances.sum())
    assert follows(lopsided, [2e-5, 0, 1 - 2e-5])


@pytest.mark.parametrize("below", [1, 2, 33, 4000, 5000])
def test_indices_are_uniform(below):
    drawn = indices(below, 1_000_001, np.random.default_rng(3)).astype(int)
    assert (drawn.size, drawn.max()) == (1_000_001, below - 1)
    assert below == 1 or follows(drawn, np.full(below, 1 / below))


@pytest.mark.parametrize("rates", [[0, 1e-3, 0.09, 0.1, 4, 450, 9000], [0.05, 0.02], [1e8, 3]])
def test_counts_are_poisson_and_independent(rates):
    counts = counter(np.array(rates, float), None)(200_000, np.random.default_rng(4))
    assert not counts[np.equal(rates, 0)].any()
    for drawn, rate in zip(counts, rates, strict=True):
        if 0 < rate < 1e6:
            assert follows(drawn, stats.poisson.pmf(np.arange(2 * rate + 30), rate))
    assert counts.mean(1) == pytest.approx(rates, rel=2e-3, abs=0.02)
    correlations = np.corrcoef(counts[np.greater(rates, 0)])
    assert np.abs(np.triu(correlations, 1)).max() < 0.01


@pytest.mark.parametrize("n", [1, 4, 9, 30])
def test_counts_with_a_fixed_total_are_multinomial(n):
    p = np.array([0.6, 0.397, 0.003])
    counts = counter(7 * p, n)(300_000, np.random.default_rng(5))
    assert (counts.sum(0) == n).all()
    every = np.array([(a, b, n - a - b) for a, b in itertools.product(range(n + 1), repeat=2)])
    assert follows(counts[0] * (n + 1) + counts[1], stats.multinomial.pmf(every, n, p))


@pytest.mark.parametrize("fixed_n", [None, 60])
@pytest.mark.parametrize("sizes", [[1], [3], [2, 9, 5], [500], [40, 2, 300]])
def test_sums_are_those_of_events_drawn_one_by_one(sizes, fixed_n):
    rng, runs = np.random.default_rng(6), 20_000
    pools = [np.repeat(POOL[:k] - 0.6, rng.integers(1, 4, k)) for k in sizes]
    rates, scales = np.array([0.5, 9.5, 50]), np.array([1, -2, 0.5])
    tables = Source(rates, scales, [Law.of(w) for w in pools], fixed_n).tabulated(runs)
    sumw, sumw2, n = tables.draw(runs, rng)
    counts = rng.multinomial(60, rates / 60, runs) if fixed_n else rng.poisson(rates, (runs, 3))
    assert stats.ks_2samp(n, counts.sum(1)).pvalue > 1e-4
    for i, pool in zip(range(3), itertools.cycle(pools)):
        toy = np.repeat(np.arange(runs), counts[:, i])
        w = scales[i] * rng.choice(pool, toy.size)
        plain = np.bincount(toy, w, runs), np.bincount(toy, w * w, runs)
        for a, b in [(1, 0), (0, 1), (1, -0.7)]:
            ours, theirs = a * sumw[:, i] + b * sumw2[:, i], a * plain[0] + b * plain[1]
            assert stats.ks_2samp(ours.round(7), theirs.round(7)).pvalue > 1e-4


@pytest.mark.parametrize("weights", [None, POOL])
def test_the_cores_do_not_change_the_pvalue(weights, monkeypatch):
    found = set()
    for threads in "123":
        monkeypatch.setenv("HISTGOF_THREADS", threads)
        options = {"method": "corr", "toys": 50_001, "rng": 7, "weights": weights}
        found.add(gof(WEIGHTED, "uniform", **options).pvalue)
    assert len(found) == 1


def test_every_toy_is_counted_once():
    assert gof([50, 30, 20], [5, 3, 2], method="pearson", toys=100_003, rng=8).pvalue == 1


def test_ctrl_c_stops_the_threads(monkeypatch):
    monkeypatch.setenv("HISTGOF_THREADS", "2")
    steps, score, before = itertools.count(), toys.score, threading.active_count()

    def interrupted(*args):
        if next(steps) == 2:
            signal.raise_signal(signal.SIGINT)
        return score(*args)

    monkeypatch.setattr(toys, "score", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            gof(WEIGHTED, "uniform", method="corr", toys=10**9)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert next(steps) < 50
    assert threading.active_count() <= before


@pytest.mark.parametrize(
    "call",
    [
        lambda n: gof([3, 4], "uniform", toys=n),
        lambda n: compare([3, 4], [4, 3], toys=n),
        lambda n: fit([1, 4, 9, 5, 2], "gauss", toys=n),
        lambda n: size_and_power(FLAT, 10, runs=n),
        lambda n: size_and_power(FLAT, n**3),
        lambda n: reproduce("calibration", runs=n),
        lambda n: FLAT.draw(10, n // 2),
    ],
    ids=["gof", "compare", "fit", "runs", "events", "reproduce", "draw"],
)
def test_too_many_are_refused(call):
    with pytest.raises(InputError, match="limit"):
        call(10**9 + 1)


def test_weights_from_an_iterator_are_all_used():
    options = {"method": "corr", "toys": 300, "rng": 9}
    listed = gof(WEIGHTED, "uniform", weights=[3.0, 1, 0.5], **options)
    assert gof(WEIGHTED, "uniform", weights=iter([3.0, 1, 0.5]), **options).pvalue == listed.pvalue


def test_a_calibration_in_blocks_is_the_same_and_flat_in_memory(monkeypatch):
    monkeypatch.setattr("histgof.studies.scenarios.EVENTS_AT_ONCE", 100_000)

    def measured(runs):
        tracemalloc.start()
        rows = calibration.measure(SCENARIOS[5], runs, np.random.default_rng(10), rate=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return rows, peak

    whole, _ = measured(1100)
    monkeypatch.setattr(calibration, "_BINS_AT_ONCE", 1)
    blocks, peak = measured(1100)
    assert blocks == [pytest.approx(row) for row in whole]
    assert measured(5000)[1] < 1.2 * peak
