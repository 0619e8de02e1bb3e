import io
import itertools

import matplotlib as mpl
import matplotlib.pyplot as plt
import mplhep
import numpy as np
import pytest
from matplotlib.patches import Rectangle, StepPatch
from results_by_hand import batch, bump, combined, make, model, refuted, untestable, window

from histgof.binned import Axis, Binned
from histgof.errors import InputError, InputTypeError
from histgof.result import Result
from histgof.result.drawing import html_page, plot_result

BAD_MATHS = r"$\nosuch{$"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def regular(bins, title=""):
    return Axis(tuple(range(bins + 1)), title=title)


def drawn(result, **options):
    figure = plot_result(result, **options)
    figure.draw_without_rendering()
    return figure


def points(panel):
    return panel.containers[0][0].get_data()


def bars(panel):
    return np.array(panel.containers[0][2][-1].get_segments())[:, :, 1]


def steps(panel):
    return [patch.get_data() for patch in panel.patches if isinstance(patch, StepPatch)]


def spans(panel):
    found = (patch for patch in panel.patches if isinstance(patch, Rectangle))
    return [(x.get_x(), x.get_x() + x.get_width()) for x in found]


def legend(panel):
    return [text.get_text() for text in panel.get_legend().get_texts()]


def caption(panel):
    return "\n".join(text.get_text() for text in panel.texts)


def stacked(**changes):
    samples = {"Top": np.array([100, 10, 0.02, 0.01]), "_W": np.array([805, 74.9, 0.05, 0.02])}
    return bump(samples=samples, expected_errors=np.array([50, 5, 0.01, 0.01]), **changes)


def test_counts_get_poisson_intervals_pulls_and_the_pvalue():
    result = make(
        (0, 1, 10), (1, 4, 4), axes=(Axis((0, 2, 4, 6), title="m [GeV]"),), label="Pythia"
    )
    figure = drawn(result, title="mass")
    upper, lower = figure.axes
    np.testing.assert_allclose(points(upper), [[1, 3, 5], [0, 1, 10]])
    # Gehrels (1986), tables 1 and 2.
    np.testing.assert_allclose(bars(upper), [[0, 1.841], [0.173, 3.300], [6.891, 14.27]], rtol=2e-3)
    np.testing.assert_allclose(steps(upper)[0].values, [1, 4, 4])
    np.testing.assert_allclose(steps(lower)[0].values, [-1, -1.5, 3])
    assert (upper.get_ylabel(), lower.get_ylabel()) == ("Events / 2 GeV", "Pull")
    assert legend(upper) == ["Data", "Pythia"]
    assert caption(upper) == "p = 0.00219 (2.8σ)\nχ²/ndf = 12.2/2 (pearson)"
    assert figure.get_suptitle() == "mass"


def test_a_comparison_has_names_a_band_and_a_ratio():
    data = Binned([90, 360, 160], [100, 400, 25], name="Sherpa")
    errors = np.array([10.0, 30, 40])
    result = make(
        (1, 1, 1),
        (100, 300, 200),
        data=data,
        label="Herwig",
        estimates={"ratio": 0.5},
        expected_errors=errors,
    )
    upper, lower = drawn(result).axes
    np.testing.assert_allclose(bars(upper), [[80, 100], [340, 380], [155, 165]])
    np.testing.assert_allclose(points(lower)[1], [0.9, 1.2, 0.8])
    np.testing.assert_allclose(steps(lower)[0].values, [1.1, 1.1, 1.2])
    assert legend(upper) == ["Sherpa", "Herwig × 0.5", "Uncertainty"]
    assert upper.get_ylabel() == "Weighted events"


def test_samples_are_stacked_and_the_window_is_marked():
    upper, lower = drawn(stacked(), panel="ratio").axes
    top, bottom = steps(upper)[:2]
    np.testing.assert_allclose(bottom.values, [100, 10, 0.02, 0.01])
    np.testing.assert_allclose([top.baseline, top.values], [bottom.values, bump().expected])
    assert legend(upper) == ["Data", "_W", "Top", "Uncertainty", "Excess, 7.3σ global"]
    assert spans(upper) == spans(lower) == [(340, 360)]
    assert "scaled to the data" in caption(upper)
    [arrow] = [line for line in lower.lines if line.get_marker() == "^"]
    assert list(arrow.get_xdata()) == [350]


