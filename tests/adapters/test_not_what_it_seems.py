"""Contents per width, ratios, float32 drift and missing errors never give a confident answer."""

import os
from pathlib import Path

import hist
import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from uproot.writing.identify import to_TAxis, to_TH1x

from histgof import Axis, Binned, compare, gof, to_binned
from histgof.adapters.expectation import data_and_expectation
from histgof.adapters.layout import ReadingOptions
from histgof.adapters.readers import read_raw
from histgof.adapters.samples import to_pair
from histgof.errors import InputError
from histgof.notes import Severity

EDGES = np.array([0, 0.1, 0.2, 0.4, 0.6, 1, 1.5, 2, 3, 5])
WEIGHTS = {
    "counts": lambda rng, n: np.ones(n),
    "scaled": lambda rng, n: np.full(n, 0.37),
    "wide": lambda rng, n: rng.lognormal(0, 0.7, n),
    "signed": lambda rng, n: rng.choice([1.3, -1.3], n, p=[0.9, 0.1]),
}


def sample(weights="counts", dimensions=1, seed=1, edges=EDGES):
    rng, n = np.random.default_rng(seed), 5000 * dimensions**3
    h = hist.Hist(*(hist.axis.Variable(edges) for _ in range(dimensions)), storage="weight")
    return h.fill(*rng.exponential(1, (dimensions, n)), weight=WEIGHTS[weights](rng, n))


def per_width(h):
    volume, divided = np.prod(np.broadcast_arrays(*h.axes.widths), axis=0), h.copy()
    divided[...] = np.stack([h.values() / volume, h.variances() / volume**2], axis=-1)
    return divided


def th1(values, variances, *, edges=None, entries=0, totals=(0, 0), dtype="f8", quantity=""):
    edges = np.arange(len(values) + 1.0) if edges is None else edges
    x = to_TAxis("xaxis", "", len(values), edges[0], edges[-1], fXbins=np.array(edges, ">f8"))
    y = to_TAxis("yaxis", quantity, 1, 0, 1)
    values, variances = np.pad(values, 1).astype(dtype), np.pad(variances, 1).astype("f8")
    return to_TH1x("h", "", values, entries, *totals, 0, 0, variances, x, y)


def doubts(*sides):
    return [note.code for side in sides for note in side.notes if note.severity is Severity.DOUBT]


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_contents_per_width_are_recognised_and_undone(weights, dimensions):
    h, other = sample(weights, dimensions), sample(weights, dimensions, seed=2)
    p0 = [stats.expon()] * dimensions
    assert not doubts(*data_and_expectation(h, p0), *to_pair(h, other))
    for sides in (
        data_and_expectation(per_width(h), p0),
        data_and_expectation(other, per_width(h)),
        to_pair(per_width(h), other),
        to_pair(other, [per_width(h), h]),
    ):
        assert doubts(*sides) == ["per-width"]
    undone = to_binned(per_width(h), density=True)
    assert_allclose([undone.sumw, undone.sumw2], [h.values().ravel(), h.variances().ravel()])
    assert not doubts(undone)


def test_the_result_is_doubtful_and_names_the_remedy():
    result = gof(per_width(sample()), stats.expon())
    assert result.status == "doubtful"
    assert any("density=True" in note for note in result.notes)
    undone = to_binned(per_width(sample()), density=True)
    assert gof(undone, stats.expon()).pvalue == gof(sample(), stats.expon()).pvalue


@pytest.mark.parametrize("edges", [np.geomspace(0.05, 5, 15), [0, 1, 3]], ids=["log", "two bins"])
def test_counts_per_width_are_recognised_without_a_second_side(edges):
    assert doubts(to_binned(per_width(sample(edges=edges)))) == ["per-width"]


def test_whole_numbers_per_width_are_no_ratios():
    h = th1([120, 105, 95, 90], [120, 52.5, 23.75, 90], edges=[0, 1, 3, 7, 8])
    assert doubts(to_binned(h)) == ["per-width"]
    assert_array_equal(to_binned(h, density=True).sumw, [120, 210, 380, 90])


