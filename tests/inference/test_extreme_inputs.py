"""Named cases of what `test_properties.py` searches for."""

import sys

import hist
import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pandas as pd
import pytest
import uproot
from scipy import stats

from histgof import (
    Axis,
    Binned,
    Cost,
    InputError,
    InputTypeError,
    Result,
    compare,
    compare_files,
    fit,
    gof,
    intervals,
    to_binned,
)
from histgof.stats.bin_by_bin import ProfileSums, mean_pulls, student_logsf


def test_a_row_out_of_range_leaves_its_neighbours_alone():
    a = Binned([[49.065, 37.947], [1e100, 1e100]], [[112.801, 89.561], [3.7, 5.2]])
    b = Binned([[12.21, 12.58], [3e99, 3e99]], [[3.1, 4.2], [0.33, 0.47]])
    alone = compare(Binned(a.sumw[0], a.sumw2[0]), Binned(b.sumw[0], b.sumw2[0]))
    assert compare(a, b).pvalue[0] == pytest.approx(alone.pvalue)


@pytest.mark.parametrize("method", ["auto", "robust"])
def test_contents_near_the_largest_float_are_not_trusted(method):
    h = Binned([1e300, 3e300], [1.7e300, 5.1e300])
    assert gof(h, [3, 1], method=method).status != "ok"
    assert compare(h, [3, 1], method=method, ratio=5e-324).status != "ok"


def test_errors_below_rounding_are_doubted():
    w = np.array([9.2e18, 7.7e18, 3.1e18])
    h, same = Binned(w, [149, 140, 180]), Binned(0.3 * w, [13, 12, 16])
    for result in gof(h, w, method="neyman"), compare(h, same):
        assert result.status == "doubtful"
        assert "unresolved-errors" in [note.code for note in result.notes]


def test_one_side_of_a_comparison_may_be_as_precise_as_it_likes():
    assert compare(Binned([1.0, 2, 3], [1e-40] * 3), [110, 190, 300]).status == "ok"


def test_a_statistic_that_overflows_is_doubted():
    result = gof([500, 500], [1, 1e-310], method="corr")
    assert result.status != "ok"
    result = gof(Binned([100, 100]), [1, 1], total=1e200, method="neyman")
    assert (result.pvalue, result.status) == (0, "doubtful")
    assert "overflowed" in result.notes[0]


def test_a_probability_that_underflows_refutes_only_with_a_doubt():
    result = gof([200, 200, 1], [1e200, 1e200, 1e-200])
    assert result.status == "doubtful"
    assert "smaller in bin 2" in result.notes[-1]
    assert gof([200, 200, 0], [1e200, 1e200, 1e-200]).status == "ok"


def test_a_difference_that_underflows_is_not_agreement():
    a, b = (Binned([x, y, 5e169], [0.3 * x, 0.3 * y, 0]) for x, y in ((3e7, 9e7), (9e7, 3e7)))
    result = compare(a, b)
    assert result.status == "doubtful"
    assert "lost to underflow" in " ".join(result.notes)


def test_a_total_that_cannot_be_found_breaks_the_validity_rule():
    result = gof([0, 1, 0, 0], [3, 2, 3, 3], n=5, method="unnormalized-median")
    assert result.status == "doubtful"


EXACT, RESIDUE = (Binned([x, 0.3, -0.3, -0.3], [0.2] * 4) for x in (0.3, 0.1 + 0.2))


@pytest.mark.parametrize("method", ["root", "root-ww", "root-uw"])
def test_roots_forms_take_a_rounding_residue_for_a_total_of_zero(method):
    other = Binned([3, 4, 5, 4.5], [1, 1.5, 2, 1])
    for result in compare(RESIDUE, other, method=method), compare(other, RESIDUE, method=method):
        assert result.status == "untestable"
        assert np.isnan(result.heuristic.pvalue)


