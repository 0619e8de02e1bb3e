import numpy as np
import pytest
from scipy import special, stats

from histgof import Binned, InputError, compare, gof
from histgof.stats.cumulative import ad_logsf, ks_logsf

FINE = np.linspace(0, 1, 100_001)[None, 1:-1]


def test_counts_give_the_classical_distances():
    a, b = np.array([[30, 50, 45, 20, 25], [70, 60, 100, 70, 40]])
    events = [np.repeat(np.arange(5), x) for x in (a, b)]
    assert compare(a, b, method="ks").statistic == pytest.approx(
        stats.ks_2samp(*events).statistic, rel=0.01
    )
    distance = np.abs(np.cumsum(a / a.sum() - 0.2)).max()
    assert gof(a, "uniform", method="ks").statistic == pytest.approx(distance)


def test_fine_bins_give_the_continuous_laws():
    for x in (0.6, 1.36, 2.5):
        assert np.exp(ks_logsf(np.array([x]), FINE)) == pytest.approx(
            special.kolmogorov(x), rel=0.03
        )
    # Anderson and Darling's asymptotic critical values.
    for x, level in ((1.933, 0.1), (2.492, 0.05), (3.878, 0.01)):
        assert np.exp(ad_logsf(np.array([x]), FINE)) == pytest.approx(level, rel=0.03)


@pytest.mark.parametrize("method", ["ks", "ad"])
def test_two_bins_give_pearsons_test(method):
    expected = stats.chisquare([330, 670], [300, 700]).pvalue
    assert gof([330, 670], [3, 7], method=method).pvalue == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("method", ["ks", "ad"])
def test_a_slow_drift_is_found_where_chi2_sees_nothing(method):
    counts = np.rint(100 + np.linspace(-12, 12, 100))
    assert gof(counts, "uniform", method="robust").pvalue > 0.5
    assert gof(counts, "uniform", method=method).pvalue < 1e-6
    assert compare(counts, np.full(100, 100), method=method).pvalue < 1e-3


@pytest.mark.parametrize("method", ["ks", "ad"])
@pytest.mark.parametrize("rate", [False, True])
def test_size_with_weights(method, rate):
    rng = np.random.default_rng(2)
    p = np.geomspace(1, 0.01, 12)
    counts = rng.poisson(40, (3000, 12))
    owner = np.repeat(np.arange(counts.size), counts.ravel())
    w = rng.normal(1, 1, owner.size) * p[owner % 12]
    data = Binned(*(np.bincount(owner, x).reshape(counts.shape) for x in (w, w * w)))
    pvalue = gof(data, p, method=method, total=40 * p.sum() if rate else None).pvalue
    assert 0.035 < np.mean(pvalue <= 0.05) < 0.07


def test_fitted_parameters_are_refused():
    with pytest.raises(InputError, match="fitted parameters"):
        gof([10, 20, 30], "uniform", method="ks", ddof=1)
