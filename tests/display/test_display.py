from xml.etree import ElementTree

import mpmath
import numpy as np
import pytest
from results_by_hand import batch, make, refuted, untestable

from histgof.binned import Axis
from histgof.display.text import format_pvalue, printable
from histgof.result import Heuristic, Results


def full():
    return make(
        n=60,
        n_source="sum of counts",
        estimates={"C": 1.25},
        toys=999,
        pvalue_error=0.016,
        status="doubtful",
        notes=("Two bins expect few events. " * 3,),
    )


def several():
    return Results(
        {"pearson": make(notes=("Shared.",)), "corr": make(n=9, notes=("Shared.", "Own."))},
        {"poisson": "Give total.", "corr0": "Give total."},
    )


def html_words(shown):
    return " ".join(ElementTree.fromstring(shown._repr_html_()).itertext()).split()


def test_text_of_one_result():
    # With two degrees of freedom, p = exp(-statistic / 2).
    assert repr(full()).splitlines() == [
        "Goodness of fit in 3 bins",
        "",
        "method       statistic  ndf  p-value  toy error  sigma  status",
        "pearson            1.2    2    0.549      0.016  -0.12  doubtful",
        "(heuristic)        2.4    2    0.301",
        "",
        "status      doubtful: a validity rule fails, so the p-value may be wrong",
        "hypothesis  shape",
        "events      n = 60 (sum of counts)",
        "estimates   C = 1.25",
        "toys        p-value from 999 toys",
        "",
        "Notes",
        "- Two bins expect few events. Two bins expect few events. Two bins expect few",
        "  events.",
    ]


def test_text_of_several_methods_says_shared_things_once():
    assert str(several()).splitlines()[2:] == [
        "method   statistic  ndf  p-value  sigma  status",
        "pearson        1.2    2    0.549  -0.12  ok",
        "corr           1.2    2    0.549  -0.12  ok",
        "",
        "hypothesis  shape",
        "events      pearson: n unknown",
        "            corr: n = 9",
        "",
        "Notes",
        "- Shared.",
        "- corr: Own.",
        "",
        "Not applicable",
        "- poisson, corr0: Give total.",
    ]


def test_batch_rows_are_named():
    text = repr(batch())
    names = [" ".join(line.split()[:2]) for line in text.splitlines()[2:6]]
    assert names == ["row [syst]", "0 nominal", "1 up", "2 down"]
    assert "1 ok; 1 doubtful; 1 untestable" in text
    assert "n = 60 to 70 (given)" in text


def test_long_batch_is_abridged_but_names_its_worst_row():
    sumw = np.tile([12, 30, 18], (1000, 1))
    sumw[500] = [30, 20, 10]
    result = make(sumw, batch_axes=(Axis(tuple(range(1001))),))
    assert len(repr(result).splitlines()) < 25
    assert "[999, 1000)" in repr(result)
    assert "in row [500, 501)" in repr(result)
    assert len(repr(Results({"pearson": result}, {})).splitlines()) < 15


@pytest.mark.parametrize(
    "build", [full, several, batch, refuted, untestable, lambda: Results({}, {"corr": "No."})]
)
def test_html_says_what_the_text_says(build):
    text_words = [word for word in repr(build()).split() if word != "-"]
    assert [word for word in html_words(build()) if word != "-"] == text_words


@pytest.mark.parametrize(
    ("log10_pvalue", "shown"),
    [
        (0, "1.00"),
        (np.log10(0.05), "0.0500"),
        (np.log10(2.87e-7), "2.87e-07"),
        (np.log10(3.5) - 1000, "3.50e-1000"),
        (-1000.00001, "1.00e-1000"),
        (-2.5e12, "10^(-2.5e+12)"),
        (-np.inf, "0"),
        (np.nan, "-"),
    ],
)
def test_format_pvalue(log10_pvalue, shown):
    assert format_pvalue(log10_pvalue) == shown


def test_pvalues_that_underflow_are_not_shown_as_zero():
    text = repr(make(pvalue=0.0, log10_pvalue=-400.0, heuristic=Heuristic(4000.0, 2, 0.0)))
    assert "1.00e-400" in text
    assert mpmath.nstr(mpmath.exp(-2000), 3) in text


def test_users_text_stays_text():
    label = "<b>&\x1b[31m"
    result = make([[1, 2, 3]], batch_axes=(Axis(labels=(label,), title=label),), notes=(label,))
    assert "\x1b" not in repr(result)
    assert html_words(result).count(r"<b>&\x1b[31m") >= 2
    assert printable("χ² a\nb\u202e\udc80") == r"χ² a\nb\u202e\udc80"