def test_counts_per_equal_width_keep_their_shape():
    h = sample(edges=np.linspace(0, 5, 11))
    codes = [[note.code for note in to_binned(x).notes] for x in (h, per_width(h))]
    assert ["per-equal-width" in found for found in codes] == [False, True]
    assert not doubts(to_binned(per_width(h)))


def test_counts_per_width_without_errors():
    counts = sample().values() // 2 * 2 + 1
    with pytest.raises(InputError, match="density=True"):
        to_binned((counts / np.diff(EDGES), EDGES))
    assert_array_equal(to_binned((counts / np.diff(EDGES), EDGES), density=True).sumw, counts)
    edges = np.cumsum([0, *[0.125] * 5, *[0.25] * 3, 1])  # these leave whole numbers
    assert doubts(to_binned((counts / np.diff(edges), edges))) == ["per-width"]
    assert not doubts(to_binned((counts, edges)))


def test_numpys_normalised_density():
    x = np.random.default_rng(1).uniform(0, 5, 1000)
    h = np.histogram(x, EDGES, density=True)
    with pytest.raises(InputError, match=r"normalised to 1.*density=True"):
        to_binned(h)
    assert_allclose(to_binned(h, density=True, n=1000).sumw2, np.histogram(x, EDGES)[0])


def test_a_density_as_an_array_of_expected_values():
    yields = np.diff(stats.expon.cdf(EDGES))
    assert doubts(*data_and_expectation(sample(), yields / np.diff(EDGES))) == ["per-width"]
    assert not doubts(*data_and_expectation(sample(), yields[::-1]))


def test_two_densities_can_be_compared_as_they_are():
    assert not doubts(*to_pair(per_width(sample()), per_width(sample("wide", seed=2))))


def test_density_leaves_plain_counts_alone_and_reaches_the_hypothesis():
    h, other = sample("wide"), sample(seed=2)
    for counts in (other, other.to_numpy()):
        first, second = to_pair(per_width(h), counts, ReadingOptions(density=True))
        assert_allclose([first.sumw, second.sumw], [h.values(), other.values()])
    _, expectation = data_and_expectation(
        per_width(other), per_width(h), ReadingOptions(density=True)
    )
    assert_allclose(expectation.yields, h.values())


def test_weights_that_fall_where_bins_widen_are_no_density():
    rng, edges = np.random.default_rng(3), np.geomspace(1, 100, 13)
    x = rng.uniform(1, 100, 50_000)
    h = hist.Hist.new.Var(edges).Weight().fill(x, weight=1 / x)
    assert not doubts(*data_and_expectation(h, stats.loguniform(1, 100)))


def test_only_the_rows_per_width_are_doubted():
    rows = [sample(), per_width(sample(seed=2)), sample(seed=3)]
    batch = Binned([h.values() for h in rows], [h.variances() for h in rows], axes=(Axis(EDGES),))
    assert list(gof(batch, stats.expon(), method="robust").status) == ["ok", "doubtful", "ok"]


@pytest.mark.parametrize(("title", "found"), [("Events / GeV", 1), ("dN/dx", 1), ("Events", 0)])
def test_the_title_of_the_contents_is_a_clue(title, found):
    h = th1([5.5, 3.5, 1.5], [1, 1, 1], edges=[0, 1, 3, 7], quantity=title)
    assert doubts(to_binned(h)) == ["per-width"] * found


def test_density_needs_finite_widths():
    for h, flow in (
        (per_width(sample()), True),
        ([1, 2], False),
        (([1, 2], [0, 1, np.inf]), False),
    ):
        with pytest.raises(InputError, match="finite width"):
            to_binned(h, flow=flow, density=True)


def test_an_average_is_refused():
    high, low = (th1(np.full(5, e), np.full(5, e * (1 - e) / 1000)) for e in (0.9, 0.45))
    assert doubts(to_binned(high)) == ["maybe-ratios"]  # or 9000 events of weight 1e-4 in each bin
    with pytest.raises(InputError, match=r"b cannot be used\. The histogram holds ratios"):
        compare(high, low)
    high.bases[0].bases[0].bases[0]._members["@fBits"] |= 1 << 18
    with pytest.raises(InputError, match=r"ratios or averages.*kIsAverage"):
        compare(high, low)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("sign", [-1, 1], ids=["binomial", "independent"])
