"""A distribution expects in each bin what filling would put there."""

import itertools
import threading
import warnings

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose
from scipy import integrate, stats

from histgof import gof
from histgof.adapters.expectation import data_and_expectation
from histgof.adapters.layout import ReadingOptions

VALUES = np.arange(-200, 1200)
AXES = [
    bh.axis.Regular(100, 0, 100),
    bh.axis.Regular(50, 0, 100),
    bh.axis.Regular(49, 0, 49),
    bh.axis.Regular(100, 100, 0),
    bh.axis.Regular(700, 0, 70),
    bh.axis.Regular(3, 1, 1000, transform=bh.axis.transform.log),
    bh.axis.Regular(10, 0, 100, transform=bh.axis.transform.sqrt),
    bh.axis.Regular(7, 0, 7, circular=True),
    bh.axis.Integer(0, 12, circular=True),
    bh.axis.Variable(np.arange(0, 60, 0.1)),
]


def expected(h, p0, **options):
    return data_and_expectation(h, p0, ReadingOptions(**options))[1].yields


@pytest.mark.parametrize("axis", AXES, ids=range(len(AXES)))
@pytest.mark.parametrize("flow", [False, True])
def test_integers_are_expected_where_the_axis_puts_them(axis, flow):
    p0 = stats.nbinom(2, 0.05)
    h = bh.Histogram(axis, storage=bh.storage.Weight()).fill(VALUES, weight=p0.pmf(VALUES))
    assert_allclose(expected(h, p0, flow=flow), h.values(flow=flow), atol=1e-9)


def test_a_poisson_sample_passes_whichever_library_filled_it(tmp_path):
    x = np.random.default_rng(1).poisson(30, 10_000)
    by_boost = hist.Hist.new.Reg(100, 0, 100).Double().fill(x)
    by_numpy = np.histogram(x, 100, (0, 100))
    assert by_boost.values()[29] == 0 < by_numpy[0][29]
    with uproot.recreate(tmp_path / "h.root") as file:
        file["boost"], file["numpy"] = by_boost, by_numpy
    with uproot.open(tmp_path / "h.root") as file:
        stored = [file["boost"], file["numpy"], file["numpy"].to_hist()]
    for h in (by_boost, by_boost.to_numpy(), by_numpy, *stored):
        assert gof(h, stats.poisson(30), method="robust").pvalue > 0.01


def test_a_dead_bin_is_not_explained_by_rounding():
    counts, edges = np.histogram(np.random.default_rng(1).poisson(30, 10_000), 100, (0, 100))
    counts[29] = 0
    assert gof((counts, edges), stats.poisson(30), method="robust").pvalue < 1e-20


@pytest.mark.parametrize("loc", [0, 2.5])
@pytest.mark.parametrize(
    ("low", "high", "turn"),
    [(-np.pi, np.pi, -np.pi), (0, 2 * np.pi, 0), (-3.2, 3.2, -np.pi), (-1, 2, -np.pi), (1, 5, 0)],
)
def test_angles_lie_within_one_turn(low, high, turn, loc):
    p0, h = stats.vonmises(2, loc), hist.Hist.new.Reg(8, low, high).Double()
    edges = np.clip([-9, *h.axes[0].edges, 9], turn, turn + 2 * np.pi)
    wanted = [integrate.quad(p0.pdf, a, b)[0] for a, b in itertools.pairwise(edges)]
    assert_allclose(expected(h, p0, flow=True), wanted, rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize("p0", [stats.norm(2, 1.5), stats.vonmises(2, 1)], ids=["norm", "vonmises"])
def test_a_circular_axis_wraps(p0):
    x = p0.rvs(200_000, random_state=np.random.default_rng(1))
    h = hist.Hist.new.Reg(12, -np.pi, np.pi, circular=True).Double().fill(x)
    p = expected(h, p0, flow=True)
    assert p[-1] == 0
    assert stats.chisquare(h.values(), len(x) * p[:-1]).pvalue > 0.01


def test_a_periodic_density():
    def density(x):
        return 2 + np.cos(x)

    h = hist.Hist.new.Reg(2, 0, 2 * np.pi, circular=True).Double()
    assert_allclose(expected(h, density, flow=True), [2 * np.pi, 2 * np.pi, 0])


@pytest.mark.parametrize("p0", [stats.norm(), stats.norm().pdf], ids=["distribution", "density"])
def test_threads_leave_the_warning_filters_alone(p0):
    before, h = list(warnings.filters), ([10, 30, 30, 10], [-2, -1, 0, 1, 2])
    threads = [
        threading.Thread(target=lambda: [expected(h, p0) for _ in range(20)]) for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert warnings.filters == before
