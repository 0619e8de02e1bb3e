"""The default test finds what a physicist looks for, says what it is, and holds its size."""

import hist
import numpy as np
import pytest
from scipy import stats

from histgof import Axis, Binned, compare, gof
from histgof.stats.default.combination import combined_log_pvalue
from histgof.stats.default.differences import PartFigures
from histgof.stats.methods import METHODS
from histgof.stats.running import run_test
from histgof.stats.sample import Sample

STEEP = 2000 * np.exp(-0.6 * np.arange(20))


def leading(result):
    return min(result.components, key=lambda name: result.components[name].log10_pvalue)


def filled(rng, events, weights):
    """W and V of histograms with these expected `events`, whose `weights` depend on the bin."""
    counts = rng.poisson(events)
    slot = np.repeat(np.arange(counts.size), counts.ravel())
    w = weights(slot % events.shape[-1])
    return Binned(*(np.bincount(slot, x, counts.size).reshape(counts.shape) for x in (w, w * w)))


def test_ten_events_in_a_far_tail_are_found_and_named():
    data = np.round(STEEP)
    data[17] = 10
    for result in compare(data, np.round(100 * STEEP)), gof(data, STEEP):
        assert (result.status, leading(result)) == ("ok", "window")
        assert result.significance > 6
        assert (result.window.bins, result.window.observed) == (((17, 18),), 10)
        assert result.window.expected == pytest.approx(0.07, abs=0.005)


def test_events_where_a_large_sample_has_none_are_found():
    result = compare([1000, 1000, 10], [1e6, 1e6, 0])
    assert result.significance > 10
    assert result.window.bins == ((2, 3),)


def test_fine_structure_that_merging_hides_is_found():
    for result in compare([0, 3] * 50, [3, 0] * 50), gof([0, 0, 0, 4] * 100, "uniform"):
        assert leading(result) == "fine"
        assert 10 < result.significance < np.inf


def test_one_dead_bin_among_many_is_always_found_and_named():
    counts = np.random.default_rng(0).poisson(200, (10, 10_000)).astype(float)
    counts[:, 777] = 0
    result = gof(Binned(counts), "uniform")
    assert (result.significance > 15).all()
    assert all(result[row].window.bins == ((777, 778),) for row in range(10))


def test_events_scattered_over_rare_categories_are_found():
    labels = (Axis(labels=tuple(map(str, range(203)))),)
    counts, expected = np.zeros(203), np.full(203, 1e-4)
    counts[:3] = expected[:3] = 500
    counts[10::30] = 1
    result = gof(Binned(counts, axes=labels), expected)
    assert result.significance > 5
    assert "trend" not in result.components


@pytest.mark.parametrize("sign", [1, -1])
def test_a_slope_has_its_sign_and_the_significance_of_the_score_test(sign):
    x = np.linspace(-1, 1, 50)
    counts, flat = np.round(1000 * (1 + sign * 0.04 * x)), np.full(50, 1000.0)
    result = gof(counts, "uniform")
    score = counts @ x / np.sqrt(1000 * x @ x)
    assert leading(result) == "trend"
    assert result.components["trend"].statistic == pytest.approx(score, rel=1e-3)
    for a, b, order in (counts, flat, 1), (flat, counts, -1):
        found = compare(a, b).components["trend"].statistic
        assert found == pytest.approx(order * score / np.sqrt(2), rel=1e-3)


def test_a_rate_is_tested_only_if_it_is_given():
    counts = np.full(40, 1025.0)
    assert "rate" not in gof(counts, "uniform").components
    for result in gof(counts, "uniform", total=40_000), compare(counts, [1e8] * 40, ratio=1e-5):
        assert leading(result) == "rate"
        assert result.components["rate"].statistic == pytest.approx(5, rel=0.01)


