"""The default gives what it gave when tests/data/make_default_record.py last ran.

That record guards against unnoticed change. It is not an independent truth.
"""

import pytest
from data.make_default_record import figures_of, recorded_cases, result_of

CASES = recorded_cases()
# Fits stop within a tolerance of their minimum, and a prediction's toys can change places by it.
TOLERANCE = {"gof": 1e-6, "compare": 1e-6, "fit": 5e-3, "prediction": 2e-2}


@pytest.mark.parametrize("name", dict.fromkeys(case["name"] for case in CASES))
def test_the_default_is_as_recorded(name):
    for line, case in enumerate(CASES, start=1):
        if case["name"] != name:
            continue
        figures, recorded = figures_of(result_of(case)), case["recorded"]
        tolerance = TOLERANCE[case["call"]]
        for key in ("chi2", "log10_pvalues"):
            wanted = pytest.approx(recorded[key], rel=tolerance, abs=tolerance, nan_ok=True)
            assert figures[key] == wanted, f"line {line}"
        for key in ("status", "notes", "window"):
            assert figures[key] == recorded[key], f"line {line}"
