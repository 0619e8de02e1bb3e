"""The enumeration of windows, the tails of counts, and `method="window"`."""

import numpy as np
import pytest
from scipy import special, stats

from histgof import Axis, Binned, compare, gof
from histgof.stats import geometry as windows
from histgof.stats.default import window
from histgof.stats.default.differences import half_deviance
from histgof.stats.geometry import WindowGrid
from histgof.stats.tails import binomial_log_tail


def on_grid(counts):
    axes = tuple(Axis(edges=tuple(np.arange(size + 1.0))) for size in counts.shape)
    return Binned(counts.ravel().astype(float), axes=axes)


@pytest.mark.parametrize(
    ("shape", "ordered"),
    [
        ((1,), (True,)),
        ((23,), (True,)),
        ((131,), (True,)),
        ((9,), (False,)),
        ((70, 5), (True, True)),
        ((3, 11), (False, True)),
        ((5, 9, 4), (True, True, True)),
    ],
)
def test_the_sums_are_those_of_the_boxes_named(shape, ordered):
    values = np.random.default_rng(0).random((2, *shape))
    grid = WindowGrid.of(shape, ordered)
    boxes = list(zip(*grid.bounds(np.arange(grid.count)), strict=True))
    expected = [[x[tuple(map(slice, start, stop))].sum() for start, stop in boxes] for x in values]
    np.testing.assert_allclose(grid.sums(values.reshape(2, -1)), expected)
    assert len({(*start, *stop) for start, stop in boxes}) == grid.count


def test_categories_are_taken_one_by_one_or_all_together():
    start, stop = WindowGrid.of((5,), (False,)).bounds(np.arange(6))
    assert list(zip(start[:, 0], stop[:, 0], strict=True)) == [(i, i + 1) for i in range(5)] + [
        (0, 5)
    ]


@pytest.mark.parametrize("bins", [40, 200])
def test_a_far_tail_is_not_lost_beside_the_peak(bins):
    values = np.geomspace(1e12, 1e-30, bins)
    assert WindowGrid.of((bins,), (True,)).sums(values)[bins - 1] == values[-1]


def test_the_windows_are_proportional_to_the_bins():
    assert WindowGrid.of((10**6,), (True,)).count < 3 * 10**6
    assert WindowGrid.of((1000, 1000), (True, True)).count < 9 * 10**6


@pytest.mark.parametrize("upper", [True, False])
@pytest.mark.parametrize(("trials", "chance"), [(12, 0.3), (5000, 0.01), (10**5, 0.4)])
def test_the_binomial_tail_is_the_sum_of_its_terms(trials, chance, upper):
    terms = stats.binom.logpmf(np.arange(trials + 1), trials, chance)
    successes = np.unique(np.linspace(0, trials, 13).round())
    expected = [
        special.logsumexp(terms[int(k) :] if upper else terms[: int(k) + 1]) for k in successes
    ]
    same = np.ones(successes.size)
    found = binomial_log_tail(successes, trials - successes, chance * same, same == upper)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)


def test_the_deviance_is_at_most_the_likelihood_ratio_for_any_weights():
    rng = np.random.default_rng(1)
    for _ in range(200):
        weights, means = rng.normal(1, 2, 4), rng.exponential(5, 4)
        counts = rng.poisson(means * rng.exponential(1, 4))
        ratio = special.kl_div(counts, means).sum()
        sums = np.array([[(counts - means) @ weights], [means @ weights**2], [counts @ weights**2]])
        assert half_deviance(sums[0], sums[1:2], sums[2:])[0] <= ratio * (1 + 1e-9)
    counts = np.array([[7.0]])
    equal = half_deviance(counts[0] - 2, np.array([[2.0]]), counts)
    assert equal == pytest.approx(special.kl_div(7, 2))


FALLING = 300 * np.exp(-np.arange(30) / 4)


def changed(place, factor, add=0):
    counts = np.round(FALLING)
    counts[place] = np.round(counts[place] * factor + add)
    return counts


FAULTS = {
    "a bump": (changed(slice(10, 13), 2.5), (10, 13)),
    "a dead bin": (changed(8, 0), (8, 9)),
    "a dip": (changed(slice(2, 4), 0.5), (2, 4)),
    "events in the tail": (changed(28, 0, add=9), (28, 29)),
    "a p-value that underflows": (changed(20, 0, add=400), (20, 21)),
}


def log10_tail(law, observed):
    outcomes = (
        np.arange(observed, observed + 500) if observed > law.mean() else np.arange(observed + 1)
    )
    return special.logsumexp(law.logpmf(outcomes)) / np.log(10)


@pytest.mark.parametrize(("counts", "bins"), FAULTS.values(), ids=FAULTS)
def test_local_pvalues_of_counts_are_exact(counts, bins):
    inside = slice(*bins)
    observed, expected = counts[inside].sum(), FALLING[inside].sum()
    other = np.round(3 * FALLING)
    for result, law in (
        (gof(counts, FALLING, total=FALLING.sum(), method="window"), stats.poisson(expected)),
        (
            gof(counts, FALLING, method="window"),
            stats.binom(counts.sum(), expected / FALLING.sum()),
        ),
        (
            compare(counts, other, ratio=1 / 3, method="window"),
            stats.binom(observed + other[inside].sum(), 1 / 4),
        ),
    ):
        assert (result.window.bins, result.window.observed) == ((bins,), observed)
        assert result.window.log10_local_pvalue == pytest.approx(log10_tail(law, observed), 1e-5)
        assert result.log10_pvalue == result.window.log10_global_pvalue


