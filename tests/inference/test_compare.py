import json

import hist
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from histgof import Binned, InputError, Result, attach, attached, compare, gof

OWN = ["auto", "ks", "ad"]
SIGNED = Binned([10, -2, 12, 8, 0, 30], [14, 6, 16, 12, 0, 45])
OTHER = Binned([21, 3, 18, 25, 2, 44], [60, 25, 50, 70, 12, 130])


def filled(seed, events=400, axes=None, shift=0.0):
    rng = np.random.default_rng(seed)
    axes = axes or [hist.axis.Regular(10, -2, 2)]
    h = hist.Hist(*axes, storage=hist.storage.Weight())
    return h.fill(*rng.normal(shift, 1, (len(axes), events)), weight=rng.gamma(3, 1, events))


def scaled(data, k):
    return Binned(data.sumw * k, data.sumw2 * k * k)


def test_a_bin_empty_on_one_side():
    result = compare([10, 5, 30], [12, 0, 28], method="root")
    assert (result.statistic, result.ndf) == (pytest.approx(4.9739, abs=1e-4), 2)
    assert any("Counts are low in bin 1" in note for note in result.notes)


@pytest.mark.parametrize(("j", "k"), [(1, 1), (0.01, 1), (1, 7), (3, 0.1)])
def test_scaled_counts_are_counts(j, k):
    a, b = scaled(Binned([100, 200, 300]), j), scaled(Binned([150, 200, 250]), k)
    result = compare(a, b, method="root")
    assert (result.statistic, result.ndf) == (pytest.approx(14.545, abs=1e-3), 2)


def test_cancelled_weights_are_not_an_empty_bin():
    result = compare(Binned([10, 0, 30], [14, 6, 40]), Binned([12, 0, 28], [16, 4, 38]))
    assert np.isfinite(result.residuals).all()
    assert result.notes == ()
    assert result.ndf == pytest.approx(2, abs=0.5)


def test_binning_must_agree_within_rounding():
    counts = np.array([10, 20, 30])
    edges = np.array([0, 0.1, 0.2, 0.3])
    with pytest.raises(InputError, match=r"a and b do not match.*edge 1"):
        compare((counts, edges), (counts, 100 * edges))
    with pytest.raises(InputError, match="same binning"):
        compare(counts, [1, 2])
    assert compare((counts, edges), (counts, edges.astype(np.float32))).pvalue == 1


@pytest.mark.parametrize("method", OWN)
def test_shape_is_not_taken_for_rate(method):
    a, b = [10, 20, 30], [100, 200, 300]
    shape, rate = compare(a, b, method=method), compare(a, b, method=method, ratio=1)
    assert (shape.hypothesis, rate.hypothesis) == ("shape", "shape and rate")
    assert shape.pvalue == pytest.approx(1)
    assert rate.pvalue < 1e-30
    assert compare(a, b, method=method, ratio=0.1).pvalue == pytest.approx(1)


@pytest.mark.parametrize("method", [*OWN, "root"])
def test_toys_count_ties(method):
    assert compare([5, 3, 2], [5, 3, 2], method=method, toys=200, rng=1).pvalue == 1
    assert compare([50, 30, 0], [0, 30, 50], method=method, toys=199, rng=1).pvalue == 1 / 200


def test_toys_for_counts_give_the_exact_test():
    result = compare([8, 2], [3, 7], method="root", toys=20_000, rng=1)
    exact = stats.fisher_exact([[8, 2], [3, 7]]).pvalue
    assert result.pvalue == pytest.approx(exact, abs=4 * result.pvalue_error)


@pytest.mark.parametrize("ratio", [None, 1.0])
def test_weighted_toys_agree_with_the_formula(ratio):
    a, b = filled(1, 4000), filled(2, 4000)
    simulated = compare(a, b, ratio=ratio, method="robust", toys=2000, rng=3).pvalue
    assert simulated == pytest.approx(compare(a, b, ratio=ratio, method="robust").pvalue, abs=0.05)


