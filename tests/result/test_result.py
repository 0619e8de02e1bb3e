import copy
import dataclasses
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from results_by_hand import batch, make, places, refuted, untestable
from scipy import stats

from histgof.binned import Axis
from histgof.errors import InputError
from histgof.result import Result, Results

KINDS = {
    "plain": make,
    "batch": batch,
    "refuted": refuted,
    "untestable": untestable,
    "untestable with toys": lambda: dataclasses.replace(untestable(), toys=9, pvalue_error=np.nan),
    "toys": lambda: make(toys=999, pvalue_error=0.016, ndf=1.75, estimates={"C": 0.1 + 0.2}),
    "certain": lambda: make(pvalue=1.0, log10_pvalue=0.0),
    "2D in a 2D batch": lambda: make(
        np.arange(24).reshape(2, 2, 6), 9, axes=(Axis((0, 1, 3)), Axis(labels=("a", "b", "")))
    ),
}

# Files in the wild hold this. It must be read, and written, for ever.
VERSION_1 = """{
  "format_version": 1, "method": "corr", "hypothesis": "shape",
  "statistic": "Infinity", "ndf": 1, "pvalue": 0.0, "log10_pvalue": "-Infinity",
  "significance": "Infinity", "status": "ok", "notes": ["Refuted."],
  "heuristic": {"statistic": 2.5, "ndf": 1, "pvalue": 0.11},
  "n": 7, "n_source": "given", "estimates": {"n0": null}, "toys": null, "pvalue_error": null,
  "residuals": [null, "Infinity"], "expected": [5.5, 0.0],
  "data": {
    "sumw": [3.0, 2.5], "sumw2": [2.0, 4.0], "n": 7.0, "n_source": "given",
    "axes": [{"edges": [0.0, 1.0, "Infinity"], "labels": null, "title": "x",
              "underflow": false, "overflow": true}],
    "batch_axes": [], "notes": []
  }
}"""


def through_json(result):
    return Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))


def through_pickle(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("travel", [through_json, through_pickle, copy.deepcopy])
def test_every_field_comes_back_read_only(kind, travel):
    before = KINDS[kind]()
    after = travel(before)
    assert after == before
    for name in (field.name for field in dataclasses.fields(Result) if field.name != "data"):
        np.testing.assert_equal(getattr(after, name), getattr(before, name), err_msg=name)
        assert type(getattr(after, name)) is type(getattr(before, name)), name
    np.testing.assert_equal(vars(after.data), vars(before.data))
    for holder in (vars(after), vars(after.data), vars(after.heuristic), after.estimates):
        assert not any(x.flags.writeable for x in holder.values() if isinstance(x, np.ndarray))


def test_version_1_is_read_and_written():
    result = Result.from_dict(json.loads(VERSION_1))
    assert (result.statistic, result.ndf, result.log10_pvalue) == (np.inf, 1, -np.inf)
    assert result.data.axes == (Axis((0, 1, np.inf), title="x", overflow=True),)
    np.testing.assert_equal(result.residuals, [np.nan, np.inf])
    added = {"components": {}, "window": None, "published": None, "label": "", "samples": []}
    assert result.to_dict() == json.loads(VERSION_1) | added | {"format_version": 2}


def test_unknown_keys_are_ignored():
    assert Result.from_dict(make().to_dict() | {"name": "h1"}) == make()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "format_version 3.*Upgrade"),
        ({"format_version": 0}, "format_version is 0"),
        ({"format_version": "1"}, "format_version is '1'"),
        ({"pvalue": "0.5"}, "pvalue is '0.5'"),
        ({"pvalue": 1.5}, "not a probability"),
        ({"ndf": True}, "ndf is True"),
        ({"statistic": [1.0]}, "not one number"),
        ({"status": "fine"}, "status is 'fine'"),
        ({"notes": "one"}, "notes is 'one'"),
        ({"residuals": [1.0, 2.0]}, r"residuals .* shape \(3,\)"),
        ({"expected": [[1.0], 2.0, 3.0]}, "regular array"),
        ({"heuristic": {}}, "heuristic.statistic is missing"),
        ({"data": None}, "data is None"),
    ],
)
def test_damage_is_named(change, message):
    with pytest.raises(InputError, match=message):
        Result.from_dict(make().to_dict() | change)


@pytest.mark.parametrize("kind", ["batch", "refuted"])
def test_any_damage_gives_an_input_error_or_a_printable_result(kind):
    stored = KINDS[kind]().to_dict()
    for container, key in places(stored):
        intact = container[key]
        for junk in (None, "x", -1, 10**400, [], [[]], {}, True):
            container[key] = junk
            try:
                result = Result.from_dict(stored)
            except InputError:
                continue
            assert "Goodness of fit" in repr(result)
        container[key] = intact


def test_equality_sees_values_and_axes():
    assert untestable() == untestable()
    assert make() != make(ndf=3)
    assert make() != make(axes=(Axis((0, 1, 2, 3)),))
    assert make() != make().to_dict()
    assert batch().heuristic == batch().heuristic != make().heuristic


def test_result_is_frozen_but_leaves_the_callers_array_writable():
    residuals = np.zeros(3)
    result = make(residuals=residuals)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 1
    with pytest.raises(ValueError, match="read-only"):
        result.residuals[0] = 1
    assert residuals.flags.writeable


@pytest.mark.parametrize("sigmas", [-2.0, 5.0, 100.0])
def test_significance_is_one_sided(sigmas):
    result = make(log10_pvalue=stats.norm.logsf(sigmas) / np.log(10))
    assert result.significance == pytest.approx(sigmas, rel=1e-10)


def test_results_is_a_read_only_mapping():
    results = Results({"pearson": make(), "corr": refuted()}, {"poisson": "It needs total."})
    assert list(results) == ["pearson", "corr"]
    assert "poisson" not in results
    with pytest.raises(KeyError, match="needs total"):
        results["poisson"]
    with pytest.raises(TypeError):
        results.skipped["corr"] = ""
    assert through_pickle(results) == results != Results(results, {})
    stored = json.loads(json.dumps(results.to_dict(), allow_nan=False))
    assert (stored["format_version"], stored["skipped"]) == (2, {"poisson": "It needs total."})
    assert Result.from_dict(stored["results"]["corr"]) == refuted()


def test_importing_loads_no_drawing_library():
    code = "import sys, histgof.result; sys.exit(bool({'matplotlib', 'rich'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