@pytest.mark.parametrize(("counts", "bins"), FAULTS.values(), ids=FAULTS)
def test_two_shapes_come_close_to_fishers_exact_test(counts, bins):
    other, inside = np.round(3 * FALLING), slice(*bins)
    both = int((counts + other)[inside].sum())
    law = stats.hypergeom(int((counts + other).sum()), int(counts.sum()), both)
    found = compare(counts, other, method="window").window.log10_local_pvalue
    assert found == pytest.approx(log10_tail(law, counts[inside].sum()), rel=0.01)


@pytest.mark.parametrize("partner", [None, 2.0])
@pytest.mark.parametrize("mean", [FALLING, np.full(25, 40.0)], ids=["falling", "flat"])
def test_global_pvalues_agree_with_toys(mean, partner):
    rng = np.random.default_rng(2)
    toys = rng.poisson(mean, (6000, mean.size)).astype(float)
    if partner:
        others = rng.poisson(partner * mean, toys.shape).astype(float)
        found = compare(Binned(toys), Binned(others), method="window").window
    else:
        found = gof(Binned(toys), mean, method="window").window
    for level in 0.1, 0.02:
        assert 0.55 * level < np.mean(found.global_pvalue <= level) < 1.15 * level


def test_the_errors_of_a_reference_with_negative_weights_count():
    rng = np.random.default_rng(3)
    mean = np.tile(FALLING[:15], (2000, 1))
    up, down = rng.poisson(1.25 * mean), rng.poisson(0.25 * mean)
    data = Binned(rng.poisson(mean).astype(float))
    result = compare(data, Binned(up - down, up + down), method="window")
    assert 0.02 < np.mean(result.pvalue <= 0.05) < 0.06


@pytest.mark.parametrize(
    ("shape", "box"),
    [
        ((300,), ((101, 138),)),
        ((40, 30), ((5, 8), (10, 15))),
        ((40, 30), ((17, 18), (0, 30))),
        ((9, 12, 10), ((2, 5), (6, 11), (1, 4))),
        ((300, 250), ((100, 103), (7, 12))),
    ],
)
@pytest.mark.parametrize("factor", [0, 3])
def test_a_dead_or_hot_patch_is_named_to_the_bin(shape, box, factor):
    rng = np.random.default_rng(4)
    mean = np.full(shape, 40.0)
    mean[tuple(slice(*edges) for edges in box)] *= factor
    h, reference = on_grid(rng.poisson(mean)), on_grid(rng.poisson(40, shape))
    assert gof(h, "uniform").window.bins == compare(h, reference).window.bins == box


def test_skipping_hopeless_windows_finds_the_same_one(monkeypatch):
    counts = on_grid(np.random.default_rng(5).poisson(2, (14, 19)))
    whole = gof(counts, "uniform", method="window").window
    monkeypatch.setattr(window, "_AT_ONCE", 100)
    monkeypatch.setattr(windows, "_MOST_AT_ONCE", 100)
    in_lots = gof(counts, "uniform", method="window").window
    assert in_lots.bins == whole.bins
    assert in_lots.global_pvalue == pytest.approx(whole.global_pvalue)


def test_of_two_bins_the_smaller_is_named_and_there_is_nowhere_else_to_look():
    found = gof([9800, 200], [0.99, 0.01], method="window")
    assert found.window.bins == ((1, 2),)
    law = stats.binom(10_000, 0.01)
    assert found.pvalue == pytest.approx(law.sf(199) + law.sf(200), rel=0.02)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("method", ["auto", "window"])
def test_of_a_window_and_the_rest_the_one_with_less_content_is_named(method, columns, backwards):
    truth = np.round(3000 * np.exp(-np.arange(20) / 4))
    truth, cut = (x[:: -1 if backwards else 1] for x in (truth, truth * (np.arange(20) < 6)))
    edges = np.arange(21.0), np.arange(columns + 1.0)
    whole, lacking = ((np.tile(x[:, None], columns), *edges) for x in (truth, cut))
    for result, sign in (
        (gof(lacking, whole[0], method=method), -1),
        (compare(lacking, whole, method=method), -1),
        (compare(whole, lacking, method=method), 1),
    ):
        assert result.window.bins == ((0, 14) if backwards else (6, 20), (0, columns))
        assert np.sign(result.window.observed - result.window.expected) == sign
        assert ("an excess" if sign > 0 else "a deficit") in repr(result)


def test_a_hot_first_bin_is_named_even_if_it_holds_most_events():
    hot, flat = np.array([5000] + [10] * 19), np.full(20, 10)
    for result in gof(hot, flat), compare(hot, flat), compare(flat, hot):
        assert result.window.bins == ((0, 1),)