@pytest.mark.parametrize("method", OWN)
@pytest.mark.parametrize("options", [{}, {"toys": 50, "rng": 1}])
def test_swapping_changes_nothing(method, options):
    one = compare(SIGNED, OTHER, method=method, **options)
    other = compare(OTHER, SIGNED, method=method, **options)
    assert one.pvalue == other.pvalue
    np.testing.assert_array_equal(one.residuals, -other.residuals)
    assert one.residuals[1] < 0
    assert one.estimates["ratio"] == pytest.approx(1 / other.estimates["ratio"])


@pytest.mark.parametrize("method", OWN)
@pytest.mark.parametrize("k", [1e-100, 0.37, 1e100])
def test_scaling_changes_nothing(method, k):
    for ratio in (None, 0.5):
        before = compare(SIGNED, OTHER, method=method, ratio=ratio)
        after = compare(scaled(SIGNED, k), OTHER, method=method, ratio=ratio and ratio * k)
        assert after.pvalue == pytest.approx(before.pvalue, rel=1e-8)


def test_full_bins_give_the_contingency_test():
    a, b = np.array([[10_150, 20_000, 29_800, 5000], [30_000, 60_100, 90_400, 14_800]])
    expected = stats.chi2_contingency([a, b])
    result = compare(a, b)
    assert (result.statistic, result.ndf) == pytest.approx((expected.statistic, 3), rel=0.01)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([200, 200, 0, 0], [0, 0, 200, 200]),
        ([1] * 100 + [0] * 100, [0] * 100 + [1] * 100),
        ([1000, 1000, 100], [10**6, 10**6, 0]),
        ([1000, 1000] + [2] * 50, [10**6, 10**6] + [0] * 50),
        (Binned([500, -300, 500], [900, 700, 900]), Binned([500, 300, 500], [900, 700, 900])),
        (Binned([500, -300], [900, 700]), Binned([-500, 310], [900, 700])),
    ],
)
def test_gross_mismatches_are_found(a, b):
    assert -np.inf < compare(a, b).log10_pvalue < -6


def test_the_pvalue_is_kept_where_it_underflows():
    result = compare([10**6, 10], [10, 10**6])
    assert result.pvalue == 0
    assert -np.inf < result.log10_pvalue < -1e5


def test_an_exact_side_is_a_hypothesis():
    counts, curve = [1040, 1950, 3060], np.array([1.0, 2, 3])
    exact = Binned(curve, 0 * curve)
    pearson = stats.chisquare(counts, curve / 6 * 6050).pvalue
    assert compare(counts, exact).components["chi2"].pvalue == pytest.approx(pearson, rel=0.02)
    simulated = compare(counts, exact, method="robust", toys=2000, rng=1)
    assert simulated.pvalue == pytest.approx(pearson, abs=0.04)
    assert compare(counts, Binned([1, 2, 0], [0, 0, 0])).log10_pvalue == -np.inf
    assert compare(exact, exact).status == "untestable"


@pytest.mark.parametrize("method", [*OWN, "root"])
def test_a_batch_equals_a_loop(method):
    rows = np.array([[30, 20, 9, 1], [0, 0, 0, 0], [0, 9, 0, 0], [3, 50, 60, 80], [9, 9, 9, 9]])
    others = np.array([[25, 25, 5, 0], [1, 2, 3, 4], [0, 4, 0, 0], [9, 40, 70, 60], [1, 2, 3, 4]])
    batch = compare(rows, others, method=method)
    assert list(batch.status[1:3]) == ["untestable"] * 2
    loop = [compare(a, b, method=method).pvalue for a, b in zip(rows, others, strict=True)]
    np.testing.assert_allclose(batch.pvalue, loop)


def test_one_bin_has_a_rate():
    exact = stats.binomtest(540, 1000).pvalue
    for method in OWN:
        assert compare([540], [460], ratio=1, method=method).pvalue == pytest.approx(
            exact, rel=0.15
        )


