import math

import numpy as np
import pytest
from hist import Hist
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from histgof import gof, to_binned
from histgof.adapters.expectation import data_and_expectation
from histgof.adapters.layout import ReadingOptions
from histgof.errors import InputError, InputTypeError

LINE = Hist.new.Reg(3, 0, 3).Double()
FLAVOURS = Hist.new.StrCat(["e", "mu"]).Double()


def expect(p0, h, **options):
    return data_and_expectation(h, p0, ReadingOptions(**options))[1].yields


def normal(edges, mean=0, sigma=1):
    return -np.diff(special.erfc((np.asarray(edges) - mean) / sigma / 2**0.5)) / 2


def test_array_shapes():
    h = Hist.new.Reg(2, 0, 1).Reg(3, 0, 1).Double()
    p = np.arange(6).reshape(2, 3)
    assert_array_equal(expect(p, h), range(6))
    assert_array_equal(expect(p.ravel(), h), range(6))
    assert_array_equal(expect(p, h, over=0), p)
    with pytest.raises(InputError, match=r"shape \(3, 2\)"):
        expect(p.T, h)


def test_uniform():
    assert_array_equal(expect("uniform", Hist.new.Var([0, 1, 4]).Double(), flow=True), [0, 1, 3, 0])
    assert_array_equal(expect("uniform", FLAVOURS), [1, 1])


class NormalWithoutSf(stats.rv_continuous):
    def _pdf(self, x):
        return stats.norm.pdf(x)

    def _cdf(self, x):
        return special.ndtr(x)


@pytest.mark.parametrize(
    "p0",
    [
        stats.norm(),
        stats.Normal(),
        NormalWithoutSf()(),
        stats.norm.pdf,
        lambda x: math.exp(-x * x / 2) / math.sqrt(2 * math.pi),
    ],
)
def test_tails_and_flow(p0):
    edges = [0, 1, 5, 9, 20, 21]
    wanted = normal([-np.inf, *edges, np.inf])
    assert_allclose(expect(p0, Hist.new.Var(edges).Double(), flow=True), wanted, rtol=1e-8)


@pytest.mark.parametrize("p0", [stats.norm(), lambda x: np.exp(-x * x / 2)])
def test_underflow_is_not_impossibility(p0):
    h = ([90, 5, 1], [0, 1, 100, 101])
    assert expect(p0, h)[-1] > 0
    assert np.isfinite(gof(h, p0, method="pearson").log10_pvalue)


@pytest.mark.parametrize("p0", [stats.uniform(0, 2), lambda x: 0.5 * (x <= 2)])
def test_outside_the_support_is_exactly_zero(p0):
    assert_allclose(expect(p0, LINE), [0.5, 0.5, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("density", "wanted"),
    [
        (lambda x: 1 + stats.norm.pdf(x, 1.2345, 1e-4), [1, 2, 1]),
        (lambda x: x**-0.5, 2 * np.diff(np.sqrt([0, 1, 2, 3]))),
        (lambda x: 1 if x < 1.3 else 2, [1, 1.7, 2]),
    ],
)
def test_hard_densities(density, wanted):
    assert_allclose(expect(density, LINE), wanted, rtol=1e-7)


@pytest.mark.parametrize(
    "p0",
    [
        [stats.norm(), stats.norm(1, 2)],
        stats.multivariate_normal([0, 1], [1, 4]),
        lambda x, y: stats.norm.pdf(x) * stats.norm.pdf(y, 1, 2),
    ],
)
def test_two_dimensions(p0):
    wanted = np.outer(normal([-np.inf, 0, 1, 2, np.inf]), normal([-np.inf, 0, 3, np.inf], 1, 2))
    h = Hist.new.Reg(2, 0, 2).Reg(1, 0, 3).Double()
    assert_allclose(expect(p0, h, flow=True), wanted.ravel(), rtol=1e-7)


def test_three_dimensions():
    h = Hist.new.Reg(2, 0, 2).Reg(1, 0, 1).Reg(1, 0, 3).Double()
    assert_allclose(expect(lambda x, y, z: x * y * z * z, h), [2.25, 6.75])


@pytest.mark.parametrize("family", ["binom", "Binomial"])
def test_discrete(family):
    if not hasattr(stats, family):
        pytest.skip("This SciPy has no new-style discrete distributions.")
    p0 = getattr(stats, family)(n=3, p=0.5)
    assert_allclose(8 * expect(p0, Hist.new.Int(0, 3).Double(), flow=True), [0, 1, 3, 3, 1])
    assert_allclose(8 * expect(p0, Hist.new.Reg(3, -0.5, 2.5).Double()), [1, 3, 3])
    assert_allclose(8 * expect(p0, Hist.new.IntCat([1, 0]).Double(), flow=True), [3, 1, 4])
    assert_allclose(8 * expect(p0, np.histogram([0], [0, 1, 2, 3])), [1, 3, 4])  # closed at 3


def test_parameters_for_each_row():
    h = Hist.new.StrCat(["a", "b"]).Reg(3, 0, 3).Double()
    wanted = [normal(range(4), mean) for mean in (0, 1)]
    assert_allclose(expect(stats.norm([0, 1]), h, over=0), wanted)


def test_categories_are_matched_by_label():
    assert_array_equal(expect({"mu": 2, "e": 1}, FLAVOURS), [1, 2])
    h = Hist.new.Reg(2, 0, 2).StrCat(["a", "b"], name="set").Double()
    p0 = Hist.new.Reg(2, 0, 2).StrCat(["b", "a"], name="set").Double()
    p0[...] = [[1.5, 2], [3, 4]]
    assert_array_equal(expect(p0, h, over="set"), [[2, 4], [1.5, 3]])
    assert_array_equal(expect(to_binned(h + 1), h, over="set"), np.ones((2, 2)))


def test_binning_must_agree():
    edges = np.linspace(80.1, 80.4, 4)
    assert_array_equal(expect(([1, 2, 3], edges.astype("f4")), ([1, 1, 1], edges)), [1, 2, 3])
    for theirs, ours in (([0, 100, 200, 300], range(4)), (1e7 + np.arange(4), 1e7 + np.r_[1:5])):
        with pytest.raises(InputError, match="binning"):
            expect(([1, 2, 3], theirs), ([1, 1, 1], ours))


@pytest.mark.parametrize(
    ("p0", "h", "error", "cause"),
    [
        (([1, -2, 3], range(4)), LINE, InputError, "-2 in bin 1.*Rebin"),
        ([1, np.nan, 1], LINE, InputError, "nan in bin 1"),
        ([0, 0, 0], LINE, InputError, "every tested bin"),
        (stats.norm(), [1, 2, 3], InputError, "no bin edges"),
        (stats.norm(0, -1), LINE, InputError, "invalid parameters"),
        (stats.gamma, LINE, InputTypeError, "without its parameters"),
        (stats.norm(), FLAVOURS, InputError, "categories"),
        (lambda x: x**-2.0, LINE, InputError, "does not converge"),
        (lambda x: 1 / x, LINE, InputError, "does not converge"),
        (lambda x, y: 1 / x, ([[1]], [0, 1], [0, 1]), InputError, "does not converge"),
        (lambda x, y: x, LINE, InputTypeError, "cannot be called"),
        ({"e": 1}, FLAVOURS, InputError, "no category 'mu'"),
        ({"e": 1, "mu": 1, "tau": 1}, FLAVOURS, InputError, "'tau'"),
        ("gauss", LINE, InputError, "uniform"),
    ],
)
def test_refusals(p0, h, error, cause):
    with pytest.raises(error, match=cause):
        expect(p0, h)
