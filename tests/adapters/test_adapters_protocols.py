"""What UHI, boost-histogram and uproot allow a histogram to be."""

import dataclasses
import json
import pickle
from types import SimpleNamespace

import boost_histogram as bh
import hist
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from uhi.io import to_sparse
from uhi.io.json import default
from uhi.numpy_plottable import ensure_plottable_histogram
from uproot.writing.identify import to_TAxis, to_TH1x, to_TH2x

from benchmarks.speed.harness import peak_memory
from histgof import Axis, Binned, to_binned
from histgof._util import limits
from histgof.adapters.expectation import to_expectation
from histgof.adapters.layout import ReadingOptions
from histgof.adapters.samples import to_pair
from histgof.errors import InputError, InputTypeError


def plottable(bins, values, variances=None, *, kind="COUNT", discrete=False, axis_class="Bins"):
    traits = SimpleNamespace(discrete=discrete, circular=False)
    axis = type(axis_class, (list,), {"traits": traits})(bins)
    return SimpleNamespace(
        kind=kind, axes=[axis], values=lambda: np.array(values), variances=lambda: variances
    )


def weighted():
    h = hist.Hist.new.Reg(2, 0, 2, name="x").StrCat(["a", "b"], name="set").Weight()
    return h.fill([0.5, 1.5, 1.5, 7], ["a", "b", "b", "a"], weight=[2, 3, -1, 5])


def test_uhis_numpy_wrapper_keeps_pairs_in_edges():
    data = to_binned(ensure_plottable_histogram(np.histogram([0.5, 2, 2], [0, 1, 3])))
    assert data.axes[0].edges == (0, 1, 3)
    assert_array_equal(data.sumw, [1, 2])


def test_discrete_axis_named_like_one_of_boost():
    h = plottable([4, 9], [1, 2], discrete=True, axis_class="Integer")
    assert to_binned(h).axes[0].labels == ("4", "9")


@pytest.mark.parametrize(
    ("h", "error", "cause"),
    [
        (plottable([(0, 1), (2, 3)], [1, 2]), InputError, "ends at 1, but the next starts at 2"),
        (plottable([0, 1], [1, 2]), InputTypeError, "traits.discrete"),
        (plottable([], []), InputError, "no bins"),
        (plottable([(0, 1)], [1], kind="RATIO"), InputTypeError, "kind 'RATIO'"),
        (plottable([(0, 1), (1, 2)], [1, 2], [1, 2, 3]), InputTypeError, "one variance for each"),
        (bh.Histogram(), InputTypeError, "at least one axis"),
        (bh.Histogram(storage=bh.storage.Weight()), InputTypeError, "at least one axis"),
        (hist.Hist.new.Reg(2, 0, 1).WeightedMean(), InputTypeError, "profile"),
    ],
)
def test_faulty_plottables(h, error, cause):
    with pytest.raises(error, match=cause):
        to_binned(h)


def test_subclass_with_its_own_variances():
    class Doubled(hist.Hist, family=None):
        def variances(self, flow=False):
            return 2 * super().variances(flow)

    assert_array_equal(to_binned(Doubled(weighted())).sumw2, [8, 0, 0, 20])


@pytest.mark.parametrize("storage", [bh.storage.AtomicInt64, bh.storage.Unlimited])
def test_other_storages_of_counts(storage):
    h = bh.Histogram(bh.axis.Regular(2, 0, 2), storage=storage()).fill([0.5, 1.5, 1.5])
    assert_array_equal(to_binned(h).sumw2, [1, 2])


def test_serialised_histograms():
    class Offers:
        def _to_uhi_(self):
            return weighted()._to_uhi_()

    stored = weighted()._to_uhi_()
    for h in (stored, json.loads(json.dumps(stored, default=default)), Offers(), to_sparse(stored)):
        data = to_binned(h, over="set", flow=True)
        assert_array_equal(data.sumw, [[0, 2, 0, 5], [0, 0, 2, 0]])
        assert_array_equal(data.sumw2, [[0, 4, 0, 25], [0, 0, 10, 0]])
        assert_array_equal(to_expectation(h, to_binned(weighted())).yields, [2, 0, 0, 2])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d | {"uhi_schema": 2}, "uhi_schema 2"),
        (lambda d: {"uhi_schema": 1}, "lacks 'storage'"),
        (lambda d: d | {"storage": {"type": "weighted"}}, "no values"),
        (lambda d: d | {"storage": {"type": "double", "values": [1, 2]}}, "UHI schema"),
        (lambda d: d | {"axes": [d["axes"][0] | {"bins": 10**9}]}, "limit"),
    ],
)
def test_faulty_serialised_histograms(spoil, cause):
    with pytest.raises(InputError, match=cause):
        to_binned(spoil(weighted()._to_uhi_()))


