"""Axes pair by name, and a batch broadcasts by name."""

import hist
import numpy as np
import pytest
import uproot
from numpy.testing import assert_array_equal

from histgof import Axis, compare, gof, to_binned
from histgof.adapters.expectation import data_and_expectation
from histgof.adapters.layout import ReadingOptions
from histgof.adapters.samples import to_pair
from histgof.errors import InputError

AXES = {
    "x": lambda: hist.axis.Regular(2, 0, 1, name="x"),
    "y": lambda: hist.axis.Regular(2, 0, 1, name="y"),
    "z": lambda: hist.axis.Regular(2, 0, 1, name="z"),
    "region": lambda: hist.axis.StrCategory(["SR", "CR"], name="region", growth=True),
    "dataset": lambda: hist.axis.StrCategory(["tt", "W", "Z"], name="dataset", growth=True),
}


def filled(*names, seed=1):
    h = hist.Hist(*(AXES[name]() for name in names))
    h[...] = np.random.default_rng(seed).integers(50, 500, h.shape)
    return h


def test_swapped_axes_are_transposed():
    h = filled("x", "y", "z")
    swapped = h.project("z", "x", "y")
    assert_array_equal(data_and_expectation(h, swapped)[1].yields, h.values().ravel())
    assert_array_equal(to_pair(h, swapped)[1].sumw, h.values().ravel())
    assert_array_equal(to_pair(h, [swapped, h])[1].sumw, 2 * h.values().ravel())


def test_titles_stand_in_for_the_names_that_a_root_file_loses(tmp_path):
    h = filled("x", "y")
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"], file["swapped"] = h, h.project("y", "x")
    with uproot.open(tmp_path / "h.root") as file:
        for first in (h, file["h"], file["h"].to_hist()):
            for second in (file["swapped"], file["swapped"].to_hist()):
                assert_array_equal(to_pair(first, second)[1].sumw, h.values().ravel())


@pytest.mark.parametrize("test", [compare, gof])
@pytest.mark.parametrize(
    ("a", "b", "over", "left_over"),
    [
        (("region", "x"), ("dataset", "region", "x"), "region", "dataset"),
        (("dataset", "region", "x"), ("region", "x"), "region", "dataset"),
        (("region", "x"), ("dataset", "x"), "region", "dataset"),
        (("x", "y"), ("z", "x", "region"), None, "z' and 'region"),
        (("x",), ("y", "x"), None, "y"),
    ],
)
def test_an_axis_left_over_is_named(test, a, b, over, left_over):
    with pytest.raises(InputError, match=f"axis '{left_over}' of .* has no partner"):
        test(filled(*a), filled(*b), over=over)


def test_different_names_throughout_pair_by_position_with_a_note():
    _, second = to_pair(filled("x"), filled("y"))
    assert [note.code for note in second.notes] == ["paired-axes"]


@pytest.mark.parametrize("test", [compare, gof])
@pytest.mark.parametrize("names", [("z", "y"), ("y", "z")])
def test_axes_that_are_left_over_pair_by_position_with_a_printed_note(test, names):
    other = filled("z", "y", seed=2)
    result = test(filled("x", "y"), other.project(*names))
    assert result.pvalue == test(filled("x", "y"), filled("x", "y", seed=2)).pvalue
    assert "those whose names differ were paired by position" in " ".join(repr(result).split())


@pytest.mark.parametrize("over", [["dataset", "region"], ["region", "dataset"]])
@pytest.mark.parametrize("b_axes", [("x", "dataset", "region"), ("x", "dataset")])
def test_a_batch_broadcasts_by_name(over, b_axes):
    a, b = filled("region", "x"), filled(*b_axes, seed=2)
    data, expectation = data_and_expectation(a, b, ReadingOptions(over=over))
    first, second = to_pair(a, b, ReadingOptions(over=over))
    for ours, theirs in ((data, expectation.yields), (first, second.sumw)):
        assert [axis.name for axis in ours.batch_axes] == over
        for row in np.ndindex(ours.batch_shape):
            at = dict(zip(over, row, strict=True))
            assert_array_equal(ours.sumw[row], a[{"region": at["region"]}].values())
            assert_array_equal(theirs[row], b[{k: at[k] for k in b_axes[1:]}].values())


def test_a_number_in_over_follows_the_name():
    h = filled("region", "x")
    assert_array_equal(
        to_pair(h, h.project("x", "region"), ReadingOptions(over=0))[1].sumw, h.values()
    )


def test_names_are_kept_but_not_compared():
    (axis,) = to_binned(filled("x")).axes
    assert axis.name == "x"
    assert axis == Axis((0, 0.5, 1), title="x")
    assert hash(axis) == hash(Axis((0, 0.5, 1), title="x"))


def test_a_huge_broadcast_is_refused_before_it_is_allocated():
    with pytest.raises(InputError, match="3,000,000,000 bins"):
        compare(np.ones((30_000, 1, 10)), np.ones((1, 10_000, 10)))
