import json

import hist
import numpy as np
import pytest

from histgof import Binned, InputError, Result, compare, gof, gof_all

REGIONS = ["SR", "CR", "empty"]
COUNTS = np.array([[52, 48, 0, 95, 55], [0, 61, 70, 58, 66], [0, 0, 0, 0, 0]])
P0 = np.array([[1, 1, 0, 1, 1], [0, 1, 1, 1, 1], [1, 1, 1, 1, 1]])


def by_region():
    h = hist.Hist.new.StrCat(REGIONS, name="region").Reg(5, 0, 50, name="x").Double()
    h[...] = COUNTS
    return h


def through_json(result):
    return Result.from_dict(json.loads(json.dumps(result.to_dict())))


@pytest.mark.parametrize("restore", [lambda result: result, through_json])
@pytest.mark.parametrize("row", range(3))
def test_a_row_is_the_result_of_that_histogram_alone(row, restore):
    picked = restore(gof(by_region(), P0, over="region"))[REGIONS[row]]
    alone = gof(by_region()[REGIONS[row], :], P0[row])
    assert picked.pvalue == pytest.approx(alone.pvalue, nan_ok=True)
    assert (picked.status, picked.notes) == (alone.status, alone.notes)
    assert picked.components.keys() == alone.components.keys()
    assert (picked.window and picked.window.bins) == (alone.window and alone.window.bins)
    np.testing.assert_allclose(picked.residuals, alone.residuals)


def test_notes_name_rows_by_their_labels():
    assert "empty: The histogram is empty." in gof(by_region(), P0, over="region").notes


def test_a_missing_row_is_a_key_error_that_lists_the_labels():
    with pytest.raises(KeyError, match=r"no row 'VR'.*'SR', 'CR'"):
        gof(by_region(), P0, over="region")["VR"]


def test_a_batch_as_a_table():
    result = gof(by_region(), P0, over="region", label="flat")
    frame = result.to_frame()
    assert (frame.index.name, list(frame.index)) == ("region", REGIONS)
    assert frame.loc["CR", "pvalue"] == result.pvalue[1]
    assert list(frame["status"]) == ["ok", "ok", "untestable"]
    assert set(frame["label"]) == {"flat"}


def test_every_method_as_a_table():
    single, batch = gof_all([40, 50, 60], "uniform"), gof_all(by_region(), P0, over="region")
    assert single.to_frame().loc["pearson", "statistic"] == pytest.approx(4)
    assert batch.to_frame().loc[("pearson", "SR"), "pvalue"] == batch["pearson"].pvalue[0]


def test_a_batch_without_axes_is_indexed_by_number():
    frame = compare(Binned(np.full((2, 3, 4), 9)), [7, 9, 12, 8]).to_frame()
    assert list(frame.index)[:4] == [(0, 0), (0, 1), (0, 2), (1, 0)]


def test_a_brief_result_has_no_bins_and_says_so():
    brief = gof([40, 50, 60], "uniform").to_dict(brief=True)
    assert not {"data", "residuals", "expected"} & brief.keys()
    with pytest.raises(InputError, match="in brief"):
        Result.from_dict(brief)


def test_notes_keep_their_code_and_severity_when_stored():
    note = through_json(gof([1, 0, 2], "uniform", method="pearson")).notes[0]
    assert (note.code, note.severity.casts_doubt) == ("validity-rule", True)
    assert "--toys" in note.spelled(lambda argument: f"--{argument}")


def test_a_result_cannot_be_changed():
    result = compare([30, 50, 20], [45, 40, 15])
    with pytest.raises(TypeError, match="cannot be changed"):
        result.estimates["ratio"] = 2
    with pytest.raises(ValueError, match="read-only"):
        result.expected[0] = 0
