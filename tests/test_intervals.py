"""The intervals and densities of Almeida, Barbi and do Vale (2000)."""

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from histgof import InputError, intervals

# The paper's Table 1: k, the limits on z, the limits on x, and the probability between them.
TABLE_1 = [
    (0, 0.414213562, 2.414213562, 0.04289321873, 1.457106781, 0.7251045244),
    (1, 1.449489743, 3.449489743, 0.5252551288, 2.974744873, 0.6990903884),
    (2, 2.162277660, 4.162277660, 1.168861170, 4.331138830, 0.6926877287),
    (3, 2.741657387, 4.741657387, 1.879171307, 5.620828695, 0.6898630257),
    (4, 3.242640687, 5.242640687, 2.628679658, 6.871320343, 0.6882789039),
    (5, 3.690415760, 5.690415760, 3.404792120, 8.095207880, 0.6872666311),
    (6, 4.099019514, 6.099019514, 4.200490245, 9.299509758, 0.6865643067),
    (7, 4.477225575, 6.477225575, 5.011387213, 10.48861279, 0.6860486195),
    (8, 4.830951895, 6.830951895, 5.834524053, 11.66547595, 0.6856539615),
    (9, 5.164414003, 7.164414003, 6.667792998, 12.83220700, 0.6853422256),
    (10, 5.480740698, 7.480740698, 7.509629650, 13.99037035, 0.6850897795),
    (20, 8.055385138, 10.05538514, 16.22230743, 25.27769258, 0.6839191522),
    (30, 10.04536102, 12.04536102, 25.22731950, 36.27268053, 0.6835159909),
    (40, 11.72792206, 13.72792206, 34.38603895, 47.11396103, 0.6833119043),
    (50, 13.21267040, 15.21267040, 43.64366478, 57.85633518, 0.6831886429),
    (60, 14.55634919, 16.55634919, 52.97182543, 68.52817463, 0.6831061362),
    (70, 15.79285562, 17.79285562, 62.35357215, 79.14642778, 0.6830470354),
    (80, 16.94435844, 18.94435844, 71.77782073, 89.72217918, 0.6830026194),
    (90, 18.02629759, 20.02629759, 81.23685120, 100.2631488, 0.6829680213),
    (100, 19.04993766, 21.04993766, 90.72503123, 110.7749689, 0.6829403087),
]


@pytest.mark.parametrize("row", TABLE_1, ids=lambda row: str(row[0]))
def test_table_1(row):
    k, *printed = row
    z, x = intervals.poisson_z(k), intervals.poisson(k)
    content = integrate.quad(intervals.poisson_density, *z, args=(k,), epsabs=1e-13)[0]
    assert [*z, *x] == pytest.approx(printed[:4], rel=1e-8, abs=0)
    # The last digits of the printed probabilities are noise: up to 7e-9, at k = 30.
    assert content == pytest.approx(printed[4], abs=1e-8)
    assert content == pytest.approx(np.diff(stats.gamma(k + 1).cdf(x))[0], rel=1e-11)


@pytest.mark.parametrize(("k", "n"), [(0, 0), (0, 5), (3, 10), (7, 7), (400, 1000), (0, 10**9)])
def test_binomial_interval_is_a9(k, n):
    with mpmath.workdps(40):
        peak, width = mpmath.asin(mpmath.mpf(2 * k - n) / (n + 1)), 1 / mpmath.sqrt(n + 1)
        z = [peak - width, peak + width]
        x = [float((1 + mpmath.sin(end)) / 2) for end in z]
    assert intervals.binomial_z(k, n) == pytest.approx([float(end) for end in z], rel=1e-10)
    assert intervals.binomial(k, n) == pytest.approx(x, rel=1e-9, abs=0)


@pytest.mark.parametrize(("k", "n"), [(0, 5), (3, 10), (7, 7), (4000, 10000)])
def test_binomial_density_is_the_beta_density_in_z(k, n):
    z = np.linspace(-1.5, 1.5, 301)
    beta = stats.beta(k + 1, n - k + 1).pdf((1 + np.sin(z)) / 2) * np.cos(z) / 2
    assert intervals.binomial_density(z, k, n) == pytest.approx(beta, rel=1e-9, abs=1e-200)


def test_densities_vanish_outside_their_support():
    assert intervals.poisson_density([-1, 0, np.inf], 2).tolist() == [0, 0, 0]
    assert intervals.binomial_density([-2, 2, np.inf], 1, 3).tolist() == [0, 0, 0]


def test_arguments_broadcast():
    low, high = intervals.binomial([[0], [1]], [1, 2, 3])
    assert low.shape == high.shape == (2, 3)
    assert (low[1, 2], high[1, 2]) == intervals.binomial(1, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: intervals.poisson([1, -1]), "k is -1"),
        (lambda: intervals.poisson(np.nan), "k is nan"),
        (lambda: intervals.binomial(5, 4), "k is 5 where n is 4"),
        (lambda: intervals.binomial([1, 2], [3, 4, 5]), "broadcast"),
    ],
)
def test_wrong_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