def test_the_statistic_is_pearsons_for_well_filled_counts_and_robusts_otherwise():
    full, sparse = [120, 210, 270], [3, 21, 27]
    pearson = stats.chisquare(full, [100, 200, 300])
    result = gof(full, [1, 2, 3])
    assert (result.statistic, result.ndf) == (pytest.approx(pearson.statistic), 2)
    assert result.components["chi2"].pvalue == pytest.approx(pearson.pvalue)
    result, robust = gof(sparse, [1, 2, 3]), gof(sparse, [1, 2, 3], method="robust")
    assert (result.statistic, result.ndf) == (robust.statistic, robust.ndf)


def test_a_perfect_match_has_a_finite_significance():
    for result in gof([100, 200, 300], [1, 2, 3]), compare([5, 9, 2], [5, 9, 2]):
        assert result.pvalue == pytest.approx(1)
        assert -10 < result.significance < -5


def test_an_overflow_that_differs_is_named():
    h, reference = (hist.Hist.new.Reg(8, 0, 8).Double() for _ in range(2))
    h.view(flow=True)[:], reference.view(flow=True)[:] = [50] * 9 + [150], 50
    assert compare(h, reference, flow=True).window.edges == ((8, np.inf),)


def test_bins_that_are_left_out_do_not_enter_a_window():
    counts, blinded = np.full(30, 100.0), np.arange(30) // 10 == 1
    counts[20:23] = 170
    result = gof(counts, "uniform", mask=blinded)
    assert (result.window.bins, result.window.observed) == (((20, 23),), 510)


def combined(*pvalues):
    with np.errstate(all="ignore"):
        parts = [(PartFigures(np.zeros(1), np.array([x], float)), 1.0) for x in pvalues]
        return combined_log_pvalue(parts)[0]


def test_the_combination_is_cauchys():
    pvalues = np.array([0.3, 0.02, 0.6])
    expected = stats.cauchy.sf(stats.cauchy.isf(pvalues).mean())
    assert np.exp(combined(*np.log(pvalues), np.nan)) == pytest.approx(expected)
    assert combined(-1e6, -5, 0) == pytest.approx(-1e6 + np.log(3), abs=1e-6)
    assert combined(-np.inf, -1) == -np.inf


def test_a_part_that_fits_too_well_does_not_cancel_a_rejection():
    assert np.exp(combined(np.log(1e-3), 0)) == pytest.approx(2e-3, rel=0.01)


TOYS = 2000
P = np.exp(-np.arange(24) / 9)
SCALES = {
    "equal": np.ones(24),
    "falling": np.exp(-np.arange(24) / 3),
    "step": np.where(np.arange(24) < 9, 1.0, 0.1),
    "jumping": np.random.default_rng(1).lognormal(0, 1, 24),
}


def weighted(rng, scales):
    events = np.tile(1200 * (P / scales) / (P / scales).sum(), (TOYS, 1))
    return filled(rng, events, lambda bins: scales[bins] * rng.gamma(3, 1 / 3, bins.size))


def assert_calibrated(pvalues, least=0.035):
    rejected = np.sum(pvalues <= 0.05)
    assert stats.binom.ppf(0.001, TOYS, least) <= rejected <= stats.binom.isf(0.001, TOYS, 0.055)
    assert np.sum(pvalues <= 0.01) <= stats.binom.isf(0.001, TOYS, 0.012)


@pytest.mark.parametrize("method", ["auto", "robust", "ad"])
@pytest.mark.parametrize("scales", SCALES.values(), ids=SCALES)
def test_the_size_holds_however_the_weights_change_between_bins(scales, method):
    rng = np.random.default_rng(2)
    h, data = weighted(rng, scales), Binned(rng.poisson(60 * P, (TOYS, 24)).astype(float))
    assert_calibrated(gof(h, P, method=method).pvalue, least=0.025)
    assert_calibrated(compare(data, h, method=method).pvalue, least=0.025)


@pytest.mark.parametrize("method", ["auto", "robust", "ks", "ad", "window"])
def test_a_large_jump_in_the_weights_of_sparse_bins_is_doubtful(method):
    weights, events = np.repeat([100.0, 1.0], 10), np.repeat([2.0, 200.0], 10)
    h = Binned(events * weights, events * weights**2)
    for result in gof(h, "uniform", method=method), compare([50] * 20, h, method=method):
        assert result.status == "doubtful"
        assert "weights-jump" in [note.code for note in result.notes]


