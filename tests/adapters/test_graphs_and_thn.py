"""Graphs, Combine's shapes, THn and THnSparse. The expected contents are ROOT's own."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import uproot
from commands import run_with_root
from scipy import stats

from histgof import InputError, compare, compare_files, gof, to_binned
from histgof.adapters import from_thn as sparse_pair
from histgof.adapters.from_root import RootAxis
from histgof.adapters.from_thn import FilledBins, filled_bins
from histgof.formats.reading import open_file


@pytest.fixture(scope="module")
def answers(fixtures):
    return json.loads((fixtures / "containers.json").read_text())


@pytest.fixture(scope="module")
def top(fixtures):
    with uproot.open(fixtures / "containers.root") as opened:
        yield opened


@pytest.mark.parametrize("name", ["graph", "graph_no_x_errors"])
def test_a_graph_of_counts_is_its_histogram(top, answers, name):
    data = to_binned(top[name])
    assert data.sumw.tolist() == data.sumw2.tolist() == answers["contents"]["counts"]
    assert data.axes[0].edges == pytest.approx(range(0, 81, 10))
    for test in (gof, compare):
        expected = test(top["counts"], top["backgrounds"]).pvalue
        assert test(top[name], top["backgrounds"]).pvalue == pytest.approx(expected)


def test_a_missing_point_is_left_out_with_a_doubt(top, answers):
    counts = np.delete(answers["contents"]["counts"], 2)
    flat = np.full(8, 5.0), np.arange(0, 81, 10)
    result = gof(top["graph_blinded"], flat, method="pearson")
    assert result.statistic == pytest.approx(stats.chisquare(counts).statistic)
    assert "missing-points" in [note.code for note in result.notes]


def graph(edges, counts, per_width=False):
    half = np.diff(edges) / 2
    scale = 2 * half if per_width else 1
    points = {"x": edges[:-1] + half, "y": counts / scale}
    return uproot.as_TGraph(
        pd.DataFrame(points | {"x_errors": half, "y_errors": counts**0.5 / scale})
    )


def test_padded_channels_and_counts_per_width():
    counts, yields, edges = (
        np.array([41.0, 29, 21]),
        np.array([40.5, 29.5, 21]),
        np.array([0.0, 1, 3, 7]),
    )
    expected = pytest.approx(stats.chisquare(counts, yields).statistic)
    padded = np.r_[edges, 8]
    for data, p0 in [
        (graph(edges, counts), (np.r_[yields, 0], padded)),
        (graph(padded, np.r_[counts, 0]), (yields, edges)),
    ]:
        result = gof(data, p0, method="pearson")
        assert (result.statistic, result.ndf, result.status) == (expected, 2, "ok")
    dense = graph(edges, counts, per_width=True)
    assert gof(dense, yields, method="pearson", density=True).statistic == expected
    assert gof(dense, yields).status == "doubtful"


def test_other_graphs_are_expectations_only(top):
    with pytest.raises(InputError, match="not taken for sums of squared weights"):
        compare(top["counts"], top["graph_systematic"])
    assert gof(top["counts"], top["graph_systematic"]).status == "doubtful"


@pytest.mark.parametrize("edges", [range(0, 81, 20), range(0, 81, 5), range(0, 41, 10)])
def test_a_graph_must_have_the_bins_of_the_histogram(top, edges):
    with pytest.raises(InputError, match="same binning"):
        gof(top["graph"], (np.ones(len(edges) - 1), np.array(edges)))


@pytest.mark.parametrize("opener", [open_file, uproot.open])
@pytest.mark.parametrize("stage", ["prefit", "fit_b"])
def test_fit_diagnostics(real, opener, stage):
    with opener(real / "combine_fit_diagnostics.root") as file:
        data, total, part = (
            file[f"shapes_{stage}/ch1/{x}"] for x in ("data", "total", "background")
        )
    with uproot.open(real / "combine_fit_diagnostics.root") as file:
        counts, yields = data.values()[1], file[f"shapes_{stage}/ch1/total"].values().astype(float)
    result = gof(data, total, method="pearson")
    assert result.statistic == pytest.approx(stats.chisquare(counts, yields * 85 / yields.sum())[0])
    assert result.status == "doubtful"
    is_marked = "fitted-expectation" in [note.code for note in result.notes]
    assert is_marked == (stage != "prefit" or opener is uproot.open)
    for shape in (total, part):
        with pytest.raises(InputError, match="systematic"):
            compare(data, shape)


@pytest.mark.parametrize("name", ["dense", "dense_weighted", "small", "wide"])
def test_filled_bins_are_those_that_root_reports(top, answers, name):
    filled = filled_bins(top[name])
    squares = filled.values if filled.squares is None else filled.squares
    rows = sorted(np.column_stack([filled.indices, filled.values, squares]).tolist())
    np.testing.assert_allclose(rows, answers["filled"][name], atol=1e-5)


@pytest.mark.parametrize("name", ["dense", "dense_weighted", "small"])
def test_a_small_thn_is_an_ordinary_histogram(top, answers, name):
    expected = np.zeros((2, 4, 5))
    for x, y, *sums in answers["filled"][name]:
        expected[:, x, y] = sums
    data = to_binned(top[name], flow=True)
    np.testing.assert_allclose([data.sumw, data.sumw2], expected.reshape(2, -1), atol=1e-5)
    assert data.n == 300


def test_sparse_histograms_of_a_trillion_bins(top, fixtures):
    alike = compare(top["sparse"], top["sparse_alike"])
    assert alike.pvalue > 0.01
    assert "bins that either has filled" in " ".join(alike.notes)
    shifted = compare(top["sparse"], top["sparse_shifted"])
    assert shifted.pvalue < 1e-4
    path = fixtures / "containers.root"
    (entry,) = compare_files(f"{path}:sparse", f"{path}:sparse_shifted").entries
    assert entry.result.pvalue == pytest.approx(shifted.pvalue)
    with pytest.raises(InputError, match="needs the empty ones too"):
        gof(top["sparse"], "uniform")
    with pytest.raises(InputError, match="6 axes and the other 11"):
        compare(top["sparse"], top["wide"])
    assert compare(top["sparse_empty"], top["sparse_empty"]).status == "untestable"


PAIRS = ["graph counts", "graph_no_x_errors backgrounds", "dense small", "sparse sparse_shifted"]


def test_pyroot_gives_the_same_results(top, fixtures):
    program = """if True:
        import os, sys, ROOT, histgof
        file = ROOT.TFile(sys.argv[1])
        for pair in sys.argv[2:]:
            print(histgof.compare(*map(file.Get, pair.split())).pvalue, flush=True)
        os._exit(0)
    """
    printed = run_with_root(program, str(fixtures / "containers.root"), *PAIRS)
    expected = [compare(*(top[name] for name in pair.split())).pvalue for pair in PAIRS]
    assert list(map(float, printed.split())) == pytest.approx(expected, rel=1e-6, abs=0)


def random_sparse(rng, events, weighted, hot=0):
    points = np.clip(rng.normal(25, 6, (events, 4)), 0, 51).astype(int)
    points[:hot] = 30
    indices, bins = np.unique(points, axis=0, return_inverse=True)
    w = rng.exponential(1, events) if weighted else np.ones(events)
    axes = [RootAxis(np.arange(51.0), {}, f"axis{i}", "", False) for i in range(4)]
    squares = np.bincount(bins, w**2) if weighted else None
    return FilledBins("h", axes, indices, np.bincount(bins, w), squares, float(events), "float64")


@pytest.fixture
def pvalue(monkeypatch):
    monkeypatch.setattr(sparse_pair, "filled_bins", lambda filled: filled)
    return lambda a, b: compare(*sparse_pair.on_filled_bins(a, b, flow=False)).pvalue


@pytest.mark.parametrize("weighted", [False, True])
def test_grouping_sparse_bins_keeps_the_size_of_the_test(pvalue, weighted):
    rng, trials = np.random.default_rng(1), 150
    pvalues = np.array(
        [
            pvalue(random_sparse(rng, 600, False), random_sparse(rng, 3000, weighted))
            for _ in range(trials)
        ]
    )
    assert stats.binomtest(int((pvalues < 0.1).sum()), trials, 0.1).pvalue > 0.005


def test_one_hot_bin_is_not_diluted(pvalue):
    rng = np.random.default_rng(2)
    assert (
        pvalue(random_sparse(rng, 20_000, False, hot=60), random_sparse(rng, 20_000, False)) < 1e-6
    )


def test_sparse_histograms_are_paired_by_the_names_of_their_axes(pvalue):
    rng = np.random.default_rng(3)
    a, b = (random_sparse(rng, 3000, False) for _ in "ab")
    a, b = (replace(x, indices=x.indices // [1, 2, 1, 1]) for x in (a, b))
    turned = replace(b, axes=b.axes[::-1], indices=b.indices[:, ::-1])
    assert pvalue(a, turned) == pytest.approx(pvalue(a, b))
    shifted = replace(b, axes=[b.axes[0]._replace(edges=b.axes[0].edges + 0.5), *b.axes[1:]])
    with pytest.raises(InputError, match=r"edge 0 is 0\.5"):
        pvalue(a, shifted)