@pytest.mark.parametrize(
    "axis",
    [
        bh.axis.Regular(3, 4, 1),
        bh.axis.Regular(3, 4, 1, overflow=False),
        bh.axis.Regular(3, 1, 4, overflow=False),
        bh.axis.Variable([1, 2, 4], overflow=False),
        bh.axis.Regular(3, 1, 8, transform=bh.axis.transform.sqrt),
        bh.axis.Integer(1, 4, overflow=False),
    ],
)
def test_discrete_distribution_lands_where_its_values_are_filled(axis):
    values = np.arange(30)
    filled = bh.Histogram(axis).fill(values, weight=stats.poisson.pmf(values, 2.5))
    data = to_binned(bh.Histogram(axis))
    assert_allclose(to_expectation(stats.poisson(2.5), data).yields, filled.values())


def test_distribution_follows_its_parameters_and_the_last_edge():
    p0, closed = stats.poisson(1), to_binned(([1, 1], [0, 1, 2]))
    half_open = Binned([1, 1], axes=(Axis((0.0, 1.0, 2.0)),))
    assert_allclose(to_expectation(p0, half_open).yields * np.e, [1, 1])
    assert_allclose(to_expectation(p0, closed).yields * np.e, [1, 1.5])
    p0.args = (2,)
    assert_allclose(to_expectation(p0, half_open).yields * np.e**2, [1, 2])


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "f4", "f8"])
def test_root_storage_types_in_two_dimensions(dtype):
    cells = np.zeros((5, 4), dtype)  # ROOT's x runs fastest
    cells[1:-1, 1:-1] = [[1, 4], [2, 5], [3, 6]]
    x, y = to_TAxis("xaxis", "", 2, 0, 1), to_TAxis("yaxis", "", 3, 0, 1)
    h = to_TH2x("h", "", cells.ravel(), 21, 21, 42, *[0] * 5, np.float64(2) * cells.ravel(), x, y)
    assert_array_equal(to_binned(h).sumw, [1, 2, 3, 4, 5, 6])
    assert_array_equal(to_binned(h, over="y").sumw2, [[2, 8], [4, 10], [6, 12]])


def test_entries_are_set_aside_where_the_fewest_fills_overflow():
    cells = np.array([0, 1e200, 3e200, 0])
    h = to_TH1x("h", "", cells, 7, 1, 1, 0, 0, cells / 1e300, to_TAxis("xaxis", "", 2, 0, 1))
    assert to_binned(h).n is None


def test_axes_that_were_read_behave_as_plain_ones():
    read = to_binned(([1, 2], [0, 1, 3])).axes[0]
    plain = Axis((0.0, 1.0, 3.0))
    assert read == plain == pickle.loads(pickle.dumps(read))
    assert read != Axis((0.0, 1.0, 4.0))
    assert (hash(read), repr(read)) == (hash(plain), repr(plain))
    assert dataclasses.asdict(read) == dataclasses.asdict(plain)
    assert dataclasses.replace(read, title="x") == Axis((0.0, 1.0, 3.0), title="x")


def test_nothing_is_shared_with_the_histogram():
    h = hist.Hist.new.Reg(2, 0, 2, flow=False).Double().fill([0.5, 1.5])
    data = to_binned(h)
    expectation = to_expectation(h, data)
    h.fill(0.5)
    assert_array_equal([data.sumw, expectation.yields], 1)


def test_equal_binnings_are_not_copied():
    a, b = (to_binned(weighted(), over="set") for _ in "ab")
    first, second = to_pair(a, b, ReadingOptions(flow=False, over=None))
    assert first is a
    assert second is b
    assert to_expectation([1, 2], a).yields.shape == (2,)


@pytest.mark.parametrize("over", [None, 0, 1])
def test_large_histograms_are_copied_whole(over):
    h = hist.Hist.new.Reg(1100, 0, 1).IntCat(range(500, 0, -1)).Weight()
    sums = np.random.default_rng(1).random((1100, 500, 2))
    h[...] = sums
    data = to_binned(h, over=over)
    assert_array_equal(data.sumw2.ravel(), sums[..., 1].ravel("F" if over == 1 else "C"))
    assert (data.batch_axes if over == 1 else data.axes)[-1].labels[:2] == ("500", "499")


def test_long_axis():
    bins = 70_000
    edges = np.linspace(0, 7, bins + 1)
    data = to_binned((np.ones(bins), edges))
    assert_allclose(to_expectation(stats.expon(), data).yields, -np.diff(np.exp(-edges)))
    assert to_expectation((np.ones(bins), edges.astype("f4")), data).yields.shape == (bins,)
    edges[2**16] += 1e-5
    with pytest.raises(InputError, match="edge 65536"):
        to_expectation((np.ones(bins), edges), data)


def test_memory_of_a_long_axis():
    h = hist.Hist.new.Reg(200_000, 0, 1).Weight()
    assert peak_memory(lambda: to_expectation("uniform", to_binned(h))) < 4 * h.view().nbytes


@pytest.mark.parametrize("shape", [(200_000,), (500, 400)])
def test_too_many_bins_are_refused_before_copying(monkeypatch, shape):
    monkeypatch.setattr(limits, "MOST_BINS", 1000)
    h = bh.Histogram(*(bh.axis.Regular(bins, 0, 1) for bins in shape), storage=bh.storage.Int64())

    def refused():
        with pytest.raises(InputError, match="200,000 bins"):
            to_binned(h)

    assert peak_memory(refused) < h.view().nbytes / 4
