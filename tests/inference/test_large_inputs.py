"""Very long histograms and large batches take other routes through memory than small ones."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from benchmarks.speed.harness import peak_memory
from histgof import Binned, compare, gof
from histgof.fitting.target import _around


def weighted(shape, seed, events=6):
    counts = np.random.default_rng(seed).poisson(events / 2, (2, *shape))
    return 0.4 * counts[0] + 1.7 * counts[1], 0.4**2 * counts[0] + 1.7**2 * counts[1]


def peak(call):
    call()  # imports, and what is set up once
    return peak_memory(call)


@pytest.mark.parametrize("method", ["auto", "corr", "ks"])
def test_the_memory_of_gof_is_linear_in_the_bins(method):
    def needed(bins):
        data, p0 = Binned(*weighted((bins,), 1)), np.ones(bins)
        return peak(lambda: gof(data, p0, method=method))

    assert needed(100_000) < 11 * needed(10_000)


@pytest.mark.parametrize("method", ["auto", "root"])
def test_the_memory_of_compare_is_linear_in_the_bins(method):
    def needed(bins):
        a, b = (Binned(*weighted((bins,), seed, 30)) for seed in (1, 2))
        return peak(lambda: compare(a, b, method=method))

    assert needed(100_000) < 11 * needed(10_000)


def test_a_batch_of_several_blocks_agrees_with_scipy():
    counts = np.random.default_rng(3).poisson(50, (30_000, 20))
    counts[29_000] = 0
    result = gof(counts, "uniform", method="pearson")
    expected = stats.chisquare(np.delete(counts, 29_000, 0), axis=1).pvalue
    assert np.delete(result.pvalue, 29_000) == pytest.approx(expected, rel=1e-10)
    assert result.notes == ("Row 29000: The histogram is empty.",)
    assert np.flatnonzero(result.status != "ok").tolist() == [29_000]


@pytest.mark.parametrize("events", [1e2, 1e5, 1e13])
def test_corr_keeps_its_digits_however_many_the_events(events):
    sumw = events + np.sqrt(events) * np.array([0.9, -1.3, 0.2, 0.6])
    sumw2 = sumw * [1.1, 1.3, 0.7, 1.2]
    with mpmath.workdps(50):
        w, v = ([mpmath.mpf(x) for x in values] for values in (sumw, sumw2))
        rate, squares, effective = (
            sum(x**power / y for x, y in zip(w, v, strict=True)) for power in (1, 3, 2)
        )
        exact = float(2 * (mpmath.sqrt(rate * squares) - effective))
    found = gof(Binned(sumw, sumw2), "uniform", method="corr").statistic
    assert found == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("reach", [1, 2, 3, 5, 8, 11])
def test_the_sums_around_a_bin_are_those_of_its_box(reach):
    grid = np.random.default_rng(4).random((12, 3))
    boxes = [
        grid[max(i - reach, 0) : i + reach + 1, max(j - reach, 0) : j + reach + 1].sum()
        for i, j in np.ndindex(grid.shape)
    ]
    assert _around(grid, reach) == pytest.approx(boxes - grid.ravel())