def test_an_everyday_fluctuation_is_not_marked():
    faint = window(((0, 1),), ((0, 1),), 12, 10, 1.5, 0.2)
    assert spans(drawn(combined((12, 8), 10, {"window": 0.2}, window=faint)).axes[0]) == []


def test_the_smallest_of_many_samples_are_added_up():
    samples = {f"s{i}": np.full(2, i + 1.0) for i in range(14)}
    upper = drawn(make((100, 110), 105, samples=samples)).axes[0]
    assert legend(upper)[-2:] == ["s5", "5 others"]
    np.testing.assert_allclose(steps(upper)[0].values, 105)


def test_contents_per_width():
    axis = Axis((0, 1, 3, 7, np.inf), title="p_{T} (GeV)", overflow=True)
    result = make((9, 36, 16, 8), (16, 36, 8, 4), axes=(axis,))
    upper = drawn(result, density=True).axes[0]
    np.testing.assert_allclose(points(upper)[1], [9, 18, 4, 2])
    np.testing.assert_allclose(steps(upper)[0].values, [16, 18, 2, 1])
    assert upper.get_ylabel() == "Events / GeV"
    assert drawn(result).axes[0].get_ylabel() == "Events / bin"


def test_masked_bins_show_nothing():
    data = Binned([12, 0, 18], mask=np.array([False, True, False]))
    upper = drawn(make(data=data, residuals=np.array([1, np.nan, 1]))).axes[0]
    np.testing.assert_equal(np.array(points(upper)[1], dtype=float), [12, np.nan, 18])
    assert spans(upper) == [(0.5, 1.5)]
    assert "Masked" in legend(upper)


def test_means_are_points_on_their_own_range():
    upper = drawn(
        make(
            (1000, 1001, 1002), 1001, hypothesis="means", data=Binned([1000, 1001, 1002], [1, 1, 1])
        )
    ).axes[0]
    assert upper.get_ylabel() == "Mean"
    assert upper.get_ylim()[0] > 990


def test_thinning_keeps_one_dead_bin_among_300000():
    sumw = np.full(300_000, 400.0)
    sumw[123_456] = 0
    found = window(((123_456, 123_457),), ((123_456, 123_457),), 0, 400)
    upper, lower = drawn(combined(sumw, 400, {"window": 7.3}, window=found)).axes
    assert len(points(upper)[0]) <= 1000
    assert bars(upper).min() == 0
    assert min(step.values.min() for step in steps(lower)) == -20
    [(start, stop)] = spans(upper)
    assert start < 123_456 < stop < start + 1000


def test_flow_bins_of_a_stored_result_get_a_finite_strip():
    upper = drawn(Result.from_dict(refuted().to_dict())).axes[0]
    low, high = upper.get_xlim()
    assert -0.2 < low < 0
    assert 1 < high < 1.2
    assert caption(upper).endswith("underflow\noverflow")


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
    assert list(points(drawn(make(axes=(Axis((0, 0, 0, 0)),))).axes[0])[0]) == [0, 1, 2]


def test_one_huge_bin_does_not_squeeze_the_others():
    result = make((8, 6, 4, 97), 5, axes=(Axis((0, 1, 2, 3, 100)),))
    upper, lower = drawn(result, density=True).axes
    np.testing.assert_allclose(points(upper), [[0.5, 1.5, 2.5, 3.5], [8, 6, 4, 1]])
    assert [label.get_text() for label in lower.get_xticklabels()] == ["0", "1", "2", "3", "100"]


def test_negative_bins_stay_in_view():
    assert make([5, -3, 9], 4).plot().axes[0].get_ylim()[0] < -3


def test_logarithmic_bins_get_a_logarithmic_axis():
    assert drawn(make(axes=(Axis((1, 10, 100, 1000)),))).axes[1].get_xscale() == "log"


