"""What a message advises can be done, and what cannot be done is not advised."""

import re

import hist
import numpy as np
import pytest
import uproot
from commands import run
from scipy import stats

from histgof import Binned, InputError, Prediction, compare, fit, gof, open_file, to_binned

EDGES = np.linspace(0, 3, 11)
P = np.diff(stats.expon.cdf(EDGES))
WEIGHTS = np.random.default_rng(0).gamma(2, 0.5, 2000)


def filled(events, seed, weighted=False):
    x = np.random.default_rng(seed).exponential(1, events)
    return (
        hist.Hist.new.Variable(EDGES).Weight().fill(x, weight=WEIGHTS[:events] if weighted else 1)
    )


DATA, MC, OTHER_MC = filled(2000, 1), filled(2000, 2, True), filled(2000, 3, True)


def said(call, **options):
    """The notes of a result, or the refusal."""
    try:
        return " ".join(call(**options).notes)
    except (InputError, TypeError) as error:
        return str(error)


def saturated(h, samples, **options):
    return gof(h, Prediction(samples), method="saturated", **options)


WITH_FLOW = {
    "a distribution": lambda **x: gof(DATA, stats.expon(), **x),
    "a histogram": lambda **x: gof(DATA, MC, **x),
    "a sum": lambda **x: gof(DATA, [MC, OTHER_MC], **x),
    "a comparison": lambda **x: compare(DATA, MC, **x),
    "a prediction": lambda **x: saturated(DATA, {"mc": MC}, **x),
    "a peak": lambda **x: fit(DATA, "gauss", **x),
}
WITHOUT_FLOW = {
    "an array": lambda: gof(DATA, P),
    "a density": lambda: gof(DATA, lambda x: np.exp(-x)),
    "NumPy's": lambda: gof(DATA, (P, EDGES)),
    "per width": lambda: gof(MC, stats.expon(), density=True),
    "against NumPy's": lambda: compare(DATA, filled(900, 4).to_numpy()),
    "exact samples": lambda: saturated(DATA, {"mc": 2000 * P}),
    "a background": lambda: fit(DATA, "exponential"),
}


@pytest.mark.parametrize("call", WITH_FLOW.values(), ids=WITH_FLOW)
def test_the_flow_bins_can_be_tested_where_a_note_says_so(call):
    assert "flow=True tests them too" in said(call)
    assert call(flow=True).log10_pvalue > -np.inf


@pytest.mark.parametrize("call", WITHOUT_FLOW.values(), ids=WITHOUT_FLOW)
def test_elsewhere_it_only_says_that_they_are_left_out(call):
    assert re.search(r"flow bins hold .* and are left out\.", said(call))
    assert "flow=True" not in said(call)


@pytest.fixture
def table(tmp_path):
    rows = zip(EDGES, EDGES[1:], 2000 * P / np.diff(EDGES), strict=False)
    lines = "".join(f"{(a + b) / 2} 0.15 0.15 {y} {0.2 * y} {0.2 * y}\n" for a, b, y in rows)
    (path := tmp_path / "ref.yoda").write_text(
        f"BEGIN YODA_SCATTER2D /t\n{lines}END YODA_SCATTER2D\n"
    )
    with open_file(path) as file:
        return file["t"]


@pytest.mark.parametrize("h", [DATA, OTHER_MC], ids=["counts", "weighted"])
@pytest.mark.parametrize("is_table", [False, True])
def test_an_inexact_expectation_names_just_the_tests_that_take_it(h, is_table, table):
    p0 = table if is_table else MC
    (note,) = (note for note in gof(h, p0).notes if note.code == "p0-not-exact")
    for advice, follow in (
        ("compare(h, p0)", lambda: compare(h, p0)),
        ("Prediction", lambda: saturated(h, {"mc": p0})),
    ):
        if advice in note:
            assert follow().pvalue > 0
        else:
            with pytest.raises(InputError):
                follow()


FEW, SPARSE = filled(12, 5, True), filled(30, 6)
WIDE = np.array([0, 1, 3, 7, 15.0])
COUNTS = np.array([100, 210, 390, 800])
PER_WIDTH = COUNTS / np.diff(WIDE), WIDE
NORMALISED = PER_WIDTH[0] / 1500, WIDE
WITH_NAN = hist.Hist.new.Regular(3, 0, 3).Double(data=np.array([50, np.nan, 60]))
MIDDLE = [False, True, False]

