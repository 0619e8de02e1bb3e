"""A run never says "Passed" without saying what it did not look at."""

import json

import hist
import numpy as np
import pytest
import uproot
from commands import run as histgof
from scipy import stats
from uproot.writing.identify import to_TAxis, to_TH1x

from histgof import compare, compare_files

LIKE = [0, 1010, 2030, 970, 0], [0, 990, 1950, 1040, 0]


def th1(cells, sumw2=None):
    """A TH1D with these contents, underflow and overflow included."""
    cells, bins = np.array(cells, float), len(cells) - 2
    sumw2 = cells if sumw2 is None else np.array(sumw2, float)
    totals = [np.nansum(x[1:-1]) for x in (cells, sumw2)]
    axis = to_TAxis("xaxis", "", bins, 0, bins)
    return to_TH1x(None, "", cells, np.nansum(cells), *totals, 0, 0, sumw2, axis)


@pytest.fixture
def files(tmp_path):
    def write(**pairs):
        paths = [str(tmp_path / name) for name in ("a.root", "b.root")]
        for side, path in enumerate(paths):
            with uproot.recreate(path) as out:
                for name, pair in pairs.items():
                    if (h := pair[side]) is not None:
                        out[name] = th1(h) if isinstance(h, list) else h
        return paths

    return write


def closing(outcome):
    return " ".join(outcome.stdout.split("\n\n")[-1].split())


@pytest.mark.parametrize("defect", [np.nan, np.inf])
def test_a_defect_in_one_bin_does_not_hide_the_others(files, defect):
    paths = files(h=([0, 101, defect, 203, 97, 0], [0, 903, defect, 203, 97, 0]))
    (entry,) = compare_files(*paths, method="root").entries
    expected = stats.chi2_contingency([[101, 203, 97], [903, 203, 97]]).pvalue
    assert entry.result.pvalue == pytest.approx(expected)
    assert (entry.verdict, entry.result.status) == ("rejected", "doubtful")
    assert any("bin 1" in note for note in entry.result.notes)
    assert compare_files(*paths).entries[0].log10_pvalue < -35


def test_a_negative_variance_is_such_a_defect(files):
    a, b = (th1([0, x, 50, 203, 97, 0], [0, x, -1, 203, 97, 0]) for x in (101, 903))
    assert compare_files(*files(h=(a, b))).counts == {"rejected": 1}


def test_a_saturated_bin_is_such_a_defect(fixtures):
    path = fixtures / "profiles.root"
    (entry,) = compare_files(f"{path}:a/saturated", f"{path}:b/saturated", method="root").entries
    expected = stats.chi2_contingency([[100, 200, 100], [900, 200, 100]]).pvalue
    assert entry.result.pvalue == pytest.approx(expected)


@pytest.mark.parametrize(("content", "verdict"), [(101, "mismatched"), (903, "rejected")])
def test_a_defect_in_one_file_alone_is_a_difference(files, content, verdict):
    paths = files(h=([0, 90, 50, 220, 97, 0], [0, content, np.nan, 203, 110, 0]))
    assert compare_files(*paths).counts == {verdict: 1}
    assert compare_files(*paths, allow_mismatched=True).passed == (verdict == "mismatched")


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["over", "under"])
def test_flow_bins_that_differ_are_reported(files, order):
    paths = files(h=([0, 101, 203, 97, 0][order], [0, 52, 97, 49, 200][order]), like=LIKE)
    done = histgof("compare", *paths)
    assert done.exit_code == 0
    assert "flow bins differ in h" in closing(done)
    assert "--flow" in closing(done)
    entries = {entry.name: entry for entry in compare_files(*paths).entries}
    assert (entries["h"].flow_differs, entries["like"].flow_differs) == (True, False)
    assert entries["h"].log10_flow_pvalue < -40  # Pearson's test gives 5e-58
    assert [histgof("compare", *paths, x).exit_code for x in ("--flow", "--strict")] == [1, 1]


def test_flow_bins_are_not_blamed_for_a_difference_in_range(files):
    paths = files(h=([100, 1000, 2000, 1000, 200], [210, 4000, 2000, 2000, 390]))
    (entry,) = compare_files(*paths).entries
    assert (entry.verdict, entry.flow_differs) == ("rejected", False)


@pytest.mark.parametrize(("overflow", "differs"), [(5, True), (480, False)])
def test_flow_bins_of_an_empty_range(files, overflow, differs):
    paths = files(like=LIKE, h=([0, 0, 0, 0, 500], [0, 0, 0, 0, overflow]))
    assert ("flow bins differ in h" in closing(histgof("compare", *paths))) == differs


def test_nan_in_a_flow_bin_of_one_file_is_named(files):
    a, b = [*LIKE[0][:-1], np.nan], [*LIKE[1][:-1], 5]
    done = histgof("compare", *files(h=(a, b)))
    assert "A alone holds NaN or infinity in bin overflow" in closing(done)
    assert not compare_files(*files(h=(a, [*b[:-1], np.nan]))).entries[0].flow_differs


def test_notes_name_no_flag_that_the_command_lacks(files):
    done = histgof("compare", *files(h=([0, 1, 0, 2, 0], [0, 0, 2, 1, 0])))
    assert "toys in Python" in " ".join(done.stdout.split())