@pytest.mark.parametrize("dimensions", [2, 3])
def test_several_dimensions(dimensions):
    axes = [hist.axis.Regular(5, -2, 2, name=name) for name in "xyz"[:dimensions]]
    a, b = filled(1, 3000, axes), filled(2, 5000, axes)
    assert compare(a, b).pvalue > 0.01
    assert compare(a, b, flow=True).residuals.shape == (7,) * dimensions
    assert compare(a, filled(2, 5000, axes, shift=0.3)).pvalue < 1e-6
    assert compare(a, b, over="x").pvalue[1] == pytest.approx(compare(a[1, ...], b[1, ...]).pvalue)
    assert compare(b[1, ...], a, over="x").pvalue.shape == (5,)
    with pytest.raises(InputError, match="one ordered axis"):
        compare(a, b, method="ks")


def test_categories_match_by_label():
    def counted(**counts):
        h = hist.Hist(hist.axis.StrCategory(list(counts)))
        h[...] = list(counts.values())
        return h

    assert compare(counted(e=10, mu=90), counted(mu=90, e=10)).pvalue == 1
    with pytest.raises(InputError, match="'mu'"):
        compare(counted(e=10, mu=90), counted(e=10, tau=90))


def test_samples_are_summed():
    a, x, y = filled(1), filled(2), filled(3, shift=1)
    for samples in ([x, y], hist.Stack(x, y)):
        assert compare(a, samples).pvalue == pytest.approx(compare(a, x + y).pvalue)
        assert gof(a, samples).pvalue == pytest.approx(gof(a, x + y).pvalue)
    with pytest.raises(InputError, match=r"b\[0\] and b\[1\] do not match"):
        compare(a, [x, y[::2j]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pearson"}, "Choose from"),
        ({"method": "root", "ratio": 1}, "cannot use ratio"),
        ({"ratio": 0}, "ratio is 0"),
        ({"rng": 1}, "only by toys"),
        ({"toys": 0}, "toys is 0"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(InputError, match=message):
        compare([1, 2], [3, 4], **options)


def test_the_result_is_stored_and_drawn_with_the_errors_of_b():
    a, b = filled(1), filled(2, 1200)
    result = compare(a, b, ratio=1 / 3)
    np.testing.assert_allclose(result.expected, b.values() / 3)
    restored = Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    np.testing.assert_allclose(restored.expected_errors, np.sqrt(b.variances()) / 3)
    attach(a, result)
    assert list(attached(a)) == [result]
    band = next(x for x in restored.plot().axes[0].patches if x.get_hatch()).get_data()
    plt.close("all")
    np.testing.assert_allclose(band.values - band.baseline, 2 * result.expected_errors)


def simulated(rng, events, weights, pairs=2000):
    counts = rng.poisson(events * np.geomspace(1, 0.05, 15) / 5, (pairs, 15))
    owner = np.repeat(np.arange(counts.size), counts.ravel())
    w = weights(rng, owner.size)
    return Binned(*(np.bincount(owner, x, counts.size).reshape(counts.shape) for x in (w, w * w)))


LAWS = {
    "counts": lambda rng, n: np.ones(n),
    "wide": lambda rng, n: rng.lognormal(0, 0.8, n),
    "signed": lambda rng, n: rng.choice([-1.0, 1.0], n, p=[0.15, 0.85]),
}


@pytest.mark.parametrize("method", OWN)
@pytest.mark.parametrize(
    ("first", "second"), [("wide",) * 2, ("counts", "wide"), ("counts", "signed")]
)
def test_a_true_hypothesis_is_rejected_as_often_as_stated(method, first, second):
    rng = np.random.default_rng(7)
    pvalue = compare(
        simulated(rng, 500, LAWS[first]), simulated(rng, 500, LAWS[second]), method=method
    ).pvalue
    assert 0.03 < np.mean(pvalue <= 0.05) < 0.07
    assert np.mean(pvalue <= 0.01) < 0.02