# The call, what it says, and the call that follows that advice.
FOLLOWED = {
    "few events": (
        lambda: gof(FEW, P),
        "Use toys with the event weights",
        lambda: gof(FEW, P, toys=100, weights=WEIGHTS, rng=0),
    ),
    "few counts": (
        lambda: compare(filled(8, 7), DATA),
        "toys give an exact one",
        lambda: compare(filled(8, 7), DATA, toys=100, rng=0),
    ),
    "a validity rule": (
        lambda: gof(SPARSE, P, method="pearson"),
        "Use wider bins, toys, or",
        lambda: gof(SPARSE, P, method="pearson", toys=100, rng=0),
    ),
    "one bin": (
        lambda: compare([0, 50], [0, 40], method="root"),
        "Give ratio to test the rate, with method='auto'",
        lambda: compare([0, 50], [0, 40], ratio=1),
    ),
    "weights for a test of counts": (
        lambda: gof(MC, P, method="poisson"),
        "For weighted events, use method='auto'",
        lambda: gof(MC, P),
    ),
    "weighted data": (
        lambda: saturated(MC, {"mc": OTHER_MC}),
        "compare them with the samples themselves",
        lambda: compare(MC, {"mc": OTHER_MC}),
    ),
    "per width": (
        lambda: gof(PER_WIDTH, "uniform"),
        "give density=True",
        lambda: gof(PER_WIDTH, "uniform", density=True),
    ),
    "per width, against a prediction": (
        lambda: saturated(Binned(PER_WIDTH[0], 2 * PER_WIDTH[0]), {"mc": 1.0 * COUNTS}),
        "give density=True",
        lambda: saturated(PER_WIDTH, {"mc": 1.0 * COUNTS}, density=True),
    ),
    "normalised": (
        lambda: compare(NORMALISED, ([90, 220, 410, 770], WIDE)),
        "if need be to to_binned",
        lambda: compare(to_binned(NORMALISED, density=True, n=1500), ([90, 220, 410, 770], WIDE)),
    ),
    "NaN": (
        lambda: gof(WITH_NAN, "uniform"),
        "or use mask",
        lambda: gof(WITH_NAN, "uniform", mask=MIDDLE),
    ),
    "NaN in an array": (
        lambda: gof(WITH_NAN.values(), "uniform"),
        "must be finite",
        lambda: gof(WITH_NAN.values(), "uniform", mask=MIDDLE),
    ),
    "a negative yield": (
        lambda: gof([50, 3, 60], [1, -1, 1]),
        "leave it out with mask",
        lambda: gof([50, 3, 60], [1, -1, 1], mask=MIDDLE),
    ),
    "a mean weight of 5": (
        lambda: gof(5 * MC, P, method="normalized", n=2000),
        "use method='unnormalized'",
        lambda: gof(5 * MC, P, method="unnormalized", n=2000),
    ),
    "no freedom": (
        lambda: gof([50], Prediction({"mc": [40.0]}, free="mc")),
        "Hold one with fixed",
        lambda: gof([50], Prediction({"mc": [40.0]}, free="mc"), fixed={"mc": 1}),
    ),
}


@pytest.mark.parametrize(("call", "advice", "follow"), FOLLOWED.values(), ids=FOLLOWED)
def test_following_the_advice_gives_a_result_that_is_ok(call, advice, follow):
    assert advice in said(call)
    assert follow().status == "ok"


@pytest.mark.parametrize(("h", "method"), [(FEW, "auto"), (SPARSE, "pearson")], ids=["few", "rule"])
def test_toys_are_not_advised_beside_ddof_which_forbids_them(h, method):
    result = gof(h, P, method=method, ddof=1)
    assert result.status == "doubtful"
    assert "toys" not in " ".join(result.notes)


@pytest.mark.parametrize(
    "arguments",
    [
        ["gof", "h.root:one", "--sample", "h.root:one", "--free", "one"],
        ["gof", "h.root:few", "--expected", "expon()"],
        ["compare", "h.root:few", "h.root:mc"],
        ["compare", "h.root:mc", "h.root:data", "--method", "root"],
        ["fit", "h.root:few", "--model", "exponential"],
    ],
    ids=" ".join,
)
def test_a_command_names_only_flags_that_it_has(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with uproot.recreate("h.root") as file:
        file.update({"one": DATA[:: hist.rebin(10)], "few": FEW, "mc": MC, "data": SPARSE})
    output = run(*arguments).output
    named, known = (
        set(re.findall("--[a-z-]+", x)) for x in (output, run(arguments[0], "-h").output)
    )
    assert named or "in Python" in " ".join(output.split())
    assert named <= known