def test_flow_bins_of_a_profile(fixtures):
    path = fixtures / "profiles.root"
    (entry,) = compare_files(f"{path}:a/overflow", f"{path}:b/overflow").entries
    assert (entry.verdict, entry.flow_differs) == ("compatible", True)


def test_the_closing_line_says_whether_rates_were_compared(files):
    paths = files(h=([0, 11_200, 22_100, 11_100, 0], [0, 10_000, 20_100, 9900, 0]))
    shapes = closing(histgof("compare", *paths))
    assert shapes.startswith("Passed")
    assert "Only shapes were compared" in shapes
    assert "A/B is 1.11" in shapes
    rates = closing(histgof("compare", *paths, "--ratio", "1"))
    assert rates.startswith("Failed")
    assert "Rates were compared" in rates
    assert "correction" not in shapes + rates  # there is only one test


@pytest.mark.parametrize(
    ("pair", "words"),
    [
        (([0, 0, 0, 0], [0, 0, 0, 0]), "1 untestable"),
        (([0, 100, 0], [0, 900, 0]), "Not tested: 1 TH1D, of which 1 changed"),
        (({"x": np.arange(3)},) * 2, "Not tested: 1 "),
        (([0, 99, np.nan, 220, 90, 0], [0, 110, np.nan, 200, 99, 0]), "(1 doubtful)"),
    ],
)
def test_gaps_are_counted_and_fail_a_strict_run(files, pair, words):
    paths = files(like=LIKE, gap=pair)
    lenient, strict = histgof("compare", *paths), histgof("compare", *paths, "--strict")
    assert (lenient.exit_code, strict.exit_code) == (0, 1)
    assert words in closing(lenient)
    assert "  gap\n" in lenient.stdout
    assert compare_files(*paths, strict=True).verdict == "incomplete"
    assert compare_files(*paths, strict=True, ignore="gap").passed


def test_strict_accepts_what_is_identical_allowed_or_only_text(files):
    paths = files(like=LIKE, same=(LIKE[0], LIKE[0]), lone=(LIKE[0], None), version=("1", "2"))
    assert compare_files(*paths, strict=True, allow_missing=True).passed


def test_two_runs_with_one_seed(files):
    rng = np.random.default_rng(1)
    before = [0, *rng.poisson(1000, 20).tolist(), 0]
    after = [*before[:5], before[5] - 4, before[6] + 4, *before[7:]]
    paths = files(h=(after, before))
    done = histgof("compare", *paths)
    assert "2 of 20 bins changed" in " ".join(done.stdout.split())
    assert "(1 doubtful)" in closing(done)
    assert "same seed" in closing(done)
    assert histgof("compare", *paths, "--strict").exit_code == 1


def test_settings_that_match_nothing_draw_a_warning(files, tmp_path):
    paths = files(**{"yields/h": LIKE, "other": LIKE})
    (config := tmp_path / "c.toml").write_text(
        'ignore = "debug"\n[[rule]]\npattern = "yeilds/*"\nratio = 1'
    )
    with pytest.warns(UserWarning, match="matches nothing") as caught:
        compare_files(*paths, config=config)
    assert [str(warning.message) for warning in caught] == [
        "The ignore pattern 'debug' matches nothing in either file.",
        "The rule for 'yeilds/*' matches nothing in either file. Did you mean 'yields/*'?",
    ]
    done = histgof("compare", *paths, "--config", str(config), "--json")
    assert "'yeilds/*'" in done.stderr
    assert len(json.loads(done.stdout)["warnings"]) == 2
    assert not compare_files(f"{paths[0]}:yields", paths[1], ignore=["other"]).warnings


@pytest.mark.parametrize("flow", [False, True])
def test_a_file_comparison_is_compare(fixtures, flow):
    """Growing labels, profiles and efficiencies included."""
    compared = []
    path = fixtures / "profiles.root"
    sources = (f"{path}:a", f"{path}:b"), (fixtures / "new.root", fixtures / "reference.root")
    for (a, b), ignore in zip(sources, ["a/saturated", "debug"], strict=True):
        for entry in compare_files(a, b, flow=flow, ignore=ignore).entries:
            if entry.result:
                names = entry.name, entry.name.replace("a/", "b/")
                paths = (str(source).split(":")[0] for source in (a, b))
                with uproot.open(next(paths)) as first, uproot.open(next(paths)) as second:
                    assert entry.result == compare(first[names[0]], second[names[1]], flow=flow)
                compared.append(entry.name)
    assert {"a/labels", "a/weighted_map", "muons/map", "muons/efficiency"} <= set(compared)


def test_contents_per_width(files):
    edges, counts = np.array([0, 1, 2, 4, 8, 16.0]), np.array([[400, 300, 350, 290, 210]] * 2)
    counts[1] += 30, -20, 10, -40, 25
    pair = [hist.Hist.new.Variable(edges).Weight() for _ in counts]
    for h, values in zip(pair, counts, strict=True):
        h[...] = np.column_stack([values / np.diff(edges), values / np.diff(edges) ** 2])
    done = histgof("compare", *files(h=pair), "--density", "--method", "root", "--json")
    (result,) = json.loads(done.stdout)["results"]
    assert result["pvalue"] == pytest.approx(stats.chi2_contingency(counts).pvalue)
