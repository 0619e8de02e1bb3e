"""The default test after a fit."""

import numpy as np
import pytest
from scipy import stats

from histgof import Axis, Binned, fit, gof

EDGES = np.linspace(100, 160, 61)
BACKGROUND = 400 * np.exp((100 - EDGES[1:]) / 25)
BUMP = np.diff(stats.norm.cdf(EDGES, 125, 1.5))


def drawn(means, rng, weights=(1.0,)):
    """Each weight carries an equal part of the mean."""
    counts = [rng.poisson(means / len(weights) / w) for w in weights]
    sums = (sum(k * w**power for k, w in zip(counts, weights, strict=True)) for power in (1, 2))
    return Binned(*sums, axes=(Axis(tuple(EDGES)),))


@pytest.mark.parametrize("model", ["exponential", "pol4"])
@pytest.mark.parametrize("weights", [(1.0,), (0.3, 1.7)])
def test_a_bump_that_the_model_lacks_is_found_and_located(model, weights):
    result = fit(drawn(BACKGROUND + 300 * BUMP, np.random.default_rng(1), weights), model)
    ((low, high),) = result.window.edges
    assert (result.pvalue < 1e-5, result.status, 119 < low < 125 < high < 131) == (True, "ok", True)
    assert result.components["window"].pvalue < 1e-5
    assert result.published.method == ("pearson" if len(weights) == 1 else "corr")


def test_the_published_test_loses_the_fitted_parameters():
    h = drawn(BACKGROUND, np.random.default_rng(2))
    result = fit(h, "exponential")
    wanted = stats.chisquare(h.sumw, result.expected, ddof=1, sum_check=False)
    assert (result.published.statistic, result.published.pvalue) == pytest.approx(wanted, rel=1e-4)


def test_the_windows_allow_for_what_the_fit_absorbs():
    """A flexible curve bends toward a bump, which hides more of it from a test with ddof alone."""
    h = drawn(BACKGROUND + 300 * BUMP, np.random.default_rng(3))
    result = fit(h, "pol6")
    assert result.window.local_pvalue < gof(h, result.expected, ddof=6).window.local_pvalue / 10


def test_true_models_are_rejected_at_the_nominal_rate():
    rng = np.random.default_rng(5)
    pvalues = [fit(drawn(BACKGROUND, rng, (0.3, 1.7)), "exponential").pvalue for _ in range(100)]
    assert stats.binomtest(int(np.less(pvalues, 0.2).sum()), 100, 0.2).pvalue > 0.01


def test_a_bump_between_sidebands_is_not_seen():
    counts = np.random.default_rng(4).poisson(BACKGROUND)
    plain, bumped = (
        fit((k, EDGES), "exponential", range=[(100, 118), (132, 160)])
        for k in (counts, counts + np.rint(3000 * BUMP))
    )
    assert (bumped.pvalue, bumped.window.edges) == (plain.pvalue, plain.window.edges)


@pytest.mark.parametrize(("events", "status"), [(60, "doubtful"), (2000, "ok")])
def test_few_events_with_negative_weights_are_doubtful(events, status):
    rng = np.random.default_rng(6)
    x, w = rng.normal(130, 7, events), rng.choice([1, -1], events, p=[0.8, 0.2])
    sums = (np.histogram(x, EDGES, weights=w**power)[0] for power in (1, 2))
    assert fit(Binned(*sums, axes=(Axis(tuple(EDGES)),)), "gauss").status == status


def test_a_curvature_that_the_model_lacks_is_found():
    curved = BACKGROUND * (1 + 0.4 * np.linspace(-1, 1, 60) ** 2)
    parts = fit(drawn(curved, np.random.default_rng(7)), "exponential").components
    assert parts["curvature"].pvalue < min(1e-6, parts["chi2"].pvalue)


def test_a_failed_fit_has_no_parts():
    result = fit([1, 4, 11, 19, 12, 5, 2], lambda x, a, b: np.exp(-((x - a - b) ** 2)), [1, 1])
    assert (result.valid, result.components, result.window, result.published) == (
        False,
        {},
        None,
        None,
    )
