"""Pickles that releases wrote (tests/data/make_*_pickle.py) must keep working."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from histgof import Binned, FitResult, Result, attach, attached, gof, read_results, write_results
from histgof._moved import MOVED
from histgof.studies import size_and_power

DATA = Path(__file__).parents[1] / "data"
COUNTS = np.array([170, 240, 380, 260, 150])
EXPECTED = np.array([2, 3, 4, 3, 2]) / 14 * COUNTS.sum()


@pytest.fixture
def old():
    return pickle.loads((DATA / "release-0.1.0.pickle").read_bytes())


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


@pytest.fixture
def second():
    """What the release of format 2 pickled."""
    return pickle.loads((DATA / "format-2.pickle").read_bytes())


@pytest.mark.parametrize("name", [path.name for path in sorted(DATA.glob("*.pickle"))])
def test_they_open_where_nothing_is_imported(name):
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", code, DATA / name], check=True)


def test_every_class_that_moved_is_found():
    for module, classes in MOVED.items():
        for name in classes:
            assert isinstance(pickle.loads(f"chistgof.{module}\n{name}\n.".encode()), type)


@pytest.mark.parametrize(
    "name", ["result", "batch", "comparison", "fit", "model_result", "model_of_card"]
)
def test_a_result_of_format_2_is_whole(second, name):
    import matplotlib.pyplot as plt

    result = second[name]
    assert result.method in result._repr_html_()
    assert Result.from_dict(result.to_dict()) == result == pickle.loads(pickle.dumps(result))
    plt.close(result.plot(row="SR" if name == "batch" else None))


@pytest.mark.parametrize("name", ["result", "model_result", "files"])
def test_they_print_what_they_printed(second, name):
    assert repr(second[name]) == second["printed"][name]


def test_the_rows_of_a_batch_keep_their_notes(second):
    assert [second["batch"][row].status for row in ("SR", "CR")] == ["ok", "untestable"]
    assert second["batch"]["CR"].notes == ("The histogram is empty.",)


def test_pickled_predictions_give_what_they_gave(second):
    result = gof(second["data"], second["prediction"], method="saturated")
    assert result.statistic == pytest.approx(second["model_result"].statistic, abs=1e-4)
    model = second["model"]
    result = gof(model.data, model.prediction, method="saturated", fixed={"r": 0})
    assert result.statistic == pytest.approx(second["model_of_card"].statistic, abs=1e-4)


def test_other_pickled_inputs_can_be_used(second):
    assert gof(second["from_file"], "uniform", method="pearson").statistic == pytest.approx(4)
    assert gof(second["binned"], "uniform").data.mask.sum() == 1
    assert second["experiment"].draw(100, 3, rng=0)[2].tolist() == [100] * 3
    assert "corr" in repr(second["study"])
    assert second["stored"] == read_results(DATA / "format-2.root")


def test_a_pickled_comparison_of_files_is_reported_again(second, tmp_path):
    run = second["files"]
    assert len(run.to_dict()["results"]) == len(run.to_frame()) == len(run.entries)
    run.write_html(tmp_path / "report.html")
    drawn = (tmp_path / "report.html").read_text("utf-8").count("bLabel")
    assert drawn >= run.counts["compatible"] + run.counts["rejected"]


def test_the_first_release_pickled_studies_and_comparisons_too(tmp_path):
    first = pickle.loads((DATA / "release-0.1.0-studies.pickle").read_bytes())
    assert first["experiment"].p == pytest.approx(np.array([1, 3, 5]) / 9)
    for name in "experiment", "from_events":
        sumw, _, n = first[name].draw(2000, 50, rng=0)
        assert n.tolist() == [2000] * 50
        assert sumw.sum(0) / sumw.sum() == pytest.approx(first[name].p, abs=0.01)
        assert len(size_and_power(first[name], 100, methods="corr", runs=20, rng=0).rows) == 1
    assert "corr" in repr(first["study"])
    assert first["stored"] == read_results(DATA / "format-1.root")
    assert len(first["files"].to_dict()["results"]) == len(first["files"].entries) > 1
    assert first["files"].entries[0].name in repr(first["files"])
    first["files"].write_html(tmp_path / "report.html")
