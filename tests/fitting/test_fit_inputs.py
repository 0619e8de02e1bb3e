"""Sidebands, masks, densities, doubts about the input, and iminuit's conventions."""

from dataclasses import replace
from typing import Annotated

import hist
import numpy as np
import pytest
from iminuit import Minuit
from iminuit.cost import ExtendedBinnedNLL, NormalConstraint
from scipy import stats

from histgof import Axis, Binned, Cost, InputError, fit
from histgof.notes import Note, Severity

EDGES = np.linspace(100, 160, 31)
BLINDED = (EDGES[:-1] >= 120) & (EDGES[:-1] < 130)
SIDEBANDS = [(100, 120), (130, 160)]
COUNTS = np.random.default_rng(1).poisson(900 * np.exp((100 - EDGES[1:]) / 25) + 200 * BLINDED)
PEAK = np.random.default_rng(2).poisson(900 * np.diff(stats.norm.cdf(EDGES, 130, 7)))


def binned(sumw, sumw2=None, edges=EDGES, **more):
    return Binned(sumw, sumw2, axes=(Axis(tuple(edges)),), **more)


def weighted(seed=3):
    rng = np.random.default_rng(seed)
    x, w = rng.normal(130, 7, 3000), rng.lognormal(0, 0.8, 3000)
    return binned(*(np.histogram(x, EDGES, weights=w**k)[0] for k in (1, 2))), w


def bell(x, mu, sigma):
    return np.exp(-(((x - mu) / sigma) ** 2) / 2)


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize(
    ("counts", "options"),
    [
        (COUNTS, {"range": SIDEBANDS}),
        (COUNTS, {"range": [(130, None), (None, 110), (105, 120)]}),
        (COUNTS, {"mask": BLINDED}),
        (np.ma.array(np.where(BLINDED, np.nan, COUNTS), mask=BLINDED), {}),
    ],
)
def test_sidebands_are_iminuits_masked_fit(counts, options):
    def cdf(x, slope, in_gap):
        return in_gap * np.exp(slope * (x - 120)) / np.expm1(slope * 10)

    masked = ExtendedBinnedNLL(COUNTS, EDGES, cdf)
    masked.mask = ~BLINDED
    theirs = Minuit(masked, -0.04, 1600).migrad().hesse()
    result = fit((counts, EDGES), "exponential", cost="baker-cousins", **options)
    found = [result.values["slope"], result.estimates["gap_yield"]]
    errors = [result.errors["slope"], result.estimates["gap_yield_error"]]
    assert found == pytest.approx([*theirs.values], rel=1e-3)
    assert errors == pytest.approx([*theirs.errors], rel=0.01)
    assert (result.statistic, result.ndf) == (pytest.approx(theirs.fval, abs=1e-3), 23)
    assert result.values["total"] == pytest.approx(COUNTS[~BLINDED].sum(), rel=1e-4)
    assert (np.isnan(result.residuals) == BLINDED).all()
    assert "The fit uses the 25 bins in [100, 120] and [130, 160]." in result.notes
    cost = Cost((counts, EDGES), "exponential", **options)
    assert (cost.ndata, cost(*result.values.values())) == (25, pytest.approx(theirs.fval, abs=1e-3))


@pytest.mark.parametrize("cost", ["auto", "corr", "neyman"])
def test_masked_contents_reach_nothing(cost):
    h, _ = weighted()
    other = binned(h.sumw + 50 * BLINDED, h.sumw2 * (1 + BLINDED))
    one, two = (fit(x, "gauss", cost=cost, mask=BLINDED, toys=3, rng=1) for x in (h, other))
    assert one == two
    assert not one.data.sumw[BLINDED].any()


@pytest.mark.parametrize("cost", ["auto", "baker-cousins"])
def test_toys_leave_out_masked_bins_as_they_do_those_between_sidebands(cost):
    options = {"cost": cost, "toys": 19, "rng": 1}
    masked = fit((COUNTS, EDGES), "exponential", mask=BLINDED, **options)
    sidebands = fit((COUNTS, EDGES), "exponential", range=SIDEBANDS, **options)
    assert 0.05 < masked.pvalue == sidebands.pvalue < 1


def test_toys_of_a_filled_range_with_a_mask():
    assert fit((PEAK, EDGES), "gauss", range="filled", mask=BLINDED, toys=3, rng=1).toys == 3


def test_the_minimum_of_corr_in_sidebands_is_its_statistic():
    h, _ = weighted()
    result = fit(h, "gauss", cost="corr", range=SIDEBANDS)
    assert result.minuit.fval == pytest.approx(result.statistic, rel=1e-5)


def test_sidebands_along_one_of_two_axes():
    h = hist.new.Reg(6, 0, 6).Reg(2, 0, 2).Double()
    h[...] = np.outer([50, 50, 900, 900, 50, 50], [1, 1])
    result = fit(h, lambda xy, c: c, [1], range=[[(0, 2), (4, 6)], None])
    assert [result.values["c"], result.estimates["gap_yield"]] == pytest.approx([50, 200], rel=1e-3)


def test_a_mask_on_either_histogram_of_an_efficiency():
    tried = np.ma.array([10, 10, 10, 10], mask=[0, 1, 0, 0])
    result = fit([5, 10, 6, 4], lambda x, f: f, [0.3], total=tried)
    assert (result.values["f"], result.ndf) == (pytest.approx(0.5, abs=1e-3), 2)
    assert result.data.sumw[1] == 0


@pytest.mark.parametrize("options", [{}, {"range": "filled"}])
def test_toys_leave_out_the_masked_bins(options):
    counts = np.array([130, 70, 128, 75, 0, 0, 126, 72, 131, 69])
    result = fit((counts, np.arange(11)), "pol0", mask=counts == 0, toys=9, rng=1, **options)
    assert result.pvalue == pytest.approx(0.1)


