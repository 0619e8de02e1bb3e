"""`density=True` beside, or on, histograms that were never divided by their widths."""

import numpy as np
import pytest
import uproot
from scipy import stats

from histgof import Axis, Binned, compare, compare_files, gof

EDGES = np.array([0, 10, 20, 40, 60, 100, 150, 250.0])
AXES, WIDTHS = (Axis(edges=tuple(EDGES)),), np.diff(EDGES)


def filled(seed, spread=0.0, edges=EDGES):
    rng = np.random.default_rng(seed)
    x, w = rng.exponential(50, 20_000), rng.lognormal(0, spread, 20_000)
    return [np.histogram(x, edges, weights=k)[0] for k in (w, w * w)]


def divided(sumw, sumw2, edges=EDGES):
    widths = np.diff(edges)
    return Binned(sumw / widths, sumw2 / widths**2, axes=(Axis(edges=tuple(edges)),))


def test_an_ordinary_simulation_beside_data_per_width_is_left_alone():
    data, simulation = filled(1), Binned(*filled(2, 0.3), axes=AXES)
    result = compare(divided(*data), simulation, density=True)
    assert result.pvalue == pytest.approx(compare(Binned(*data, axes=AXES), simulation).pvalue)
    assert result.status == "ok"


@pytest.mark.parametrize("h", [(filled(1)[0], EDGES), Binned(*filled(2, 0.3), axes=AXES)])
def test_a_histogram_that_was_not_divided_is_doubted(h):
    assert gof(h, stats.expon(0, 50), density=True).status == "doubtful"


def test_each_row_of_a_batch_is_judged_alone():
    counts = filled(1)[0]
    batch = Binned([counts, counts / WIDTHS], [counts, counts / WIDTHS**2], axes=AXES)
    first, second = gof(batch, stats.expon(0, 50), density=True).pvalue
    assert first == pytest.approx(second)


@pytest.mark.parametrize("edges", [[0, 25, 50, 150], [0, 50, 150]])
def test_a_weighted_density_of_few_bins_is_recognised(edges):
    h = divided(*filled(3, 0.5, edges), edges)
    assert gof(h, stats.expon(0, 50)).status == "doubtful"


def test_a_nan_in_a_file_from_uproot_does_not_hide_the_other_bins(tmp_path):
    for name, first in ("a", 101), ("b", 903):
        with uproot.recreate(tmp_path / f"{name}.root") as file:
            file["h"] = np.array([first, np.nan, 203, 97.0]), np.arange(5.0)
    assert compare_files(tmp_path / "a.root", tmp_path / "b.root").entries[0].result.pvalue < 1e-30
