"""Pickles written by histgof 0.1.0 (tests/data/make_release_pickle.py) must keep working."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from histgof import Binned, FitResult, Result, attach, attached, gof, read_results, write_results

COUNTS = np.array([170, 240, 380, 260, 150])
EXPECTED = np.array([2, 3, 4, 3, 2]) / 14 * COUNTS.sum()


@pytest.fixture
def old():
    return pickle.loads((Path(__file__).parents[1] / "data" / "release-0.1.0.pickle").read_bytes())


def test_the_numbers_are_kept(old):
    pvalue = pytest.approx(stats.chisquare(COUNTS, EXPECTED).pvalue)
    assert old["result"].pvalue == old["results"]["pearson"].pvalue == pvalue
    assert old["result"].expected == pytest.approx(EXPECTED)
    assert "poisson" in old["results"].skipped
    assert isinstance(old["fit"], FitResult)
    assert list(old["fit"].errors) == ["mu", "sigma", "total"]


@pytest.mark.parametrize("name", ["result", "comparison", "fit"])
def test_a_result_prints_plots_and_is_stored_again(old, name):
    import matplotlib.pyplot as plt

    result = old[name]
    assert result.method in repr(result)
    assert result.method in result._repr_html_()
    assert Result.from_dict(result.to_dict()) == result == pickle.loads(pickle.dumps(result))
    figure = result.plot()
    assert figure.axes
    plt.close(figure)


def test_every_method_side_by_side(old):
    assert "neyman" in repr(old["results"])
    assert old["results"].to_dict()["results"].keys() == old["results"].keys()


def test_a_binned_can_be_tested(old):
    fresh = Binned([10.0, 20.0], [5.0, 12.0], 70)
    assert gof(old["binned"], [1, 2]) == gof(fresh, [1, 2])


def test_attached_results_are_found_added_to_and_written(old, tmp_path):
    h = old["hist"]
    assert attached(h) == [old["result"], old["fit"]]
    attach(h, new := gof(h, "uniform"))
    write_results(tmp_path / "new.root", {"h": h})
    assert read_results(tmp_path / "new.root")["h"].results == (old["result"], old["fit"], new)
