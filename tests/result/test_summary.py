import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from results_by_hand import batch, bump, combined, make, model, refuted, untestable, window

import histgof
from histgof.binned import Axis, Binned
from histgof.display.tables import render_text
from histgof.notes import Note, Severity
from histgof.result import Heuristic, Results, summary
from histgof.result.fields import Published
from histgof.result.sentences import answer, discrepancy

INF = np.inf


def full():
    return make(
        n=60,
        n_source="sum of counts",
        estimates={"C": 1.25},
        toys=999,
        pvalue_error=0.016,
        status="doubtful",
        label="Pythia",
        notes=("Two bins expect few events. " * 3, Note("x", Severity.DETAIL, "No matter.")),
    )


def several():
    return Results(
        {"pearson": make(notes=("Shared.",)), "corr": make(n=9, notes=("Shared.", "Own."))},
        {"poisson": "Give total.", "corr0": "Give total."},
    )


def words(result):
    return " ".join(render_text(summary.of_result(result)).split())


def test_text_of_one_result():
    # With two degrees of freedom, p = exp(-statistic / 2).
    assert repr(full()).splitlines() == [
        "Goodness of fit: the histogram is compatible with Pythia in shape, p = 0.549.",
        "This p-value is doubtful: see the notes.",
        "",
        "test                  statistic  ndf  p-value  sigma  toy error  status",
        "pearson                     1.2    2    0.549  -0.12      0.016  doubtful",
        "usual χ² (ROOT, PAW)        2.4    2    0.301   0.52",
        "",
        "bins       3",
        "events     n = 60 (sum of counts)",
        "estimates  C = 1.25",
        "toys       p-value from 999 toys",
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
        "bins        3",
        "events      corr: n = 9",
        "",
        "Notes",
        "- Shared.",
        "- corr: Own.",
        "",
        "Not applicable",
        "- poisson, corr0: Give total.",
    ]


@pytest.mark.parametrize(
    ("sigmas", "alpha", "verb"),
    [
        (1, 0.05, "is compatible"),
        (2, 0.05, "is in tension"),
        (2, 0.01, "is compatible"),
        (4, 0.05, "disagrees"),
    ],
)
def test_the_answer_follows_the_pvalue(sigmas, alpha, verb):
    assert f"histogram {verb} with" in answer(combined([1, 2], 1.5, {"chi2": sigmas}), alpha)


def test_a_comparison_names_both_sides_and_marks_tests_of_another_hypothesis():
    result = make(
        data=Binned([12, 30, 18], name="data"),
        label="mc",
        estimates={"ratio": 1.0},
        hypothesis="shape and rate",
        heuristic=Heuristic(2.4, 2, 0.3, "shape"),
        published=Published("uw", 1.2, 2, 0.549, "ok", "shape and rate"),
    )
    assert words(result).startswith("Comparison: data is compatible with mc in shape and rate")
    assert "uw (published) 1.2 2 0.549" in words(result)
    assert "usual χ² (ROOT, PAW), shape only 2.4" in words(result)


def test_two_histograms_of_one_name_are_told_apart():
    result = make(data=Binned([12, 30, 18], name="pt"), label="pt", estimates={"ratio": 1.0})
    assert "pt (first) is compatible with pt (second)" in answer(result)


@pytest.mark.parametrize(("pvalue", "said"), [(0.01, True), (0.02, False)])
def test_the_least_pvalue_of_toys_is_called_a_bound(pvalue, said):
    result = make(toys=99, pvalue=pvalue, log10_pvalue=np.log10(pvalue))
    assert ("may be far smaller" in answer(result)) is said


def test_a_rejection_says_what_is_wrong_and_shows_the_parts():
    sentence = (
        "There is an excess between 340 and 360 GeV: 10 found, 0.07 expected, 8.1σ local, "
        "7.3σ after the look-elsewhere effect."
    )
    assert discrepancy(bump()) == sentence
    assert f"(7.3σ). {sentence} test" in words(bump())
    assert "auto 1.44e-13 7.30 ok overall χ² 1409 3 0.309 0.50" in words(bump())
    assert "trend 0.0228 2.00 window scan 1.44e-13 7.30" in words(bump())
    assert "There is" not in words(make())


