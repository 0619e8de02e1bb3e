"""Histograms with events in common, filled event by event."""

import numpy as np
import pytest
import uproot
from scipy import stats

from histgof import Binned, InputError, compare

BINS = 20


def fill(x, weights, rows):
    index = np.arange(x.size) % rows * BINS + (x * BINS).astype(int)
    return np.bincount(index, weights, rows * BINS).reshape(rows, BINS).squeeze()


def histograms(x, wa, wb, rows=1):
    a, b = (Binned(fill(x, w, rows), fill(x, w * w, rows)) for w in (wa, wb))
    return a, b, fill(x, wa * wb, rows)


def reweighted(rows, tilt=0.0, noise=0.1, seed=1):
    rng = np.random.default_rng(seed)
    x = rng.random(5000 * rows)
    wa = rng.gamma(4, 0.25, x.size)
    return histograms(x, wa, wa * rng.lognormal(0, noise, x.size) * (1 + tilt * (x - 0.5)), rows)


@pytest.mark.parametrize("ratio", [None, np.exp(-(0.1**2) / 2)])
def test_a_reweighting_that_closes_is_rejected_at_the_nominal_rate(ratio):
    a, b, both = reweighted(400)
    result = compare(a, b, shared=both, ratio=ratio)
    assert stats.binomtest(int((result.pvalue < 0.1).sum()), 400, 0.1).pvalue > 1e-3
    assert (result.status == "ok").all()


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_tilt_of_five_percent_is_found_only_with_the_shared_events(noise):
    a, b, both = reweighted(1, tilt=0.05, noise=noise)
    result = compare(a, b, shared=both)
    assert (result.pvalue < 1e-4, result.status) == (True, "ok")
    assert result.estimates["ratio"] == pytest.approx(a.sumw.sum() / b.sumw.sum(), rel=0.01)
    blind = compare(a, b)
    assert (blind.pvalue > 0.5, blind.status) == (True, "doubtful")
    assert any("shared" in note for note in blind.notes)


def test_a_histogram_agrees_with_itself():
    a, _, _ = reweighted(1)
    assert compare(a, a, shared=a.sumw2).pvalue > 0.5


@pytest.mark.parametrize("method", ["root", "auto"])
def test_a_subset_is_compared_with_the_rest(method):
    part, rest = np.array([30, 52, 41, 17]), np.array([140, 150, 160, 120])
    expected = compare(part, rest, method=method).pvalue
    if method == "root":
        assert expected == pytest.approx(stats.chi2_contingency([part, rest]).pvalue)
    for a, b in (part, part + rest), (part + rest, part):
        result = compare(a, b, shared="subset", method=method)
        assert result.pvalue == pytest.approx(expected)
        assert result.expected.sum() == pytest.approx(a.sum(), rel=0.01)
        assert np.sign(result.residuals[3]) == np.sign(a[3] - result.expected[3])


def test_the_share_of_a_subset_is_tested_with_ratio():
    part, whole = [52, 49, 47], [200, 205, 195]
    assert compare(part, whole, shared="subset", ratio=0.25).pvalue > 0.3
    assert compare(part, whole, shared="subset", ratio=0.4).pvalue < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": "subset"}, "each histogram has events that the other lacks"),
        ({"shared": "all"}, "Give 'subset', or the histogram"),
        ({"shared": [10, 90, 10]}, "exceeds the product of the two errors in bin 1"),
        ({"shared": [9, 9, 9], "method": "root"}, "'root' takes the histograms as independent"),
        ({"shared": [9, 9, 9], "toys": 10}, "Toys take the histograms as independent"),
    ],
)
def test_what_cannot_be_true_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare([30, 20, 25], [20, 40, 25], **options)


@pytest.mark.parametrize(("mean", "factor"), [(0.3, 1), (1.5, 1), (3, 100), (0.05, 1000), (80, 2)])
def test_independent_histograms_are_not_suspected(mean, factor):
    rng, shape = np.random.default_rng(2), mean * np.exp(-np.linspace(0, 4, 200)) * 4
    a, b = (rng.poisson(shape * k, (300, 200)) for k in (1, factor))
    result = compare(a, b, method="root")
    assert "shared-events-suspected" not in [note.code for note in result.notes]


def test_a_real_variation_is_suspected(real):
    with uproot.open(real / "combine_longexercise.root") as file:
        region = file["signal_region"]
        result = compare(region["ttbar"], region["ttbar_CMS_eff_t_highptUp"])
    assert result.status == "doubtful"
    assert "shared-events-suspected" in [note.code for note in result.notes]


@pytest.mark.parametrize("bins", [5, 10])
def test_a_tilt_does_not_hide_shared_events_in_few_bins(bins):
    x = np.random.default_rng(3).random(5000)
    w = 1 + 0.1 * (x - 0.5)
    a, sumw, sumw2 = (np.histogram(x, bins, (0, 1), weights=k)[0] for k in (None, w, w * w))
    assert compare(a, Binned(sumw, sumw2)).status == "doubtful"