@pytest.mark.parametrize("method", ["robust", "heuristic", "ks", "ad"])
def test_a_rounding_residue_changes_nothing_in_gof(method):
    exact, residue = (gof(h, "uniform", method=method) for h in (EXACT, RESIDUE))
    assert residue.notes == exact.notes
    assert residue.pvalue == pytest.approx(exact.pvalue)
    assert residue.residuals == pytest.approx(exact.residuals)
    assert residue.residuals == pytest.approx(EXACT.sumw / np.sqrt(EXACT.sumw2), rel=0.1)


def test_any_whole_number_is_a_ddof():
    assert gof([5, 9, 7], "uniform", ddof=10**400).status == "untestable"


@pytest.mark.parametrize("k", [0, 3, 49, 50, 1e6, 1e16])
def test_densities_keep_their_digits_for_any_number_of_events(k):
    with mpmath.workdps(60):
        events, z = mpmath.mpf(k), mpmath.mpf(float(2 * np.sqrt(k) + 1))
        poisson = (z / 2) ** (2 * events + 1) * mpmath.exp(-(z**2) / 4) / mpmath.factorial(events)
        binomial = mpmath.mpf(0.5) ** (2 * events + 1) / mpmath.beta(events + 1, events + 1)
    assert intervals.poisson_density(float(z), k) == pytest.approx(float(poisson), rel=1e-7)
    assert intervals.binomial_density(0, k, 2 * k) == pytest.approx(float(binomial), rel=1e-7)


def test_intervals_reach_the_largest_float_and_refuse_nan():
    assert intervals.poisson(1e308) == pytest.approx((1e308, 1e308))
    assert intervals.poisson_density(1e200, 3) == 0
    with pytest.raises(InputError, match="z is nan"):
        intervals.poisson_density(np.nan, 3)


