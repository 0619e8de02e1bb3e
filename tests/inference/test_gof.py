"""What `gof` and `gof_all` promise beyond the formulas: statuses, notes, batches and errors."""

import hist
import numpy as np
import pytest
from scipy import stats

from histgof import Axis, Binned, InputError, InputTypeError, gof, gof_all
from histgof.stats.methods import METHODS

WEIGHTED = Binned([33.5, 101.25, 461.0, 195.75], [26.1, 58.4, 921.7, 371.2], 800)
SHAPE = [3, 11, 44.5, 20.7]
NEGATIVE = Binned([10, -2, 12, 8], [14, 6, 16, 12])


def test_an_empty_bin_is_evidence():
    result = gof([0, 10, 10, 20], "uniform", method="pearson")
    assert (result.statistic, result.ndf) == (pytest.approx(20), 3)
    assert result.pvalue == pytest.approx(1.70e-4, abs=5e-7)
    assert (result.heuristic.statistic, result.heuristic.ndf) == (pytest.approx(5), 2)


def test_negative_bins():
    assert 0 < gof(NEGATIVE, "uniform").pvalue < 1
    with pytest.raises(ValueError, match=r"bin 1\b.*auto"):
        gof(NEGATIVE, "uniform", method="corr")


def test_cancelled_weights_are_not_an_empty_bin():
    cancelled = Binned([10, 0, 30], [14, 6, 40])
    assert np.isfinite(gof(cancelled, [1, 1, 3]).residuals).all()
    with pytest.raises(InputError, match="cancelled in bin 1"):
        gof(cancelled, [1, 1, 3], method="corr")


def test_shape_is_not_rate():
    shape, rate = gof([10, 20, 30], [100, 200, 300]), gof([10, 20, 30], [1, 2, 3], total=600)
    assert (shape.hypothesis, rate.hypothesis) == ("shape", "shape and rate")
    assert shape.pvalue > 0.9
    assert rate.pvalue < 1e-10


@pytest.mark.parametrize(
    ("h", "options", "method"),
    [
        ([21, 19, 20], {}, "pearson"),
        ([21, 19, 20], {"total": 50}, "poisson"),
        (Binned([21.5, 19, 20], [30, 25, 22]), {}, "corr"),
        (Binned([21.5, 19, 20], [30, 25, 22]), {"total": 50}, "corr0"),
    ],
)
def test_the_published_test_that_suits_stands_beside_the_default(h, options, method):
    beside = gof(h, "uniform", **options).published
    alone = gof(h, "uniform", method=method, **options)
    for name in ("method", "statistic", "ndf", "pvalue", "status", "hypothesis"):
        assert getattr(beside, name) == getattr(alone, name)
    assert alone.published is None


def test_no_published_test_takes_a_negative_bin():
    assert gof(Binned([21.5, -1, 20], [30, 25, 22]), "uniform").published is None


def test_blinded_bins_are_left_out():
    counts = np.array([590, 512, 0, 9999, 371, 305, 281, 240])
    blinded = np.isin(np.arange(8), [2, 3])
    p = np.diff(stats.expon(0, 8).cdf(np.arange(9)))[~blinded]
    expected = stats.chisquare(counts[~blinded], p / p.sum() * counts[~blinded].sum())
    for h, mask in ((np.ma.array(counts, mask=blinded), None), (counts, blinded)):
        result = gof((h, np.arange(9.0)), stats.expon(0, 8), method="pearson", mask=mask)
        assert (result.pvalue, result.ndf) == (pytest.approx(expected.pvalue), 5)
        assert result.notes == ("The mask leaves out bin 2 and bin 3.",)
        assert np.isnan(result.expected[blinded]).all()
        assert "9999" not in str(result.to_dict()["data"])


def test_the_label_is_that_of_the_hypothesis_unless_given():
    h = ([30, 70, 70, 30], np.linspace(-2, 2, 5))
    assert gof(h, stats.norm(0, 1)).label == "norm(0, 1)"
    assert gof(h, stats.norm(0, 1), label="Pythia 8.3").label == "Pythia 8.3"


def test_samples_add_up_to_the_expectation():
    stack = [Binned([10, 30], [0, 0], name="top"), Binned([20, 20], [0, 0], name="jets")]
    result = gof([70, 90], stack, method="pearson")
    assert {name: x.tolist() for name, x in result.samples.items()} == {
        "top": [20, 60],
        "jets": [40, 40],
    }


