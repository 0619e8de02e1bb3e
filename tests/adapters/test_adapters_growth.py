"""Categories that a growing axis never saw had no events."""

import pytest
from hist import Hist
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from histgof import compare, to_binned
from histgof.adapters.expectation import data_and_expectation
from histgof.adapters.layout import ReadingOptions
from histgof.errors import InputError


def growing(**counts):
    labels = [label for label, count in counts.items() for _ in range(count)]
    return Hist.new.StrCat([], growth=True).Double().fill(labels)


@pytest.mark.parametrize(
    "p0",
    [
        {"tau": 3, "mu": 2, "e": 1},
        growing(tau=3, mu=2, e=1),
        to_binned(growing(tau=3, mu=2, e=1)),
        [growing(tau=3, mu=1), growing(e=1, mu=1)],
    ],
)
def test_the_data_gain_an_empty_bin(p0):
    data, expectation = data_and_expectation(growing(e=10, mu=20), p0)
    assert data.axes[0].labels == ("e", "mu", "tau")
    assert_array_equal(data.sumw, [10, 20, 0])
    assert_array_equal(expectation.yields, [1, 2, 3])
    assert "taken as empty: 'tau'" in data.notes[0]


def test_a_template_gains_an_empty_bin():
    _, expectation = data_and_expectation(growing(e=1, mu=2), growing(mu=5))
    assert_array_equal(expectation.yields, [0, 5])
    assert "of p0 were taken as empty: 'e'" in expectation.notes[0]


def test_a_fixed_axis_gains_nothing():
    fixed = Hist.new.StrCat(["e", "mu"]).Double().fill(["e", "mu"])
    with pytest.raises(InputError, match="'tau', which the data lack"):
        data_and_expectation(fixed, growing(e=1, mu=1, tau=1))
    with pytest.raises(InputError, match="Only b has the category 'tau'"):
        compare(fixed, growing(e=1, mu=1, tau=1))


def test_both_sides_of_a_comparison_grow():
    result = compare(growing(e=10, mu=20), growing(tau=5, mu=25), method="root")
    table = stats.chi2_contingency([[10, 20, 0], [0, 25, 5]])
    assert_allclose(result.statistic, table.statistic)


def test_rows_grow_too():
    def by_sample(*samples):
        h = Hist.new.Reg(2, 0, 2).StrCat([], growth=True, name="set").Double()
        return h.fill([0.5, 1.5], samples)

    data, expectation = data_and_expectation(
        by_sample("a", "a"), by_sample("b", "a"), ReadingOptions(over="set", n=[2])
    )
    assert_array_equal(data.sumw, [[1, 1], [0, 0]])
    assert_array_equal(data.n, [2, 0])
    assert_array_equal(expectation.yields, [[0, 1], [1, 0]])