def test_an_axis_keeps_its_own_plain_copy():
    edges = np.arange(4)
    axes = Axis(edges, title=None, underflow=np.False_), Axis(labels=[7, 8])
    edges[:] = 0
    assert axes == (Axis((0.0, 1.0, 2.0, 3.0)), Axis(labels=("7", "8")))
    result = gof(Binned([5, 9, 7, 6, 6, 8], axes=axes, notes="One note."), "uniform")
    assert result.notes[-1] == "One note."
    assert Result.from_dict(result.to_dict()) == result


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Axis(3), "edges must be a tuple of numbers"),
        (lambda: Axis(()), "edges is empty"),
        (lambda: Axis((0, 1), overflow="no"), "overflow is 'no'"),
        (lambda: Binned([1], axes=Axis((0, 1))), "axes must be a tuple of Axis"),
        (lambda: Binned([1, 2], axes=([0, 1],)), "got list"),
        (lambda: Binned([1, 2], n=np.inf), "n is inf"),
        (lambda: gof(Binned([1, 2], axes=(Axis((0, 2, 1)),)), stats.norm()), "not in order"),
        (lambda: to_binned(np.histogram([1, 2]), over=np.array(0)), "picks every axis"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises((InputError, InputTypeError), match=message):
        call()


def test_a_profile_whose_squares_overflow_is_not_taken_for_a_constant():
    plain = ProfileSums(*np.array([[4.0], [4], [2], [9]]))
    with np.errstate(all="ignore"):
        pulls = mean_pulls(ProfileSums(*np.array([[4.0], [4], [1e160], [1e308]])), plain)
    assert pulls.left_out.all()


def test_students_tail_where_the_square_overflows():
    # With one degree of freedom the tail is 1/(π t).
    found = student_logsf(np.array([1e295]), np.ones(1))
    assert found == pytest.approx(-np.log(np.pi * 1e295))


def channels(labels):
    return Binned([100, 200, 700], axes=(Axis(labels=labels),))


@pytest.mark.parametrize("labels", [("ee", "mumu", "emu"), (2, 0, 1)])
def test_a_series_is_matched_to_categories_by_its_index(labels):
    p0 = pd.Series([0.7, 0.1, 0.2], index=[labels[2], labels[0], labels[1]])
    assert gof(channels(labels), p0).expected == pytest.approx([100, 200, 700])


def test_a_series_adds_categories_to_a_growing_axis():
    h = hist.Hist.new.StrCat([], growth=True).Double().fill(["b"] * 9)
    assert gof(h, pd.Series({"a": 1, "b": 2})).expected == pytest.approx([6, 3], rel=1e-6)


@pytest.mark.parametrize(
    ("index", "message"), [("abx", "no category 'c'"), ("abb", "Labels repeat")]
)
def test_a_series_with_other_categories_is_refused(index, message):
    with pytest.raises(InputError, match=message):
        gof(channels("abc"), pd.Series([1, 2, 7], index=list(index)))


@pytest.mark.parametrize(
    ("labels", "p0", "noted"),
    [
        ("abc", pd.Series([1, 2, 7]), False),
        ("123", pd.Series([1, 2, 7]), False),
        ("201", pd.Series([1, 2, 7]), True),
        ("abc", pd.Series([1, 2, 7], index=list("xyz")), True),
    ],
)
def test_an_index_that_names_no_categories_goes_by_position(labels, p0, noted):
    result = gof(channels(labels), p0)
    assert result.expected == pytest.approx([100, 200, 700])
    assert any("by position" in note for note in result.notes) == noted


@pytest.mark.parametrize(("columns", "noted"), [("ab", False), ("ba", True)])
def test_a_data_frame_in_another_order_gets_a_note(columns, noted):
    h = Binned([100, 200, 300, 400], axes=(Axis((0, 1, 2)), Axis(labels="ab")))
    result = gof(h, pd.DataFrame([[1, 2], [3, 4]], columns=list(columns)))
    assert any("by position" in note for note in result.notes) == noted


def test_what_matplotlib_cannot_scale_is_refused_or_numbered():
    with pytest.raises(InputError, match="cannot be drawn"):
        gof([1e300, 5, 7], "uniform").plot()
    figure = gof(Binned([5, 9], axes=(Axis((-1.7e308, 0, 1.7e308)),)), [1, 1]).plot()
    assert figure.axes[0].get_xlim() == (-0.5, 1.5)
    plt.close(figure)


def test_bins_that_are_exact_on_both_sides_do_not_hide_a_difference():
    a, b = (Binned([x, y, 139, 157, 179], [x, y, 0, 0, 179]) for x, y in ((30, 90), (90, 30)))
    assert compare(a, b, method="ad").status == "doubtful"


def test_a_note_is_given_once_whichever_methods_ran():
    result = gof([[500, 500, 1], [5, 5, 1]], [1, 1, 0])
    assert [note[:13] for note in result.notes if "refuted" in note] == ["Rows 0 and 1:"]


def test_a_report_takes_contents_that_round_to_infinity(tmp_path):
    paths = tmp_path / "a.root", tmp_path / "b.root"
    for path, content in zip(paths, (sys.float_info.max, 5.0), strict=True):
        h = hist.Hist.new.Reg(2, 0, 1).Weight()
        h[...] = [[content, 1], [7, 1]]
        with np.errstate(all="ignore"), uproot.recreate(path) as file:
            file["h"] = h
    compare_files(*paths).write_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size


def test_toys_do_not_take_cancelled_weights_for_an_empty_histogram():
    assert gof(Binned([0, 0], [2, 4]), "uniform", toys=20, rng=1).status == "untestable"


def test_more_events_than_toys_can_count():
    assert gof([1e30, 2e30], "uniform", toys=20, rng=1).status == "untestable"


def test_event_weights_whose_squares_underflow_are_refused():
    with pytest.raises(InputError, match="range of floating point"):
        gof([5, 9], "uniform", toys=20, weights=[0, 0, 5e-324])


def test_a_fit_starts_from_a_denormal_as_from_zero():
    tiny, zero = (fit([50, 60, 75], lambda x, a: 1 + a * x, [start]) for start in (5e-324, 0))
    assert tiny.values == pytest.approx(zero.values)


def test_a_curve_needs_a_finite_edge():
    with pytest.raises(InputError, match="infinitely wide"):
        Cost(Binned([9], axes=(Axis((-np.inf, np.inf)),)), "gauss")
