"""Histograms whose arrays would give a wrong answer if they were taken as they are."""

import hist
import numpy as np
import pytest
import uproot

from histgof import Binned, InputError, Prediction, compare, fit, gof, to_binned, write_results

COUNTS = np.array([412.0, 301, 236, 160, 133, 87, 59, 47])
OTHERS = np.array([397.0, 322, 214, 171, 110, 95, 72, 38])
EXPECTED = np.exp(-0.31 * np.arange(8))


def weighted(sumw, sumw2):
    h = hist.Hist.new.Regular(8, 0, 8).Weight()
    h[...] = np.stack([sumw, sumw2], axis=-1)
    return h


CALLS = {
    "gof": lambda h: gof(h, EXPECTED),
    "corr": lambda h: gof(h, EXPECTED, method="corr"),
    "first": lambda h: compare(h, OTHERS),
    "second": lambda h: compare(OTHERS, h),
    "in a sum": lambda h: compare(OTHERS, [h, weighted(COUNTS / 2, COUNTS / 4)]),
    "fit": lambda h: fit(h, "exponential"),
    "sample": lambda h: gof(COUNTS, Prediction({"mc": h}, free="mc"), method="saturated"),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("weights", [3.7, 0.37, 7, np.linspace(0.9, 1.2, 8)])
def test_errors_that_are_roots_of_weighted_contents_are_doubted(call, weights):
    sumw = weights * COUNTS
    result = call(weighted(sumw, sumw))
    assert result.status == "doubtful"
    assert "root-errors" in [note.code for note in result.notes]
    assert call(weighted(sumw, weights * sumw)).status == "ok"  # the histogram that was filled


def test_so_they_are_from_any_source_and_in_any_row(tmp_path):
    sumw = 3.7 * COUNTS
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = weighted(sumw, sumw)
    with uproot.open(tmp_path / "h.root") as file:
        assert gof(file["h"], EXPECTED).status == "doubtful"
    batch = Binned([COUNTS, sumw, sumw], [COUNTS, sumw, 3.7 * sumw])
    assert gof(batch, EXPECTED).status.tolist() == ["ok", "doubtful", "ok"]


def test_asimov_data_and_exact_expectations_are_not():
    asimov = weighted(1e6 * EXPECTED, 1e6 * EXPECTED)
    assert gof(asimov, Prediction({"mc": 1e6 * EXPECTED}), method="saturated").status == "ok"
    assert gof(asimov, EXPECTED).status == "ok"
    assert gof(COUNTS, asimov).status == "ok"


class Lazy(hist.Hist, family=hist):
    """As much of hist.dask.Hist as shows: empty bins, and fills that wait to be computed."""

    def __dask_graph__(self):
        return {}

    def staged_fills(self):
        return True

    def compute(self):
        return weighted(COUNTS, COUNTS)


MORE_CALLS = CALLS | {
    "to_binned": to_binned,
    "p0": lambda h: gof(COUNTS, h),
    "data": lambda h: gof(h, Prediction({"mc": COUNTS}), method="saturated"),
    "write": lambda h: write_results("h.root", {"h": h}),
}


@pytest.mark.parametrize("call", MORE_CALLS.values(), ids=MORE_CALLS)
@pytest.mark.parametrize("storage", ["weight", "mean"])
def test_a_dask_histogram_must_be_computed_first(call, storage, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lazy = Lazy(hist.axis.Regular(8, 0, 8), storage=storage)
    with pytest.raises(InputError, match=r"Give h\.compute\(\)"):
        call(lazy)
    call(lazy.compute())
