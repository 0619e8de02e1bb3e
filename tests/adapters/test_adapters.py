from types import SimpleNamespace

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose, assert_array_equal

from histgof import Binned, to_binned
from histgof.errors import InputError, InputTypeError

X = [-1, 0.5, 1.5, 1.5, 2.5, 9]


def saved(h, folder):
    with uproot.recreate(folder / "h.root") as file:
        file["h"] = h
    with uproot.open(folder / "h.root") as file:
        return file["h"]


@pytest.mark.parametrize(
    ("axis", "values", "inner", "with_flow"),
    [
        (bh.axis.Regular(3, 0, 3), X, [1, 2, 1], [1, 1, 2, 1, 1]),
        (bh.axis.Regular(3, 3, 0), X[1:], [1, 2, 1], [1, 1, 2, 1, 0]),
        (bh.axis.Regular(3, 0, 3, underflow=False), X, [1, 2, 1], [1, 2, 1, 1]),
        (bh.axis.Regular(3, 0, 3, circular=True), X, [2, 2, 2], [2, 2, 2, 0]),
        (bh.axis.Variable([0, 2, np.inf], overflow=False), X, [3, 2], [1, 3, 2]),
        (bh.axis.Integer(0, 2), [0, 1, 1, 5], [1, 2], [0, 1, 2, 1]),
        (bh.axis.IntCategory([7, 3]), [3, 3, 7, 1], [1, 2], [1, 2, 1]),
        (bh.axis.StrCategory([], growth=True), ["b", "a", "a"], [1, 2], [1, 2]),
        (bh.axis.Boolean(), [True, True, False], [1, 2], [1, 2]),
    ],
)
@pytest.mark.parametrize("storage", [bh.storage.Double, bh.storage.Int64, bh.storage.Weight])
def test_axes_and_storages(axis, values, inner, with_flow, storage):
    h = bh.Histogram(axis, storage=storage()).fill(values)
    assert_array_equal(to_binned(h).sumw2, inner)
    assert_array_equal(to_binned(h, flow=True).sumw, with_flow)


def test_over_by_name_or_number():
    h = hist.Hist.new.Reg(3, 0, 3, name="x").StrCat(["a", "b"], name="set").Weight()
    h.fill([0.5, 2.5, 2.5], ["a", "b", "b"], weight=[2, 3, -1])
    for over in ("set", 1, -1, ["set"]):
        for source in (h, to_binned(h)):
            data = to_binned(source, over=over)
            assert_array_equal(data.sumw2, [[4, 0, 0], [0, 0, 10]])
            assert data.batch_axes[0].labels == ("a", "b")
    for over, fault in (("y", "no axis"), (2, "no axis"), ([0, 1], "every"), ([1, "set"], "twice")):
        with pytest.raises(InputError, match=fault):
            to_binned(h, over=over)


def test_uproots_entries_are_not_a_count(tmp_path):
    x = np.random.default_rng(1).random(1000)
    data = to_binned(saved(hist.Hist.new.Reg(5, 0, 1).Weight().fill(x, weight=2), tmp_path))
    assert data.n is None
    assert "sum of weights" in data.n_source


@pytest.mark.parametrize(
    ("x", "weight"), [([0.1, 0.5, 0.9], [0.5, 2, 2]), (np.random.default_rng(1).random(9000), 2)]
)
def test_weights_without_squares(tmp_path, x, weight):
    h = hist.Hist.new.Reg(40, 0, 1).Double().fill(x, weight=weight)
    for source in (h, saved(h, tmp_path)):
        with pytest.raises(InputError, match=r"Weight storage.*Sumw2"):
            to_binned(source)


def test_sum_of_unweighted_histograms():
    a, b = (hist.Hist.new.Reg(3, 0, 3).Double().fill(x) for x in (X[1:-1], [0.5, 1.5]))
    data = to_binned(a + b)
    assert_array_equal(data.sumw2, [2, 3, 1])
    assert "assumed to be counts" in data.notes[0]
    assert to_binned(a).notes == ()


def test_flow_share_is_noted():
    assert "33.3%" in to_binned(hist.Hist.new.Reg(3, 0, 3).Double().fill(X)).notes[0]


def test_numpy_histograms():
    points = np.random.default_rng(2).random((50, 2))
    counts = np.histogramdd(points, (2, 3))[0]
    for h in (np.histogramdd(points, (2, 3)), np.histogram2d(*points.T, (2, 3))):
        assert_array_equal(to_binned(h).sumw, counts.ravel())
        assert_array_equal(to_binned(h, over=1).sumw, counts.T)
    assert to_binned(np.histogram(X, [0, 1, 3])).axes[0].edges == (0, 1, 3)
    assert to_binned(counts).batch_shape == (2,)


def test_minimal_uhi_histogram():
    class Edges(list):
        traits = SimpleNamespace(discrete=False, circular=False)

    h = SimpleNamespace(
        kind="COUNT",
        axes=[Edges([(0, 1), (1, 4)])],
        values=lambda: np.array([1.5, 2]),
        variances=lambda: np.array([0.5, 3]),
    )
    assert to_binned(h).axes[0].edges == (0, 1, 4)
    assert_allclose(to_binned(h).sumw2, [0.5, 3])


def test_n_overrides():
    assert to_binned(Binned([1.5, 2], [1, 1], n=9), n=12).n == 12


@pytest.mark.parametrize(
    ("h", "options", "error", "cause"),
    [
        ([1, 2], {"flow": True}, InputError, "no flow bins"),
        (([1, 2], [0, 1, 2]), {"flow": True}, InputError, "no flow bins"),
        ([[1, 2], [3, 4]], {"over": 1}, InputError, "Transpose"),
        (([1, 2], [3, 4]), {}, InputError, "Binned"),
        (([1, 2], [0, 2, 1]), {}, InputError, "do not increase"),
        ("file.root", {}, InputTypeError, "is a str"),
        (hist.Hist.new.Reg(2, 0, 1).Mean(), {}, InputTypeError, "profile"),
        ([hist.Hist.new.Reg(2, 0, 1).Double()] * 2, {}, InputTypeError, "several"),
        (hist.Hist.new.StrCat([], growth=True).Double(), {}, InputError, "no bins"),
    ],
)
def test_refusals(h, options, error, cause):
    with pytest.raises(error, match=cause):
        to_binned(h, **options)
