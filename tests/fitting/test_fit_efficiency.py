"""Fits of efficiencies."""

import json

import hist
import numpy as np
import pytest
import uproot
from scipy import stats

from histgof import Binned, Cost, InputError, compare, fit

PASSED, TRIED = np.array([3, 0, 9, 14, 0, 6]), np.array([5, 2, 12, 20, 0, 6])


def constant(x, f):
    return f


def turn_on(x, plateau, middle, width):
    return plateau / (1 + np.exp((middle - x) / width))


def test_a_constant_efficiency_is_the_pooled_ratio():
    result = fit(PASSED, constant, [0.5], total=TRIED)
    f, used = 32 / 45, TRIED > 0
    assert result.values["f"] == pytest.approx(f, abs=2e-4)
    assert result.errors["f"] == pytest.approx(np.sqrt(f * (1 - f) / 45), rel=1e-2)
    table = [PASSED[used], (TRIED - PASSED)[used]]
    g_test = stats.chi2_contingency(table, lambda_="log-likelihood")
    assert result.gof.statistic == pytest.approx(g_test.statistic, abs=1e-4)
    assert (result.cost, result.gof.ndf, result.status) == ("binomial", g_test.dof, "doubtful")


def test_the_papers_binomial_cost_as_printed():
    k, n, f = PASSED, TRIED, 0.6
    printed = (2 * k + 1) * np.log((2 * k + 1) / (2 * n * f + 1))
    printed += (2 * (n - k) + 1) * np.log((2 * (n - k) + 1) / (2 * n * (1 - f) + 1))
    assert Cost(k, constant, "almeida-binomial", total=n)(f) == pytest.approx(printed.sum())


def test_a_tefficiency_is_fitted_as_root_fits_it(fixtures):
    root = json.loads((fixtures / "root-fits.json").read_text())["efficiency"]
    with uproot.open(fixtures / "fit-inputs.root") as file:
        result = fit(file["trigger"], turn_on, [0.8, 50, 5], integrate=False)
    shifts = np.subtract(list(result.values.values()), root["values"]) / root["errors"]
    assert np.abs(shifts).max() < 0.02
    assert list(result.errors.values()) == pytest.approx(root["errors"], rel=0.02)


def test_one_weight_for_all_changes_nothing():
    plain = fit(PASSED, constant, [0.5], total=TRIED)
    scaled = fit(
        Binned(PASSED / 10, PASSED / 100), constant, [0.5], total=Binned(TRIED / 10, TRIED / 100)
    )
    assert scaled.errors == pytest.approx(plain.errors)
    assert scaled.gof.statistic == pytest.approx(plain.gof.statistic)


def test_weighted_errors_are_those_of_a_weighted_ratio():
    rng = np.random.default_rng(1)
    bins, passed = rng.integers(10, size=3000), rng.random(3000) < 0.7
    w = rng.lognormal(0, 0.7, 3000) * np.where(passed, 1, 3)
    h, total = (Binned(np.bincount(bins, x), np.bincount(bins, x**2)) for x in (w * passed, w))
    result = fit(h, constant, [0.5], total=total)
    f = np.average(passed, weights=w)
    assert result.cost == "quasi-binomial"
    assert result.values["f"] == pytest.approx(f, abs=1e-4)
    assert result.errors["f"] == pytest.approx(np.linalg.norm(w * (passed - f)) / w.sum(), rel=0.01)
    toys = fit(h, constant, [0.5], total=total, toys=100, rng=1)
    assert abs(toys.pvalue - result.pvalue) < 0.2


def test_toys_agree_with_the_chi_square_law_in_full_bins():
    passed, tried = [52, 61, 45, 56], [100] * 4
    toys = fit(passed, constant, [0.5], total=tried, toys=200, rng=1)
    assert abs(toys.pvalue - stats.chi2.sf(toys.statistic, 3)) < 3 * toys.pvalue_error


def test_an_efficiency_of_one_is_found_at_its_limit():
    result = fit(TRIED, constant, [0.5], total=TRIED, limits={"f": (0, 1)})
    assert result.values["f"] == pytest.approx(1, abs=1e-5)
    assert any("f is at its limit of 1" in note for note in result.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h": TRIED, "total": PASSED}, "h has 5 of the 3 that total has in bin 0"),
        ({"total": TRIED[:4]}, "same binning"),
        ({"start": [1.2]}, "an efficiency of 1.2 in bin 0"),
        ({"cost": "neyman"}, "does not fit efficiencies"),
        ({"cost": "binomial", "total": None}, "fits efficiencies"),
        ({"model": "gauss", "start": None}, "densities"),
        ({"cdf": True}, "Leave cdf out"),
        ({"normalize": True}, "Leave normalize out"),
    ],
)
def test_wrong_input(change, message):
    with pytest.raises(InputError, match=message):
        fit(**{"h": PASSED, "model": constant, "start": [0.5], "total": TRIED} | change)


def map_of(names, contents):
    h = hist.Hist(*(hist.axis.Regular(4, 0, 1, name=name) for name in names))
    h[...] = contents
    return h


def test_the_axes_of_passed_and_total_are_paired_by_name():
    tried = 100 * np.arange(1, 17).reshape(4, 4)
    passed, total = map_of("xy", 3 * tried // 10), map_of("yx", tried.T)
    mask = np.arange(16).reshape(4, 4) == 1
    for options in {}, {"mask": mask}:
        result = fit(passed, lambda x, f: f, [0.5], total=total, **options)
        assert (result.values["f"], result.pvalue) == pytest.approx((0.3, 1), abs=1e-4)
        assert result.ndf == 15 - len(options)


def test_edges_that_compare_refuses_are_refused():
    edges = 1e6 + np.arange(7.0)
    for test in (compare, lambda a, b: fit(a, constant, [0.5], total=b)):
        with pytest.raises(InputError, match="edge 0 is 1000001"):
            test((PASSED, edges), (TRIED, edges + 1))