def test_one_count_divided_by_another_is_refused(dtype, sign):
    rng = np.random.default_rng(1)
    total = rng.poisson(1000, 6)
    ratio = rng.binomial(total, 0.9) / total
    h = th1(ratio, ratio * (1 + sign * ratio) / total, dtype=dtype)
    for source in (h, h.to_hist()):
        with pytest.raises(InputError, match="one count divided by another"):
            to_binned(source)


def test_a_weighted_efficiency_is_doubted():
    e, trials = np.array([0.8123, 0.9071, 0.8532]), np.array([301.3, 288.1, 315.9])
    h = th1(e, e * (1 - e) / trials, entries=1500, totals=(e.sum(), 1))
    assert doubts(to_binned(h)) == ["maybe-ratios"]
    assert doubts(to_binned(th1(e + 1, e / 9, quantity="Data / MC"))) == ["maybe-ratios"]


def test_a_ratio_of_weighted_histograms_is_doubted():
    edges = np.linspace(0, 5, 11)
    a, b = sample(edges=edges), sample("wide", seed=2, edges=edges)
    ratio = a.values() / b.values()
    variance = ratio**2 * (1 / a.values() + b.variances() / b.values() ** 2)
    assert doubts(to_binned(th1(ratio, variance))) == ["maybe-ratios"]


def test_histograms_of_events_are_not_taken_for_ratios():
    rng = np.random.default_rng(1)
    for _ in range(300):
        n, weights = (
            rng.integers(3, 200),
            rng.choice([1, -1, 2, 0.5, 0.1, 0.01], rng.integers(1, 3)),
        )
        h = hist.Hist.new.Reg(rng.integers(3, 6), 0, 1).Weight()
        h.fill(rng.random(n), weight=rng.choice(weights, n))
        assert not doubts(to_binned(h), to_binned(h * (1 / n)))


def filled_as_float32(fills, weight=0.1):
    values = [np.full(n, weight, "f4").cumsum(dtype="f4")[-1] for n in fills]
    variances = np.array(fills) * weight**2
    totals = (sum(fills) * weight, variances.sum())
    return th1(values, variances, entries=sum(fills), totals=totals, dtype="f4")


def test_float32_drift():
    h = filled_as_float32([3_000_000, 1_500_000, 150_000])
    for arguments in ((h, [20, 10, 1]), ([2000, 1000, 100], h)):
        with pytest.raises(InputError, match=r"add up to 45590.* filled to 465000"):
            gof(*arguments)
    assert gof(h.to_hist(), [20, 10, 1]).status == "doubtful"  # which has lost fTsumw
    assert not to_binned(filled_as_float32([3000, 1500, 150])).notes


def test_float32_contents_that_were_merged_or_scaled_are_sound():
    counts = np.array([3_000_001, 1_500_003, 150_007])
    merged = counts * [0.1, 0.101, 0.099]
    for values, totals in ((counts * 0.1, (0, 0)), (merged, (merged.sum(), counts.sum() / 100))):
        assert not to_binned(th1(values, counts / 100, totals=totals, dtype="f4")).notes


def test_bins_without_errors():
    assert doubts(to_binned(th1([9.5, 2.289, 5.5], [3, 0, 2]))) == ["errorless-bins"]
    assert not doubts(to_binned(th1([9.5, 1e-6, 5.5], [3, 0, 2])))  # a stand-in for an empty bin


def test_an_all_zero_sumw2_means_counts():
    h = th1([500, 800, 313], [0, 0, 0])
    assert_array_equal(to_binned(h).sumw2, [500, 800, 313])
    assert_array_equal(read_raw(h).variances, [0, 500, 800, 313, 0])


@pytest.mark.skipif("HISTGOF_REAL_FILES" not in os.environ, reason="needs the public files")
def test_real_histograms_raise_no_false_alarm():
    for name in ("combine_longexercise", "combine_htt_em", "combine_monojet", "histcmp_ckf_a"):
        with uproot.open(Path(os.environ["HISTGOF_REAL_FILES"]) / f"{name}.root") as file:
            for h in file.itervalues(filter_classname="TH[12]*"):
                lacks_errors = ((h.variances() == 0) & (h.values() != 0)).any()
                assert doubts(to_binned(h)) in ([], ["errorless-bins"] * int(lacks_errors))
