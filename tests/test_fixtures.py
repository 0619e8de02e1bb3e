"""Against what ROOT itself recorded when it wrote the fixtures."""

import json

import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from histgof import gof, open_file, to_binned
from histgof.adapters.expectation import to_expectation
from histgof.adapters.readers import read_raw
from histgof.errors import HistgofError, InputError, InputTypeError


@pytest.fixture
def load(fixtures):
    def load(name, stem="traps"):
        with uproot.open(fixtures / f"{stem}.root") as file:
            return file[name]

    return load


def answers(fixtures, stem):
    return json.loads((fixtures / f"{stem}.json").read_text())["histograms"]


@pytest.mark.parametrize("stem", ["example", "traps"])
def test_cells_are_roots(fixtures, load, stem):
    for name, root in answers(fixtures, stem).items():
        if name in ("buffered", "labels_grown"):
            continue
        cells = read_raw(load(name, stem))
        assert_array_equal(cells.sumw.ravel("F"), root["contents"])
        if root["sumw2"] is None:
            assert cells.sumw2 is None
        else:
            assert_array_equal(cells.sumw2.ravel("F"), np.array(root["sumw2"], dtype=float))


@pytest.mark.parametrize("integrated", ["", "I"])
@pytest.mark.parametrize(
    ("name", "method", "option"),
    [
        ("data", "neyman", ""),
        ("data", "baker-cousins", "L"),
        ("data", "poisson", "P"),
        ("mc", "heuristic", ""),
        ("nlo", "neyman", ""),
    ],
)
def test_chisquare_is_roots(fixtures, load, name, method, option, integrated):
    root = answers(fixtures, "example")[name]
    p0, total = root["curve"], sum(root["curve"])
    if integrated:
        p0, total = stats.norm(91, 2.5), 5000 * (1 - 2 * stats.norm.sf(4.4))
    result = gof(load(name, "example"), p0, method=method, total=total)
    assert result.statistic == pytest.approx(root["chisquare"][option + integrated], rel=1e-7)


def test_model_is_the_integrated_normal(load):
    data = to_binned(load("data", "example"))
    model = to_expectation(load("model", "example"), data).yields
    assert_allclose(5000 * to_expectation(stats.norm(91, 2.5), data).yields, model, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "flow", "n"),
    [
        ("weighted", False, 1000),
        ("float32", False, 1000),
        ("scaled", False, 1000),
        ("added", False, 2000),
        ("with_flow", True, 1000),
        ("cube", True, 2000),
    ],
)
def test_credible_entries(load, name, flow, n):
    data = to_binned(load(name), flow=flow)
    assert (data.n, data.n_source) == (n, "fEntries")


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("with_flow", "flow bins"),
        ("subtracted", "whole number"),
        ("reset_stats", "whole number"),
        ("too_few_entries", "fewest fills"),
        ("edited", "SetBinContent"),
        ("set_weighted", "number of bins"),
    ],
)
def test_entries_that_are_no_count(load, name, why):
    data = to_binned(load(name))
    assert data.n is None
    assert why in data.n_source


@pytest.mark.parametrize(
    ("name", "error", "cause"),
    [
        ("no_sumw2", InputError, "Sumw2"),
        ("no_sumw2_whole", InputError, "totals show weights"),
        ("nan_sumw2", InputError, "nan in bin 2"),
        ("truncated", InputError, "truncated"),
        ("saturated_int8", InputError, "saturated"),
        ("saturated_float32", InputError, "bin 1.*saturated"),
        ("buffered", InputError, "BufferEmpty"),
        ("profile", InputTypeError, "means"),
        ("efficiency", InputTypeError, "ratios"),
        ("polygons", InputTypeError, "polygons"),
    ],
)
def test_refusals(load, name, error, cause):
    with pytest.raises(error, match=cause):
        to_binned(load(name))


def test_set_contents_are_assumed_counts(load):
    assert "assumed to be counts" in to_binned(load("set_counts")).notes[0]


@pytest.mark.parametrize("name", ["labels_set_backwards", "labels_grown"])
def test_labels_are_matched(load, name):
    assert_array_equal(to_expectation(load(name), to_binned(load("labels"))).yields, [31, 17, 52])


def test_over_on_a_cube(fixtures, load):
    root = np.reshape(answers(fixtures, "traps")["cube"]["sumw2"], (6, 5, 4))  # z, y, x
    data = to_binned(load("cube"), over=["z", "y"])
    assert_array_equal(data.sumw2, root[1:-1, 1:-1, 1:-1])
    assert data.n is None


@pytest.mark.filterwarnings("ignore")  # importing ROOT warns
def test_pyroot_reads_as_uproot(fixtures, load):
    root = pytest.importorskip("ROOT")

    def outcome(h):
        try:
            data = to_binned(h)
        except HistgofError as error:
            return type(error)
        return data.sumw.tolist(), data.sumw2.tolist(), data.n is None, data.axes

    with root.TFile(str(fixtures / "traps.root")) as file:
        for name in {key.GetName() for key in file.GetListOfKeys()} - {"buffered", "edited"}:
            assert outcome(file.Get(name)) == outcome(load(name)), name
        assert to_binned(file.Get("buffered")).sumw.sum() == 50


def test_real_objects_are_read_or_refused(real):
    read = 0
    for path in real.glob("*.root"):
        with open_file(path) as file:
            for key in list(file)[:500]:
                try:
                    to_binned(file[key])
                except HistgofError:
                    continue
                read += 1
    assert read > 1100