def test_a_range_that_is_all_masked_is_refused():
    with pytest.raises(InputError, match="Every bin in range is masked"):
        fit((COUNTS, EDGES), "pol0", range=(120, 130), mask=BLINDED)


def test_contents_per_bin_width():
    edges = np.array([0, 0.1, 0.3, 0.6, 1, 1.5, 2.5, 4, 8])
    counts = np.histogram(np.random.default_rng(4).exponential(size=5000), edges)[0]
    h = binned(counts / np.diff(edges), counts / np.diff(edges) ** 2, edges)
    mistaken = fit(h, "exponential")
    assert (mistaken.status, "density=True" in " ".join(mistaken.notes)) == ("doubtful", True)
    result = fit(h, "exponential", density=True)
    assert result.values == pytest.approx(fit((counts, edges), "exponential").values)
    assert abs(result.values["slope"] + 1) < 3 * result.errors["slope"]


def test_the_label():
    assert fit((PEAK, EDGES), bell, [130, 5]).label == "bell"
    assert fit((PEAK, EDGES), "gauss", label="signal").gof.label == "signal"


DOUBT = Note("made-up", Severity.DOUBT, "This histogram may be damaged.")


@pytest.mark.parametrize(
    "options",
    [{}, {"range": SIDEBANDS}, {"toys": 3, "rng": 1}, {"toys": 3, "weights": weighted()[1]}],
)
def test_a_doubt_about_the_input_survives(options):
    result = fit(replace(weighted()[0], notes=(DOUBT,)), "gauss", **options)
    assert (result.status, codes(result).count("made-up")) == ("doubtful", 1)


@pytest.mark.parametrize("options", [{}, {"toys": 3, "rng": 1}])
def test_a_doubt_about_the_trials_survives(options):
    tried = Binned([100] * 4, notes=(DOUBT,))
    result = fit([52, 61, 45, 56], lambda x, f: f, [0.5], total=tried, **options)
    assert (result.status, codes(result).count("made-up")) == ("doubtful", 1)


def test_notes_on_bins_within_the_range_survive():
    h = [9, 0, 0, 0, 2, 30, 70, 31, 3, 0, 0, 9]
    whole, part = (
        fit(h[1:-1], "gauss", cost="neyman"),
        fit(h, "gauss", cost="neyman", range=(1, 10)),
    )
    assert (part.status, codes(part)[:2]) == (whole.status, codes(whole)[:2])
    assert "skipped-bins" in codes(part)
    cut = fit(h, lambda x, a: bell(x, 6, a) * (x > 3.5) * (x < 8.5), [1], range=(1, 10))
    assert "Dropped bin 1, bin 2, bin 3 and 2 more" in " ".join(cut.notes)


def annotated(x, mu, sigma: Annotated[float, 2:5]):
    return bell(x, mu, sigma)


def test_annotations_are_limits():
    h = PEAK, EDGES
    assert Minuit(Cost(h, annotated), 130, 3, 900).limits["sigma"] == (2, 5)
    for start in 3, 9:
        result = fit(h, annotated, [130, start])
        assert (result.values["sigma"], result.status) == (pytest.approx(5, abs=1e-3), "doubtful")
    wider = fit(h, annotated, [130, 6], limits={"sigma": (1, 20)})
    assert wider.values == pytest.approx(fit(h, bell, [130, 6]).values, rel=1e-3)
    assert wider.minuit.values.to_dict() == wider.values
    assert fit(h, annotated, [130, 3], fixed={"sigma": 7}).minuit.values["sigma"] == 7


def test_a_constraint_adds_as_to_iminuits_own_cost():
    def cdf(x, mu, sigma, total):
        return total * stats.norm.cdf(x, mu, sigma) / np.diff(stats.norm.cdf([100, 160], mu, sigma))

    prior, cost = NormalConstraint("sigma", 6, 0.1), Cost((PEAK, EDGES), "gauss")
    start = {"mu": 130, "sigma": 6, "total": 900}
    theirs = Minuit(ExtendedBinnedNLL(PEAK, EDGES, cdf) + prior, **start).migrad().hesse()
    for both in cost + prior, prior + cost, sum([cost, prior]):
        ours = Minuit(both, **start).migrad().hesse()
        assert ours.values.to_dict() == pytest.approx(theirs.values.to_dict(), rel=1e-3)
        assert (ours.fval, ours.ndof) == pytest.approx((theirs.fval, theirs.ndof), abs=1e-2)


def test_the_weighted_errors_count_a_constraint():
    """Two measurements combine by their inverse variances."""
    h, _ = weighted()
    alone, cost = fit(h, "gauss"), Cost(h, "gauss")
    prior = NormalConstraint(["other", "mu"], [0, alone.values["mu"]], [2, 0.05])
    minuit = Minuit(prior + cost, other=0, **alone.values).migrad().hesse()
    errors = np.sqrt(np.diag(cost.covariance(minuit)))
    combined = (alone.errors["mu"] ** -2 + 0.05**-2) ** -0.5
    assert errors[:3] == pytest.approx([2, combined, alone.errors["sigma"]], rel=0.02)


def test_a_result_cannot_be_changed():
    result = fit((COUNTS, EDGES), "gauss+exponential")
    before = result.to_dict()
    with pytest.raises(TypeError):
        result.values["mu"] = 0
    for array in result.covariance, result.samples["gauss"], result.expected:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    result.minuit.values["mu"] = 110
    result.minuit.migrad()
    assert result.to_dict() == before
