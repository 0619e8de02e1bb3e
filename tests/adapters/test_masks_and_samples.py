"""Masked bins, and the names of hypotheses and their samples."""

import pickle

import hist
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from histgof import Binned, gof, to_binned
from histgof.adapters.expectation import data_and_expectation, sample_on
from histgof.adapters.layout import ReadingOptions
from histgof.adapters.samples import snapshot, split_samples, to_pair
from histgof.errors import InputError, InputTypeError

BLINDED = [False, False, True, True, False, False, False, False]
COUNTS = [590, 512, 987654, np.nan, 371, 305, 281, 240]


def named(name, values, variances=None):
    h = hist.Hist(hist.axis.Regular(len(values), 0, 1), storage=hist.storage.Weight(), name=name)
    h[...] = np.column_stack([values, values if variances is None else variances]).astype(float)
    return h


def test_blinded_bins_are_left_out_and_never_reach_the_result():
    result = gof((np.ma.array(COUNTS, mask=BLINDED), range(9)), stats.expon(0, 8), method="pearson")
    seen = np.array(COUNTS)[~np.array(BLINDED)]
    p = np.diff(stats.expon.cdf(range(9), 0, 8))[~np.array(BLINDED)]
    assert_allclose(result.pvalue, stats.chisquare(seen, p / p.sum() * seen.sum()).pvalue)
    assert round(result.pvalue, 3) == 0.952
    assert np.float64(987654).tobytes() not in pickle.dumps(result)


@pytest.mark.parametrize(
    ("h", "p0", "mask"),
    [
        ((COUNTS, range(9)), np.ones(8), BLINDED),
        (named("h", COUNTS), named("p0", np.where(BLINDED, np.nan, 1)), BLINDED),
        (np.ma.array(COUNTS, mask=BLINDED), np.where(BLINDED, -1, 1), None),
        (Binned(COUNTS, COUNTS, mask=BLINDED), "uniform", None),
        (np.nan_to_num(COUNTS), np.ma.array(np.ones(8), mask=BLINDED), None),
        (np.nan_to_num(COUNTS), Binned(np.ones(8), mask=BLINDED), None),
    ],
)
def test_every_way_to_mask(h, p0, mask):
    data, expectation = data_and_expectation(h, p0, ReadingOptions(mask=mask))
    assert_array_equal(data.mask, BLINDED)
    assert_array_equal(data.sumw, np.where(BLINDED, 0, COUNTS))
    assert_array_equal(expectation.yields, np.logical_not(BLINDED))


def test_a_mask_follows_the_categories_of_the_first_side():
    a = hist.Hist.new.StrCat(["e", "mu", "tau"]).Double()
    b = hist.Hist.new.StrCat(["tau", "e", "mu"]).Double()
    a[...], b[...] = [-1, 20, 30], [31, np.nan, 21]
    first, second = to_pair(a, b, ReadingOptions(mask=[True, False, False]))
    assert_array_equal([first.sumw, second.sumw], [[0, 20, 30], [0, 21, 31]])


def test_masks_of_rows_and_of_both_sides_are_joined():
    rows = np.ma.array([[1, 2, 3], [4, 5, 6]], mask=[[1, 0, 0], [0, 0, 0]])
    for first, second in (
        to_pair(np.ma.array([7, 8, 9], mask=[0, 0, 1]), rows),
        to_pair(
            [7, 8, 9], rows.data, ReadingOptions(mask=[[True, False, True], [False, False, True]])
        ),
    ):
        assert_array_equal(
            [first.sumw, second.sumw], [[[0, 8, 0], [7, 8, 0]], [[0, 2, 0], [4, 5, 0]]]
        )
    assert_array_equal(data_and_expectation(rows, [1, 1, 1])[1].yields, [[0, 1, 1], [1, 1, 1]])


def test_a_mask_in_two_dimensions_need_not_cover_the_flow_bins():
    h = hist.Hist.new.Reg(2, 0, 2).Reg(3, 0, 3).Double()
    mask = np.arange(6).reshape(2, 3) == 5
    assert np.argwhere(to_binned(h, flow=True, mask=mask).mask.reshape(4, 5)).tolist() == [[2, 3]]
    with pytest.raises(InputError, match=r"\(3, 2\), but the bins \(2, 3\)"):
        to_binned(h, mask=mask.T)


@pytest.mark.parametrize(
    ("mask", "error", "cause"),
    [
        ([0, 2, 1], InputTypeError, "True for each bin"),
        ([True, False], InputError, "one value for each bin"),
        (True, InputError, "one value for each bin"),
        ([True] * 3, InputError, "every bin"),
    ],
)
def test_faulty_masks(mask, error, cause):
    with pytest.raises(error, match=cause):
        to_binned([1, 2, 3], mask=mask)


def slope(x):
    return 1 + x


@pytest.mark.parametrize(
    ("p0", "label"),
    [
        (stats.norm(91, 2.5), "norm(91, 2.5)"),
        (stats.gamma(2, scale=0.5).pdf, "gamma(2, scale=0.5)"),
        (slope, "slope"),
        (lambda x: 1 + x, ""),
        ("uniform", "uniform"),
        ([1, 2], ""),
        (named("ttbar", [1, 2]), "ttbar"),
        ([named("ttbar", [1, 2]), named("W", [1, 2])], "ttbar + W"),
    ],
)
def test_labels(p0, label):
    assert data_and_expectation(named("data", [5, 6]), p0)[1].label == label


@pytest.mark.parametrize(
    "collect",
    [list, lambda hs: hist.Stack(*hs), lambda hs: {h.name: h for h in hs}],
    ids=["list", "stack", "dict"],
)
def test_samples_keep_their_names_and_lose_masked_bins(collect):
    data, samples = (
        named("data", [5, 6, 7]),
        collect([named("tt", [1, 2, 3]), named("W", [4, 5, 6])]),
    )
    wanted, mask = {"tt": [1, 0, 3], "W": [4, 0, 6]}, [False, True, False]
    found = data_and_expectation(data, samples, ReadingOptions(mask=mask))[1].samples
    assert {name: yields.tolist() for name, yields in found.items()} == wanted
    assert {
        x.name: x.sumw.tolist()
        for x in to_pair(data, samples, ReadingOptions(mask=mask))[1].samples
    } == wanted


def test_samples_of_one_name_are_told_apart():
    same = named("h", [1, 2])
    assert list(data_and_expectation(same, [same, same, [3, 4]])[1].samples) == [
        "h",
        "h (2)",
        "sample 3",
    ]


def test_a_note_names_its_sample():
    _, second = to_pair([5, 6, 7], [named("tt", [1, 2, 3]), named("W", [4, 5, 6], [0, 1, 1])])
    assert [note[:7] for note in second.notes] == ["W: Bins"]


def test_samples_along_a_category_axis():
    h = hist.Hist.new.Reg(2, 0, 2).StrCat(["tt", "W"], name="process").Weight()
    h.fill([0.5, 1.5, 1.5], ["tt", "W", "W"], weight=[2, -3, 1])
    samples = {name: snapshot(x) for name, x in split_samples(h).items()}
    h.reset()
    found = sample_on(samples["W"], to_binned(([1, 1], [0, 1, 2])), name="W")
    assert list(samples) == ["tt", "W"]
    assert_array_equal([found.yields, found.sumw2], [[0, -2], [0, 10]])
    assert sample_on([0.5, -1], to_binned([1, 1]), name="x").sumw2 is None