@pytest.mark.parametrize("style", ["CMS", "ATLAS"])
@pytest.mark.parametrize("contents", [(900, 80, 10, 0), (900, 900, 900, 900)])
def test_an_experiments_label_collides_with_nothing(style, contents):
    with plt.style.context(getattr(mplhep.style, style)):
        samples = {f"sample {i}": bump().expected / 6 for i in range(6)}
        result = bump(data=Binned(contents, axes=bump().data.axes), samples=samples)
        figure = result.plot(title="Signal region")
        getattr(mplhep, style.lower()).label("Preliminary", data=style == "CMS", lumi=138)
        figure.draw_without_rendering()
        upper, lower = figure.axes
        own, *labels = upper.texts
        others = [own, upper.get_legend(), *figure.texts, upper.yaxis.label, lower.yaxis.label]
        boxes = [artist.get_window_extent() for artist in others]
        assert len(labels) == 3
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        assert not any(x.get_window_extent().overlaps(box) for x in labels for box in boxes)
        tops = upper.transData.transform(np.column_stack([points(upper)[0], bars(upper)[:, 1]]))
        assert not any(box.x0 < x < box.x1 and y > box.y0 for x, y in tops for box in boxes[:2])


def test_drawing_into_the_callers_axes():
    figure, axes = plt.subplots(2, 2)
    before = dict(mpl.rcParams)
    assert plot_result(bump(), ax=axes[:, 0]) is figure
    assert plot_result(make(), ax=axes[0, 1], title="alone") is figure
    assert plt.get_fignums() == [figure.number]
    assert dict(mpl.rcParams) == before
    assert axes[1, 0].get_ylabel() == "Pull"
    assert axes[1, 0].get_xlabel() == "$m_{jj}$ [GeV]"
    assert (axes[0, 1].get_title(), axes[0, 1].get_xlabel()) == ("alone", "Bin")
    assert "p = 0.549" in caption(axes[0, 1])
    assert not axes[1, 1].has_data()


def test_2d_map_is_upright_and_symmetric_and_keeps_infinite_pulls():
    pulls = np.array([[1, -8, np.nan], [2, 3, np.inf]])
    result = make(np.ones(6), 1, axes=(regular(2), regular(3)), residuals=pulls)
    mesh = drawn(result).axes[0].collections[0]
    assert mesh.get_clim() == (-8, 8)
    np.testing.assert_equal(mesh.get_array()[:2].tolist(), [[1, 2], [-8, 3]])
    assert mesh.get_array().mask[2].tolist() == [True, False]


def test_a_huge_map_keeps_and_frames_its_dead_bin():
    sumw = np.full((600, 500), 100.0)
    sumw[200, 300] = 0
    found = window(((200, 201), (300, 301)), ((200, 201), (300, 301)), 0, 100)
    result = combined(
        sumw.ravel(), 100, {"window": 7.3}, window=found, axes=(regular(600), regular(500))
    )
    panel = drawn(result).axes[0]
    assert panel.collections[0].get_array().min() == -10
    assert panel.collections[0].get_array().size < 50_000
    frame = panel.patches[0].get_bbox()
    assert frame.contains(200.5, 300.5)
    assert frame.width < 30


def test_3d_keeps_the_slices_with_the_window_and_the_largest_pulls():
    sumw = np.full((14, 14, 14), 9)
    sumw[0, 0, 12] = 40
    bins = ((1, 3), (2, 5), (13, 14))
    axes = (regular(14), regular(14), regular(14, "z"))
    result = combined(sumw.ravel(), 9, {"window": 7.3}, window=window(bins, bins, 1, 2), axes=axes)
    *maps, _ = drawn(result).axes
    assert [panel.get_title() for panel in maps[-2:]] == ["z: [12, 13)", "z: [13, 14)"]
    assert [len(panel.patches) for panel in maps] == [0] * 11 + [1]
    np.testing.assert_allclose(maps[-1].patches[0].get_bbox().extents, [1, 2, 3, 5])
    assert "12 of 14" in "".join(map(caption, maps))


