import io

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from results_by_hand import batch, make, refuted, untestable

from histgof.binned import Axis
from histgof.errors import InputError, InputTypeError
from histgof.result import Result

BAD_MATHS = r"$\nosuch{$"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def regular(bins, title=""):
    return Axis(tuple(range(bins + 1)), title=title)


def drawn(result, **options):
    figure = result.plot(**options)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure


def points(figure):
    return figure.axes[0].containers[0][0].get_data()


def test_1d_shows_contents_errors_expectation_pulls_and_verdict():
    figure = drawn(make((9, 36, 16), (16, 36, 9), axes=(Axis((0, 1, 3, 7)),)), title="mass")
    top, bottom = figure.axes
    np.testing.assert_allclose(points(figure), [[0.5, 2, 5], [9, 36, 16]])
    bars = np.array(top.containers[0][2][0].get_segments())
    np.testing.assert_allclose(bars[:, :, 1], [[6, 12], [30, 42], [12, 20]])
    np.testing.assert_allclose(top.patches[-1].get_data().values, [16, 36, 9])
    np.testing.assert_allclose(bottom.patches[-1].get_data().values, [-7 / 4, 0, 7 / 3])
    for part in ("mass", "pearson", "p = 0.0142", "status ok"):
        assert part in figure.get_suptitle()


def test_flow_bins_of_a_stored_result_get_a_finite_strip():
    figure = drawn(Result.from_dict(refuted().to_dict()))
    low, high = figure.axes[0].get_xlim()
    assert -0.2 < low < 0
    assert 1 < high < 1.2
    assert [text.get_text() for text in figure.axes[0].texts] == ["underflow", "overflow"]


@pytest.mark.parametrize(
    ("sumw", "log", "scale"),
    [
        ([1e6, 1e4, 100, 1, 0, 1], None, "log"),
        ([1e6, 1e4, 100, 1, 0, 1], False, "linear"),
        ([1e6, 1e4, 100, 1, -1, 1], None, "linear"),
        ([5, -3, 0], True, "log"),
        ([0, 0, 0], True, "log"),
        (np.full(1000, 7), None, "linear"),
    ],
)
def test_scale_of_the_contents(sumw, log, scale):
    assert drawn(make(sumw, 5), log=log).axes[0].get_yscale() == scale


def test_an_axis_without_extent_is_drawn_by_bin_number():
    assert list(points(drawn(make(axes=(Axis((0, 0, 0, 0)),))))[0]) == [0, 1, 2]


def test_negative_bins_stay_in_view():
    assert make([5, -3, 9], 4).plot().axes[0].get_ylim()[0] < -3


def test_logarithmic_bins_get_a_logarithmic_axis():
    result = make(axes=(Axis((1, 10, 100, 1000)),))
    assert drawn(result).axes[1].get_xscale() == "log"


def test_2d_map_is_upright_and_symmetric_and_keeps_infinite_pulls():
    pulls = np.array([[1, -8, np.nan], [2, 3, np.inf]])
    result = make(np.ones(6), 1, axes=(regular(2), regular(3)), residuals=pulls)
    mesh = drawn(result).axes[0].collections[0]
    assert mesh.get_clim() == (-8, 8)
    np.testing.assert_equal(mesh.get_array()[:2].tolist(), [[1, 2], [-8, 3]])
    assert mesh.get_array().mask[2].tolist() == [True, False]


def test_3d_keeps_the_slices_with_the_largest_pulls():
    sumw = np.full((14, 13, 14), 9)
    sumw[0, 12, 0] = 40
    figure = make(sumw.ravel(), 9, axes=(regular(14), regular(13, "y"), regular(14))).plot()
    assert figure.axes[-2].get_title() == "y: [12, 13)"
    assert "12 of 13" in figure.get_supxlabel()


@pytest.mark.parametrize("dimensions", [0, 2, 3])
def test_untestable_results_are_drawn(dimensions):
    heading = drawn(untestable((regular(2),) * dimensions)).get_suptitle()
    assert "untestable" in heading
    assert "p =" not in heading


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_users_text_is_never_mathtext(dimensions):
    axis = Axis(labels=(BAD_MATHS, BAD_MATHS + "\x00"), title=BAD_MATHS)
    result = make(np.ones((2, 2**dimensions)), 1, axes=(axis,) * dimensions, batch_axes=(axis,))
    assert BAD_MATHS in drawn(result, title=BAD_MATHS, row=0).get_suptitle()


@pytest.mark.parametrize("row", ["down", 2, -1, (2,)])
def test_row_of_a_batch(row):
    figure = batch().plot(row=row)
    assert list(points(figure)[1]) == [30, 20, 10]
    for part in ("down", "1.00e-05", "doubtful"):
        assert part in figure.get_suptitle()


@pytest.mark.parametrize(
    ("result", "options", "error", "message"),
    [
        (batch(), {}, InputError, "row=0"),
        (batch(), {"row": 3}, InputError, "from 0 to 2"),
        (batch(), {"row": "left"}, InputError, "nominal"),
        (batch(), {"row": 0.5}, InputTypeError, "whole number"),
        (make(), {"row": 0}, InputError, "no batch"),
        (make(), {"title": 3}, InputTypeError, "title is 3"),
        (untestable((regular(2),) * 2), {"log": True}, InputError, "log is for 1D"),
        (untestable((regular(2),) * 4), {}, InputError, "4 axes"),
    ],
)
def test_refusals_leave_no_figure_open(result, options, error, message):
    with pytest.raises(error, match=message):
        result.plot(**options)
    assert not plt.get_fignums()


def test_a_notebook_shows_the_figure_exactly_once(monkeypatch):
    monkeypatch.setattr(mpl, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure = make().plot()
    assert plt.get_fignums() == [figure.number]  # shown when the cell ends
    figure._repr_mimebundle_(include=None, exclude=None)  # unless shown as the cell's value
    assert not plt.get_fignums()
