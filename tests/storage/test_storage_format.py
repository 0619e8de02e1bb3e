"""Files as each version of the format was written. Every later version must read them."""

import json
from pathlib import Path

import numpy as np
import pytest
import uproot
from data import make_format_2
from scipy import stats

from histgof import read_results

DATA = Path(__file__).parents[1] / "data"


def test_version_1_has_its_meaning():
    stored = read_results(DATA / "format-1.root")
    assert {name: s.matches for name, s in stored.items()} == {
        "counts": True,
        "weighted/by_channel": True,
    }
    plain, with_toys = stored["counts"].results
    assert plain.pvalue == pytest.approx(stats.chisquare([120, 105, 95, 80]).pvalue)
    assert (plain.method, plain.n, plain.toys, with_toys.toys) == ("pearson", 400, None, 99)

    (batch,) = stored["weighted/by_channel"].results
    assert batch.statistic[0] == pytest.approx(10**2 / 55 + 10**2 / 95)
    assert np.isnan(batch.pvalue[1])
    assert batch.data.axes[0].edges == (0, 0.1, 0.3, 0.7)
    assert batch.data.batch_axes[0].labels == ("μ", "e")


def test_version_2_has_its_meaning():
    stored = read_results(DATA / "format-2.root")
    assert {name: s.matches for name, s in stored.items()} == dict.fromkeys(
        ["data", "fits/peak", "regions"], True
    )
    default, blinded, compared, model = stored["data"].results
    assert (default.method, default.label, default.data.name) == ("auto", "uniform", "data")
    assert (default.window.edges, default.window.observed) == (((20, 30),), 290)
    assert {"chi2", "trend", "window"} <= default.components.keys()
    counts = [200, 210, 290, 195, 205, 190]
    assert default.published.pvalue == pytest.approx(stats.chisquare(counts).pvalue)

    assert blinded.pvalue == pytest.approx(stats.chisquare(np.delete(counts, 2)).pvalue)
    assert (blinded.label, np.flatnonzero(blinded.data.mask).tolist()) == ("sidebands", [2])
    assert "masked-bins" in [note.code for note in blinded.notes]
    assert (list(compared.samples), compared.toys) == (["flat", "falling"], 99)
    assert {name: model.parameters[name].kind for name in ("lumi", "falling")} == {
        "lumi": "systematic",
        "falling": "free",
    }

    (fitted,) = stored["fits/peak"].results
    assert (fitted.values["mu"], fitted.fixed) == (30, ("mu",))
    (batch,) = stored["regions"].results
    assert batch["SR"].statistic == pytest.approx(20**2 / 100 + 20**2 / 200)
    assert batch["μ"].status == "untestable"


def assert_kept(stored, restored):
    """Later versions may add keys at any depth."""
    if isinstance(stored, dict):
        # Significance is recomputed on reading, so its last digit may differ.
        for key in stored.keys() - {"format_version", "significance"}:
            assert_kept(stored[key], restored[key])
    elif isinstance(stored, list):
        for pair in zip(stored, restored, strict=True):
            assert_kept(*pair)
    else:
        assert restored == stored


@pytest.mark.parametrize("name", ["format-1.root", "format-2.root"])
def test_a_file_opens_whole(name):
    with uproot.open(DATA / name) as file:
        for path, stored in read_results(DATA / name).items():
            entries = json.loads(file[f"{path}__histgof"])["results"]
            assert_kept(entries, [result.to_dict() for result in stored.results])


def keys_in(value, parent=""):
    """Every key at any depth, except where the keys are names."""
    if isinstance(value, dict):
        if parent not in ("components", "estimates", "values", "errors"):
            yield from value
        for key, inner in value.items():
            yield from keys_in(inner, key)
    elif isinstance(value, list):
        for inner in value:
            yield from keys_in(inner)


def test_every_stored_key_is_documented(fixtures):
    histograms = make_format_2.histograms().values()
    keys = set(keys_in([json.loads(h.histgof) for h in histograms if "histgof" in vars(h)]))
    page = (fixtures.parent / "docs/reference/stored-format.md").read_text("utf-8")
    assert {"checksum", "masked", "pull", "covariance", "rows"} <= keys
    assert sorted(key for key in keys if f"`{key}`" not in page) == []
