"""`compare` of two profiles or two efficiencies."""

import json

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot
from commands import run_with_root
from scipy import stats

from histgof import InputError, InputTypeError, Result, compare


@pytest.fixture(scope="module")
def pair(fixtures):
    with uproot.open(fixtures / "profiles.root") as file:
        yield lambda name: (file[f"a/{name}"], file[f"b/{name}"])


def means(x, y, *axes, weight=None):
    storage = "mean" if weight is None else "weightedmean"
    h = hist.Hist(*(axes or [hist.axis.Regular(3, 0, 3)]), storage=storage)
    return h.fill(*np.atleast_2d(x), sample=y, weight=weight)


def test_an_all_zero_sumw2_means_counts(pair):
    a, b = pair("set_by_hand")
    assert not a.member("fTotalHistogram").member("fSumw2")[:].any()
    result = compare(a, b)
    assert (result.method, result.hypothesis, result.status) == ("fisher", "efficiencies", "ok")
    fisher = stats.fisher_exact([[500, 500], [800, 200]], "less").pvalue
    assert result.residuals == pytest.approx([stats.norm.ppf(fisher)] * 3, abs=0.1)


def test_large_means(pair):
    result = compare(*pair("large_means"))
    assert result.status == "ok"
    assert result.residuals == pytest.approx([-10] * 3, abs=2)  # 0.5 over an error of 0.05


@pytest.mark.parametrize("offset", [0, 1e3, 1e5, 1e6])
def test_an_offset_changes_nothing(offset):
    y = np.random.default_rng(1).normal([[0], [0.1]], 0.5, (2, 200))
    t = stats.ttest_ind(*y, equal_var=False).statistic
    result = compare(*(means(np.zeros(200), offset + values) for values in y))
    assert result.pvalue == pytest.approx(2 * stats.t.sf(abs(t), 199), rel=0.05)


def test_a_spread_that_is_lost_to_rounding_is_never_ok(pair):
    result = compare(*pair("huge_means"))
    assert result.status != "ok"
    assert "offset" in " ".join(result.notes)


@pytest.mark.parametrize("constant", [0.1, 1 / 3, 1e9 / 7])
def test_rounding_does_not_tell_equal_constants_apart(constant):
    def profile(entries):
        h = means([0.5], [0.0])
        sumwy, sumwy2 = (np.cumsum(np.full(entries, constant**k))[-1] for k in (1, 2))
        h.view()[0] = entries, sumwy / entries, sumwy2 - sumwy**2 / entries
        return h

    assert compare(profile(100_000), profile(3000)).status == "untestable"


def test_nan_in_one_bin(pair):
    a, b = pair("with_nan")
    for h in (a, b):
        h.bases[0].values(flow=True)[1] = np.nan  # ROOT refuses to fill it
    result = compare(a, b)
    assert (result.status, result.ndf) == ("doubtful", 2)
    assert result.pvalue < 1e-10


def test_a_weighted_map_is_read_as_uproot_reads_it(pair):
    a, b = pair("weighted_map")
    result = compare(a, b)
    assert result.data.sumw.reshape(3, 2) == pytest.approx(a.values())
    assert result.expected == pytest.approx(b.values())
    assert result.expected_errors == pytest.approx(b.errors(), rel=0.01)
    assert Result.from_dict(result.to_dict()) == result


def test_labels_are_matched_and_grow(pair):
    result = compare(*pair("labelled_means"))
    assert result.data.axes[0].labels == ("e", "m", "t", "x")
    assert result.expected[:3] == pytest.approx([*map(ord, "emt")], abs=0.5)
    assert result.ndf == 3


def test_one_wild_bin_among_thousands_is_found_and_named():
    rng = np.random.default_rng(2)
    x, axis = np.repeat(np.arange(5000), 100), hist.axis.Regular(5000, 0, 5000)
    a, b = (means(x, rng.normal(shift * (x == 1234)), axis) for shift in (1.4, 0))
    result = compare(a, b)
    assert result.components["chi2"].pvalue > 0.01
    assert result.pvalue < 1e-4
    assert result.window.bins == ((1234, 1235),)
    assert result.window.observed == pytest.approx(a.values()[1234])
    assert compare(a, b, mask=np.arange(5000) == 1234).pvalue > 0.01


def test_rows_of_a_batch_are_tested_like_single_profiles():
    rng = np.random.default_rng(3)
    axes = hist.axis.Regular(2, 0, 2, name="run"), hist.axis.Regular(3, 0, 3, name="x")
    x = rng.integers(0, 2, 900), rng.uniform(0, 3, 900)
    a, b = (means(x, rng.normal(k * x[0]), *axes, weight=rng.uniform(1, 2, 900)) for k in (0, 1))
    rows = [compare(a[row, :], b[row, :]).pvalue for row in (0, 1)]
    assert compare(a, b, over="run").pvalue == pytest.approx(rows)
    assert rows[0] > 0.01
    assert rows[1] < 1e-10
    serialised = map(bh.serialization.to_uhi, (a, b))
    assert compare(*serialised).pvalue == pytest.approx(compare(a, b).pvalue)


def test_profiles_that_share_their_events_are_doubtful():
    rng = np.random.default_rng(4)
    x, y = rng.uniform(0, 10, 5000), rng.normal(size=5000)
    axis = hist.axis.Regular(10, 0, 10)
    assert compare(means(x, y, axis), means(x[50:], y[50:], axis)).status == "doubtful"


@pytest.mark.parametrize(
    "option",
    [{"ratio": 1}, {"toys": 100}, {"method": "ks"}, {"density": True}, {"shared": "subset"}],
)
def test_options_for_histograms_are_refused(pair, option):
    with pytest.raises(InputError, match=f"{next(iter(option))} is for histograms"):
        compare(*pair("large_means"), **option)


def test_other_refusals(pair):
    with pytest.raises(InputTypeError, match="a is a profile and b is an efficiency"):
        compare(pair("large_means")[0], pair("set_by_hand")[1])
    with pytest.raises(InputError, match="binning"):
        compare(pair("large_means")[0], pair("overflow")[1])
    weighted = hist.Hist.new.Reg(3, 0, 3).Mean().fill([1, 1, 1], sample=[1, 2, 3], weight=0.3)
    with pytest.raises(InputError, match="WeightedMean"):
        compare(weighted, weighted)


WITH_PYROOT = """
import json, sys, ROOT
from histgof import compare
file = ROOT.TFile(sys.argv[1])
found = (compare(file.Get("a/" + name), file.Get("b/" + name), flow=True) for name in sys.argv[2:])
print(json.dumps([result.statistic for result in found]))
"""


def test_pyroot_gives_what_uproot_gives(pair, fixtures):
    names = "set_by_hand", "large_means", "weighted_map", "labelled_means", "overflow"
    printed = run_with_root(WITH_PYROOT, fixtures / "profiles.root", *names)
    expected = [compare(*pair(name), flow=True).statistic for name in names]
    assert json.loads(printed) == pytest.approx(expected)