def test_a_model_gets_its_channels_pulls_and_toys():
    channels = {"CR": ([100, 90], [100, 100]), "e": ([4], [5]), "mu": ([20], [6])}
    found = window(((0, 1),), ((0, 1),), 20, 6)
    toys = np.random.default_rng(0).chisquare(3, 500)
    result = model(channels, null_distribution=toys, window=found, window_channel="mu")
    control, _, counting, below, pulls, null = drawn(result).axes
    assert caption(control) == "CR\nχ² = 1 in 2 bins"
    assert list(points(counting)[1]) == [4, 20]
    assert [label.get_text() for label in below.get_xticklabels()] == ["e", "mu"]
    assert (spans(control), spans(counting)) == ([], [(0.5, 1.5)])
    assert [label.get_text() for label in pulls.get_yticklabels()] == ["jes", "lumi"]
    assert list(points(pulls)[0]) == [-1.7, 0.2]
    assert steps(null)[0].values.sum() == 500
    assert legend(null)[1].startswith(f"Observed: {1 + 1 / 5 + 14**2 / 6:.4g}")
    assert list(points(drawn(result, row="CR").axes[0])[1]) == [100, 90]
    assert len(drawn(result, panel="toys").axes) == 1


def test_the_page_of_a_model_needs_no_other_file():
    page = html_page(model({"<i>": ([100, 90], [100, 100]), "SR": ([4, 9], [5, 5])}), "card <b>")
    assert "<i>" not in page
    assert "card &lt;b&gt;" in page
    assert 'src="data:image/png;base64,iVBOR' in page
    assert not plt.get_fignums()


@pytest.mark.parametrize("dimensions", [0, 2, 3])
def test_untestable_results_are_drawn(dimensions):
    figure = drawn(untestable((regular(2),) * dimensions))
    assert "".join(map(caption, figure.axes)) == "Untestable: no p-value"


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_text_that_does_not_parse_is_drawn_as_typed(dimensions):
    axis = Axis(labels=(BAD_MATHS, BAD_MATHS + "\x00"), title=BAD_MATHS)
    result = make(
        np.ones((2, 2**dimensions)),
        1,
        axes=(axis,) * dimensions,
        batch_axes=(axis,),
        label=BAD_MATHS,
    )
    svg = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        result.plot(title=BAD_MATHS, row=0).savefig(svg, format="svg")
    assert f">{BAD_MATHS}, {BAD_MATHS}<" in svg.getvalue()
    assert svg.getvalue().count(f">{BAD_MATHS}<") >= 3


@pytest.mark.parametrize("row", ["down", 2, -1, (2,)])
def test_row_of_a_batch(row):
    figure = batch().plot(row=row)
    assert list(points(figure.axes[0])[1]) == [30, 20, 10]
    assert figure.get_suptitle() == "down"
    assert "10$^{-5}$ (4.3σ), doubtful" in caption(figure.axes[0])


MODEL = model({"a": ([1, 2], [1, 2]), "b": ([1, 2], [1, 2])})


@pytest.mark.parametrize(
    ("result", "options", "error", "message"),
    [
        (batch(), {}, InputError, "row=0"),
        (batch(), {"row": 3}, InputError, "from 0 to 2"),
        (batch(), {"row": "left"}, InputError, "nominal"),
        (batch(), {"row": 0.5}, InputTypeError, "whole number"),
        (make(), {"row": 0}, InputError, "no batch"),
        (make(), {"title": 3}, InputTypeError, "title is 3"),
        (make(), {"ax": "left"}, InputTypeError, "ax must be"),
        (make(), {"panel": "toys"}, InputError, "'pull', 'ratio'."),
        (make(hypothesis="means"), {"density": True}, InputError, "sums of weights"),
        (untestable((regular(2),) * 2), {"log": True}, InputError, "log is for 1D"),
        (untestable((regular(2),) * 4), {}, InputError, "4 axes"),
        (MODEL, {"row": "c"}, InputError, r"\['a', 'b'\]"),
        (MODEL, {"panel": "toys"}, InputError, "no toys"),
    ],
)
def test_refusals_leave_no_figure_open(result, options, error, message):
    with pytest.raises(error, match=message):
        plot_result(result, **options)
    assert not plt.get_fignums()


def test_a_notebook_shows_the_figure_exactly_once(monkeypatch):
    monkeypatch.setattr(mpl, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure = make().plot()
    assert plt.get_fignums() == [figure.number]  # shown when the cell ends
    figure._repr_mimebundle_(include=None, exclude=None)  # unless shown as the cell's value
    assert not plt.get_fignums()