FLOW = Axis((-INF, 0, 0.1, 0.1 + 0.2, INF), title="t (ns)", underflow=True, overflow=True)
ETA, PHI = Axis((-1, 0, 1), title="#eta"), Axis((0, 1.5, 3), name="phi")


@pytest.mark.parametrize(
    ("axes", "bins", "edges", "where"),
    [
        ((FLOW,), [(1, 2)], [(0.1, 0.3)], "between 0.1 and 0.3 ns"),
        ((FLOW,), [(2, 2)], [(0.3, INF)], "in the overflow, above 0.3 ns"),
        ((FLOW,), [(0, 0)], [(-INF, 0)], "in the underflow, below 0 ns"),
        ((FLOW,), [(1, 2)], [(0.1, INF)], "above 0.1 ns"),
        ((Axis(labels=tuple("abcd")),), [(1, 2)], [(1, 2)], "in 'b'"),
        ((), [(1, 3)], [(1, 3)], "in bins 1 to 2"),
        (
            (ETA, PHI),
            [(0, 1), (1, 2)],
            [(-1, 0), (1.5, 3)],
            "for η between -1 and 0, phi between 1.5 and 3",
        ),
        ((ETA, PHI), [(0, 2), (1, 2)], [(-1, 1), (1.5, 3)], "for phi between 1.5 and 3"),
    ],
)
def test_the_place_of_a_window(axes, bins, edges, where):
    found = window(tuple(bins), tuple(edges), 3, 45.678)
    result = combined(np.ones(4), 1, {"window": 7.3}, window=found, axes=axes)
    assert f"a deficit {where}: 3 found, 45.7 expected" in discrepancy(result)


@pytest.mark.parametrize(
    ("part", "phrase"),
    [
        (
            "trend",
            (
                "a trend in m: the ratio of found to expected rises from 0.9 below 1 GeV "
                "to 1.2 above 2 GeV"
            ),
        ),
        ("rate", "an excess in the total: 3100 found, 3000 expected"),
        ("chi2", "a disagreement that is spread over several bins: χ²/ndf = 50/2"),
        ("fine", "more scatter between neighbouring bins than the errors allow"),
    ],
)
def test_each_part_has_its_sentence(part, phrase):
    axes = (Axis((0, 1, 2, 3), title="m [GeV]"),)
    faint = window(((2, 3),), ((2, 3),), 1200, 1000, 2, 1)
    result = combined((900, 1000, 1200), 1000, {part: 6, "window": 1}, window=faint, axes=axes)
    assert discrepancy(result) == f"There is {phrase}, 6.0σ."


def test_a_trend_names_its_axis():
    result = combined((100, 60, 101, 61), 80, {"trend": 4}, axes=(ETA, PHI))
    assert "trend in phi: the ratio of found to expected falls from 1.26" in discrepancy(result)


@pytest.mark.parametrize(("chi2", "opening"), [(8, "an excess"), (20, "a disagreement")])
def test_a_window_leads_if_it_makes_most_of_the_chi2(chi2, opening):
    result = combined((9, 9, 30, 9), 9, {"chi2": chi2, "window": 7.3}, window=bump().window)
    assert discrepancy(result).startswith(f"There is {opening}")
    assert "7.3σ after" in discrepancy(result)


def test_fine_structure_is_not_blamed_for_what_the_chi2_sees_too():
    assert "several bins" in discrepancy(combined((9, 20, 9), 12, {"fine": 12, "chi2": 11}))


def test_a_wrong_total_is_not_told_again_as_a_window():
    most = window(((0, 2),), ((0, 2),), 260, 200, 4, 3)
    result = combined((130, 130, 125), 100, {"rate": 4.5, "window": 3}, window=most)
    assert discrepancy(result) == "There is an excess in the total: 385 found, 300 expected, 4.5σ."


def test_a_test_without_parts_names_its_largest_pull():
    assert "a deficit in bin 1: 9 found, 36 expected, which is the largest pull (-4.5)" in words(
        make((20, 9, 20), (16, 36, 16))
    )
    impossible = replace(refuted(), expected=np.array([0, 30, 30.0]))
    assert "p = 0. There is an excess in the underflow, below 0: 12 found, 0" in words(impossible)
    assert discrepancy(untestable()) == ""