def test_the_size_holds_on_a_map():
    mean = np.outer(np.geomspace(30, 1, 6), np.geomspace(1, 0.2, 7))
    axes = tuple(Axis(edges=tuple(np.arange(size + 1.0))) for size in mean.shape)
    counts = np.random.default_rng(3).poisson(mean.ravel(), (TOYS, mean.size)).astype(float)
    assert_calibrated(gof(Binned(counts, axes=axes), mean.ravel()).pvalue)


X = np.linspace(-1, 1, 30)


def after_a_straight_line_fit(counts, *, derivatives):
    fitted = np.polynomial.polynomial.polyval(X, np.polynomial.polynomial.polyfit(X, counts.T, 1))
    p, known = fitted / fitted.sum(1, keepdims=True), np.array([X**0, X]) if derivatives else None
    return run_test(METHODS["auto"], Sample.of(counts, counts, p, ddof=1, derivatives=known))


@pytest.mark.parametrize("derivatives", [True, False])
def test_the_size_holds_after_a_fit(derivatives):
    counts = np.random.default_rng(4).poisson(500, (TOYS, X.size)).astype(float)
    outcome = after_a_straight_line_fit(counts, derivatives=derivatives)
    assert "trend" not in outcome.parts
    assert_calibrated(np.exp(outcome.log_pvalue))


def test_the_curvature_that_a_fit_leaves_is_tested():
    parabola = X**2 - np.mean(X**2)
    counts = np.round(10_000 + 200 * parabola)[None]
    found = after_a_straight_line_fit(counts, derivatives=True).parts["curvature"].statistic
    assert found[0] == pytest.approx(200 * np.sqrt(parabola @ parabola / 10_000), rel=0.01)


def test_a_residual_is_no_larger_than_its_significance():
    result = gof([500, 500, 1], [500, 500, 1e-4])
    assert result.residuals[2] == pytest.approx(stats.norm.isf(1e-4), abs=0.4)


@pytest.mark.parametrize("method", ["ks", "ad"])
def test_a_pvalue_that_a_residual_contradicts_is_doubtful(method):
    counts = np.full(1000, 100.0)
    counts[500:502] = 0, 200
    result = gof(counts, "uniform", method=method)
    assert result.pvalue > 0.5
    assert result.status == "doubtful"
    assert "overlooked-bins" in [note.code for note in result.notes]


def test_bins_without_errors_on_one_side_are_judged_by_the_other_sides_errors():
    values, errors = (
        np.array([6.4, 12.7, 2.289, 0.47, 0.21]),
        np.array([0.9, 1.8, 0.714, 0.2, 0.19]),
    )
    partly_exact = Binned(values, errors**2 * [0, 0, 0, 0, 1])
    result = compare(partly_exact, Binned(values + 0.013 * (values == 2.289), errors**2), ratio=1)
    assert result.residuals[2] == pytest.approx(-0.013 / 0.714, abs=0.01)


@pytest.mark.parametrize("shape", [(24,), (4, 6)])
def test_not_even_the_rounding_of_a_comparison_depends_on_its_batch(shape):
    rng = np.random.default_rng(5)
    axes = tuple(Axis(edges=tuple(np.arange(size + 1.0))) for size in shape)
    spread = np.array([0, 0.5, 0, 1, 0.2, 0])[:, None]
    w = rng.poisson(12 * P, (2, 6, 24)).astype(float)
    v = w * rng.lognormal(0, spread, w.shape)
    batch = compare(*(Binned(w[i], v[i], axes=axes) for i in range(2))).pvalue
    loop = [
        compare(*(Binned(w[i, k], v[i, k], axes=axes) for i in range(2))).pvalue for k in range(6)
    ]
    assert list(batch) == loop
