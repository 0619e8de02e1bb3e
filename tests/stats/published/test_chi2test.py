"""The root methods against the answers that fixtures/record_chi2test.py took from ROOT."""

import json
from pathlib import Path

import hist
import numpy as np
import pytest

from histgof import Binned, compare

RECORD = json.loads((Path(__file__).parents[3] / "fixtures" / "chi2test.json").read_text())
CASES = {case["name"]: case for case in RECORD["cases"]}
FORMS = {"root-uu": "UU", "root-uw": "UW", "root-ww": "WW", "root-norm": "UU NORM"}
CALLS_FOR = {
    "counts counts": "UU",
    "counts wide": "UW",
    "counts signed": "UW",
    "scaled counts": "UU NORM",
    "wide signed": "WW",
}


def histograms(case):
    for sums in np.reshape(case["sums"], (2, 2, *case["shape"])):
        axes = [hist.axis.Regular(size - 2, 0, 1) for size in case["shape"]]
        h = hist.Hist(*axes, storage=hist.storage.Weight())
        h.view(flow=True).value, h.view(flow=True).variance = sums
        yield h


def exact(case):
    """Hist objects whose variances are all 0 are refused as damaged, so this takes Binned."""
    a, u, b, v = np.array(case["sums"])[:, 1:-1]
    return Binned(a, u), Binned(b, v)


def assert_as_root(result, answer):
    chi2, ndf, pvalue = answer
    failed = chi2 is None or chi2 < 0 or ndf < 1 or chi2 == pvalue == 0
    if failed:
        assert result.status == "untestable"
        assert np.isnan(result.pvalue)
    else:
        assert (result.statistic, result.ndf, result.pvalue) == pytest.approx(answer, rel=1e-8)


@pytest.mark.parametrize("name", ["exact b", "exact b with a hole"])
@pytest.mark.parametrize(("method", "option"), [("root", "UW"), *FORMS.items()])
def test_an_exact_side(name, method, option):
    assert_as_root(compare(*exact(CASES[name]), method=method), CASES[name]["answers"][option])


@pytest.mark.parametrize("name", [name for name in CASES if not name.startswith("exact")])
def test_forced_forms(name):
    a, b = histograms(CASES[name])
    for method, option in FORMS.items():
        if method == "root-uw" and name.startswith("scaled"):
            continue  # only b holds counts, so the sides are swapped
        for flow in (False, True):
            answer = CASES[name]["answers"][option + " UF OF" * flow]
            assert_as_root(compare(a, b, method=method, flow=flow), answer)


# In the smallest sparse cases, weighted histograms can pass for scaled counts.
@pytest.mark.parametrize("name", [x for x in CASES if x.endswith((" 30", " 12 1", " 3x2 1"))])
def test_the_form_follows_the_contents_in_either_order(name):
    a, b = histograms(CASES[name])
    option = CALLS_FOR[" ".join(name.split()[:2])]
    answer = CASES[name]["answers"][option]
    for pair in ((a, b), (b, a)):
        assert_as_root(compare(*pair, method="root"), answer)
        heuristic = compare(*pair).heuristic
        assert (heuristic.statistic, heuristic.ndf, heuristic.pvalue) == pytest.approx(answer)
    if option == "UW":
        assert_as_root(compare(b, a, method="root-uw"), answer)


@pytest.mark.parametrize("method", ["root-uu", "root-uw", "root-norm"])
def test_a_form_forced_on_the_wrong_contents_is_doubtful(method):
    a, b = histograms(CASES["wide signed 2 30"])
    result = compare(a, b, method=method)
    assert result.status == "doubtful"
    assert any(note.startswith("This form") for note in result.notes)