def test_close_means_get_enough_digits():
    result = make((1e6, 1e6 + 0.5), 1e6, hypothesis="means", residuals=np.array([0, 10.0]))
    assert "a higher mean in bin 1: 1000000.5 against 1000000," in discrepancy(result)


def test_a_fractional_ndf_is_explained_once():
    both = Results({"auto": make(ndf=1.7), "robust": make(ndf=1.7), "pearson": make()}, {})
    assert str(both).count("can be fractional") == 1
    assert "can be fractional" not in words(make())


def test_tiny_pvalues_are_bounds_with_their_sigmas():
    # The tail of χ² with one degree of freedom is twice a Gaussian's.
    shown = words(make(pvalue=0.0, log10_pvalue=-400.0, heuristic=Heuristic(60.0**2, 1, 0.0)))
    assert "p < 1e-20 (43σ)" in shown
    assert "3600 1 < 1e-20 59.99" in shown


def test_batch_rows_are_named():
    assert words(batch()).startswith(
        "Goodness of fit of 3 histograms: the worst is down, with p = 1.00e-05 (4.3σ) "
        "before correcting for 2 tests. This p-value is doubtful: see the notes. "
        "There is an excess in 'e': 30 found, 15 expected"
    )
    assert "nominal 1.2 2 0.500" in words(batch())
    assert "1 ok, 1 doubtful, 1 untestable" in words(batch())
    assert "n = 60 to 70 (given)" in words(batch())


def test_long_batch_is_abridged_but_names_its_worst_row():
    sumw = np.tile([12, 30, 18], (1000, 1))
    sumw[500] = [30, 20, 10]
    result = make(sumw, batch_axes=(Axis(tuple(range(1001))),))
    assert len(repr(result).splitlines()) < 28
    assert "[999, 1000)" in repr(result)
    assert "the worst is [500, 501)" in words(result)
    assert len(repr(Results({"pearson": result}, {})).splitlines()) < 15


def test_a_model_shows_its_channels_and_largest_pulls():
    result = model({"CR": ([100, 90], [100, 100]), "SR": ([4, 20], [4, 4])})
    assert "an excess in channel SR, in bin 1: 20 found, 4 expected" in words(result)
    assert "CR 2 190 200 1.00 SR 2 24 8 64.00 (pulls of systematics) 2.93" in words(result)
    assert "r 1.23 0.31 - jes -1.70 0.50 -1.70 lumi 0.20 0.90 +0.20 bins" in words(result)
    assert summary.parameters(result) == "r = 1.23 ± 0.31"


def test_many_channels_are_abridged_to_the_worst():
    channels = {f"c{i}": ([10, 10], [10, 10]) for i in range(50)} | {"last": ([10, 30], [10, 10])}
    assert "last 2 40 20 40.00 (31 others) 62 620 620" in words(model(channels))


@pytest.mark.parametrize(
    "build", [full, several, batch, bump, refuted, untestable, lambda: Results({}, {"corr": "No."})]
)
def test_html_says_what_the_text_says(build):
    in_html = " ".join(ElementTree.fromstring(build()._repr_html_()).itertext())
    assert in_html.replace("-", " ").split() == repr(build()).replace("-", " ").split()


@pytest.mark.parametrize("bins", [2, 3, 7, 40])
def test_perfect_agreement_prints_no_rounding_noise(bins):
    counts = np.arange(bins) * 7.0 + 130
    weighted = Binned(counts * 0.37, counts * 0.21, counts.sum() * 2)
    printed = [
        repr(histgof.gof_all(counts, counts / 3)),
        repr(histgof.gof(weighted, counts / 3)),
        repr(histgof.compare(weighted, Binned(counts / 3, counts / 7))),
        repr(histgof.gof(counts, histgof.Prediction({"a": counts / 3}, free="a"))),
    ]
    assert not re.search(r"\de-(09|[1-9]\d)|-[5-9]\.\d\d ", "\n".join(printed))