@pytest.mark.parametrize("method", METHODS)
def test_a_bin_that_expects_nothing(method):
    total = {"total": 90} if method in ("poisson", "corr0") else {}
    without = gof([25, 31, 40], [3, 3, 4], method=method, **total)
    dropped = gof([25, 31, 40, 0], [3, 3, 4, 0], method=method, **total)
    # robust fits a trend along the whole axis, so a longer axis moves it a little.
    same = pytest.approx(
        (without.pvalue, without.ndf), rel=1e-2 if method in ("auto", "robust", "window") else 1e-6
    )
    assert (dropped.pvalue, dropped.ndf) == same
    assert any("Dropped bin 3" in note for note in dropped.notes)
    refuted = gof([25, 31, 40, 1], [3, 3, 4, 0], method=method, **total)
    assert refuted.pvalue == 0
    assert any("bin 3" in note and "refuted" in note for note in refuted.notes)


@pytest.mark.parametrize("total", [None, 500])
def test_batch_equals_loop(total):
    rng = np.random.default_rng(3)
    w = rng.gamma(20, 3, (2, 4, 7))
    v = w * rng.uniform(0.8, 2, w.shape)
    w[0, 0] = v[0, 0] = rng.poisson(300, 7)
    w[0, 1] = v[0, 1] = rng.poisson(3, 7)
    w[0, 2] = v[0, 2] = 0
    w[0, 3, 2] = v[0, 3, 2] = 0
    w[1, 0, 4] = -2
    p = rng.uniform(0.9, 1.1, w.shape)
    p[1, 1, 0] = 0
    n = np.where(rng.random((2, 4)) < 0.8, 3000, np.nan)
    for method in ["auto", *gof_all(Binned(w, v, n), p, total=total)]:
        batch = gof(Binned(w, v, n), p, method=method, total=total)
        assert batch.residuals.shape == w.shape
        for row in np.ndindex(2, 4):
            try:
                one = gof(Binned(w[row], v[row], n[row]), p[row], method=method, total=total)
            except InputError:
                assert batch.status[row] == "untestable"
                assert np.isnan(batch.pvalue[row])
                continue
            assert batch.status[row] == one.status
            np.testing.assert_allclose(batch.pvalue[row], one.pvalue, rtol=1e-9)
            np.testing.assert_allclose(batch.residuals[row], one.residuals, rtol=1e-9)
            np.testing.assert_allclose(batch.heuristic.pvalue[row], one.heuristic.pvalue)


def test_gof_all_accounts_for_every_method():
    results = gof_all(Binned(WEIGHTED.sumw, WEIGHTED.sumw2), SHAPE)
    assert sorted([*results, *results.skipped]) == sorted(METHODS)
    assert "needs counts" in results.skipped["pearson"]
    assert "needs n" in results.skipped["normalized"]
    assert "needs total" in results.skipped["corr0"]
    assert results["corr"].n is None


@pytest.mark.parametrize(
    ("method", "total", "used_total", "ndf"),
    [
        ("corr", None, 791.5, 3),
        ("corr0", 780, 780, 4),
        ("normalized", None, 800, 3),
        ("normalized", 780, 780, 3),
        ("unnormalized", None, 791.5, 3),
    ],
)
def test_the_heuristic_beside_each_result(method, total, used_total, ndf):
    expected = used_total * np.divide(SHAPE, sum(SHAPE))
    statistic = ((WEIGHTED.sumw - expected) ** 2 / WEIGHTED.sumw2).sum()
    found = gof(WEIGHTED, SHAPE, method=method, total=total).heuristic
    assert (found.statistic, found.ndf) == (pytest.approx(statistic), ndf)
    assert found.pvalue == pytest.approx(stats.chi2.sf(statistic, ndf))


@pytest.mark.parametrize(
    ("method", "counts", "status"),
    [
        ("pearson", [4, 9, 9, 9, 9], "ok"),
        ("pearson", [4, 4, 9, 9, 9], "doubtful"),
        ("normalized", [4, 9, 9, 9, 9], "doubtful"),
        ("normalized", [5, 9, 9, 9, 9], "ok"),
        ("unnormalized-median", [4, 9, 9, 9, 9], "ok"),
        ("heuristic", [24, 30, 30], "doubtful"),
        ("heuristic", [25, 30, 30], "ok"),
    ],
)
def test_validity_rules(method, counts, status):
    result = gof(counts, counts, method=method)
    assert result.status == status
    assert any("This test needs" in note for note in result.notes) == (status == "doubtful")


def test_normalized_says_when_the_mean_weight_is_not_one():
    result = gof(Binned(WEIGHTED.sumw * 5, WEIGHTED.sumw2 * 25, 800), SHAPE, method="normalized")
    assert any("mean weight of 1" in note for note in result.notes)
    assert not gof(WEIGHTED, SHAPE, method="normalized").notes


def test_ddof():
    known = stats.chisquare([16, 18, 16, 14, 12, 12], ddof=2)
    result = gof([16, 18, 16, 14, 12, 12], "uniform", method="pearson", ddof=2)
    assert (result.ndf, result.heuristic.ndf) == (3, 3)
    assert result.pvalue == pytest.approx(known.pvalue)


@pytest.mark.parametrize(("counts", "ddof"), [([0, 0, 0], 0), ([7], 0), ([7, 8, 9], 2)])
def test_nothing_to_test(counts, ddof):
    result = gof(counts, "uniform", ddof=ddof)
    assert result.status == "untestable"
    assert np.isnan(result.pvalue)
    assert result.notes


def test_no_counts_where_some_were_expected():
    assert gof([0, 0, 0], "uniform", method="poisson", total=30).statistic == pytest.approx(30)


def test_lost_events_are_one_more_bin():
    result = gof([30, 45], [2, 3], lost=(25, 25, 0.2), method="normalized")
    assert result.statistic == pytest.approx(stats.chisquare([30, 45, 25], [32, 48, 20]).statistic)
    assert (result.ndf, result.n, result.residuals.shape) == (2, 100, (2,))
    assert result.estimates["lost_residual"] == pytest.approx(5 / np.sqrt(20))


def test_an_n_without_the_lost_events_is_not_used():
    with pytest.raises(InputError, match="needs n"):
        gof(WEIGHTED, SHAPE, lost=(200.5, 300, 0.2), method="normalized")
    assert gof(WEIGHTED, SHAPE, lost=(200.5, 300, 0.2), n=1000, method="normalized").ndf == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "peason"}, "Choose from"),
        ({"method": "corr", "total": 800}, "cannot use total"),
        ({"method": "normalized", "n": 100}, "n is less than"),
        ({"total": 0}, "total is 0"),
        ({"total": np.nan}, "total is nan"),
        ({"total": [1, 2]}, "total has shape"),
        ({"n": 10.5}, "n is 10.5"),
        ({"ddof": -1}, "ddof is -1"),
        ({"ddof": "1"}, "whole number"),
        ({"rng": 1}, "only by toys"),
        ({"toys": 0}, "toys is 0"),
        ({"toys": 10, "ddof": 1}, "cannot repeat the fit"),
        ({"toys": 10, "rng": "a"}, "rng is 'a'"),
        ({"toys": 10, "weights": [1, -2]}, "positive sum"),
        ({"toys": 10, "weights": [[1], [2]]}, "2 arrays for 4 bins"),
        ({"lost": 3}, "lost is 3"),
        ({"lost": (1, 1, 1)}, "probability"),
    ],
)
def test_wrong_arguments(options, message):
    with pytest.raises((InputError, InputTypeError), match=message):
        gof(WEIGHTED, SHAPE, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan],), "sumw is nan in bin 1"),
        (([[1, 2], [3, 0.5]],), "0.5 in bin 1 of row 1.*sumw2"),
        (([1, 2], [1, -1]), "sumw2 is -1 in bin 1"),
        (([1, 2], [1]), "must be the same"),
        ((["1", "2"],), "real numbers"),
        (([],), "one value for each bin"),
        (([1, 2], None, [1, 2]), "not for each bin"),
    ],
)
def test_wrong_contents(arguments, message):
    with pytest.raises((InputError, InputTypeError), match=message):
        Binned(*arguments)


def test_extreme_inputs_give_a_pvalue_or_a_reason():
    rng = np.random.default_rng(8)
    values = [0, 0, 1, 1, 3, 17.5, 1e-150, 1e-20, 1e15, 1e150]
    answered = 0
    for _ in range(150):
        w, root, p = rng.choice(values, (3, 4))
        data = Binned(w * rng.choice([1, 1, 1, -1], 4), (root + w / 3) ** 2, 10**6)
        total = rng.choice([None, 1e-100, 20.0, 1e100])
        for result in gof_all(data, p + np.eye(4)[0], total=total).values():
            assert (0 <= result.pvalue <= 1) != (result.status == "untestable")
            answered += result.status != "untestable"
    assert answered > 100


def test_axes_must_describe_the_contents():
    two = (Axis(labels=("a", "b")),)
    with pytest.raises(InputError, match="axes describe 2 bins"):
        Binned([1, 2, 3], axes=two)
    with pytest.raises(InputError, match="batch of shape"):
        Binned([[1, 2, 3]], batch_axes=two)


def test_a_list_of_masked_rows_keeps_its_masks():
    rows = [np.ma.array([10, 999, 12], mask=[0, 1, 0]), [10, 11, 12]]
    assert gof(rows, "uniform", method="pearson").ndf.tolist() == [1, 2]


def test_counts_per_equal_width_are_doubted_only_with_a_total():
    counts, edges = np.array([103, 96, 111, 90]), np.arange(0, 21, 5.0)
    h = hist.Hist.new.Var(edges).Weight()
    h[...] = np.stack([counts / 5, counts / 25], -1)
    assert [gof(h, "uniform", total=x).status for x in (None, 400)] == ["ok", "doubtful"]
    assert gof(h, "uniform", total=400, density=True).pvalue > 0.1
