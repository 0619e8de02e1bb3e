"""Whatever goes in, a call gives a p-value, "untestable", or an error of our own, and no warning.

Each property is tried on a few seeds. HISTGOF_SEARCH=100 tries a hundred times as many.
"""

import io
import json
import os
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pytest
import uproot
from extremes import (
    MISFITS,
    as_hist,
    attempt,
    axes,
    check,
    check_forms,
    edges,
    events,
    histogram,
    hypothesis,
    number,
    ordinary,
    pick,
    size,
    some_bins,
    sums,
    yields,
)
from uproot.writing.identify import to_TAxis, to_TProfile

from histgof import (
    Axis,
    Binned,
    Cost,
    Result,
    attach,
    attached,
    compare,
    compare_files,
    fit,
    gof,
    gof_all,
    intervals,
    to_binned,
)
from histgof.adapters.raw import ObjectKind, RawHistogram
from histgof.stats.methods import METHODS, PAIR_METHODS

SEARCH = int(os.environ.get("HISTGOF_SEARCH", "1"))
ONE_SAMPLE = ["auto"] * 4 + [*METHODS]
TWO_SAMPLE = ["auto"] * 2 + [*PAIR_METHODS]
COSTS = ["auto"] * 4 + ["neyman", "almeida", "almeida-binomial", "corr"]
PROPERTIES = {}


def holds(seeds):
    def register(function):
        PROPERTIES[function] = seeds
        return function

    return register


def gof_options(rng, bins):
    options = {}
    if rng.random() < 0.35:
        options["total"] = pick(rng, [number(rng), 30.0 * bins])
    if rng.random() < 0.1:
        options["lost"] = (*(x[0] for x in sums(rng, 1)), pick(rng, [0, 0.3, 1e-300, 1 - 1e-16]))
    if rng.random() < 0.1:
        options["ddof"] = pick(rng, [1, 1, 2, bins, 2**63, 10**400])
    elif rng.random() < 0.2:
        options |= {"toys": pick(rng, [1, 20, 20, 3000]), "rng": 1}
        if rng.random() < 0.4:
            options["weights"] = pick(
                rng, [sums(rng, 5)[0], [sums(rng, 2)[0] for _ in range(bins)]]
            )
    if rng.random() < 0.1:
        options["n"] = pick(rng, [number(rng), 200 * bins])
    if rng.random() < 0.03:
        options["flow"] = True
    return options


def any_gof(rng):
    on = axes(rng, bins := some_bins(rng))
    method, options = pick(rng, ONE_SAMPLE), gof_options(rng, bins)
    return attempt(lambda: gof(histogram(rng, on), hypothesis(rng, on), method=method, **options))


def any_comparison(rng):
    on = axes(rng, some_bins(rng))
    options = {"method": pick(rng, TWO_SAMPLE)}
    if rng.random() < 0.25:
        options["ratio"] = pick(rng, [1, number(rng)])
    if rng.random() < 0.15:
        options |= {"toys": 20, "rng": 1}
    return attempt(lambda: compare(histogram(rng, on), histogram(rng, on), **options))


def slope(x, a=0.01):
    return 1 + a * x


def any_fit(rng):
    on = (Axis(edges=tuple(edges(rng, pick(rng, [1, 3, 6, 6, 12])).tolist())),)
    model, start = pick(
        rng, [("gauss", None), ("moyal", None), (slope, None), (slope, [number(rng)])]
    )
    options = {"cost": pick(rng, COSTS)}
    if rng.random() < 0.15:
        options["total"] = number(rng)
    elif rng.random() < 0.2:
        options["total"] = as_hist(*sums(rng, len(on[0])), on)
    if rng.random() < 0.05:
        options |= {"toys": 2, "rng": 1}
    if rng.random() < 0.1:
        options["range"] = pick(rng, ["filled", (-number(rng), number(rng))])
    return attempt(lambda: fit(histogram(rng, on), model, start, **options))


@holds(600)
def gof_gives_a_sound_result(rng):
    if result := any_gof(rng):
        check(result)


@holds(300)
def compare_gives_a_sound_result(rng):
    if result := any_comparison(rng):
        check(result)


@holds(30)
def fit_gives_a_sound_result(rng):
    if result := any_fit(rng):
        check(result)
        check_forms(result)
        assert list(result.errors) == list(result.values)
        assert result.valid or result.status == "untestable"
        if result.status == "ok":
            assert np.isfinite([*result.values.values()]).all(), "finite values"
            assert np.isfinite([*result.errors.values()]).all(), "finite errors"


@holds(6)
def the_unit_of_weight_changes_no_fit(rng):
    w, v = ordinary(rng, 6)
    cost, k = pick(rng, COSTS), 10 ** rng.uniform(-140, 140)
    plain, scaled = (attempt(fit, Binned(w * x, v * x * x), slope, cost=cost) for x in (1, k))
    assert (plain is None) == (scaled is None), "refused"
    if plain and plain.status == "ok":
        assert scaled.log10_pvalue == pytest.approx(plain.log10_pvalue, rel=0.01, abs=0.01)
        assert scaled.values["a"] == pytest.approx(plain.values["a"], abs=0.1 * plain.errors["a"])
        assert scaled.errors["a"] == pytest.approx(plain.errors["a"], rel=0.05)


@holds(100)
def a_cost_is_never_nan(rng):
    on = (Axis(edges=tuple(edges(rng, some_bins(rng)).tolist())),)
    if cost := attempt(
        lambda: Cost(histogram(rng, on), pick(rng, [slope, "gauss"]), pick(rng, COSTS))
    ):
        for _ in range(3):
            values = [pick(rng, [1.0, number(rng)]) for _ in cost.parameters]
            assert not np.isnan(attempt(cost, *values) or 0)
            attempt(cost.expected, values)


@holds(100)
def results_can_be_shown_and_stored(rng):
    if result := pick(rng, [any_gof, any_comparison])(rng):
        check_forms(result)


@holds(6)
def results_can_be_drawn(rng):
    if result := pick(rng, [any_gof, any_comparison, any_fit])(rng):
        row = 0 if result.data.batch_shape else None
        if figure := attempt(result.plot, row=row, log=pick(rng, [None, True, False])):
            figure.savefig(io.BytesIO(), dpi=30)
        plt.close("all")


@holds(15)
def gof_all_is_every_gof_and_can_be_attached(rng):
    on = axes(rng, bins := some_bins(rng))
    h, p0 = as_hist(*sums(rng, bins), on), yields(rng, bins)
    options = {"n": pick(rng, [None, 200 * bins]), "total": pick(rng, [None, size(rng)])}
    if results := attempt(gof_all, h, p0, **options):
        assert repr(results)
        assert results._repr_html_()
        for method in METHODS:
            assert attempt(gof, h, p0, method=method, **options) == results.get(method)
        attach(h, results)
        assert attached(h) == list(results.values())


def assert_same(one, other, row=()):
    """`one`, or a row of it, says what `other` does, but for rounding."""
    if (
        any("too wide a range" in note for note in one.notes + other.notes)
        and (np.isnan(np.asarray(one.pvalue)[row]) != np.isnan(other.pvalue)).any()
    ):
        return  # on the edge of overflow, rounding decides whether there is an answer
    assert np.array_equal(np.asarray(one.status)[row], other.status), "status"
    ok = np.asarray(other.status) == "ok"
    found, wanted = np.asarray(one.log10_pvalue)[row], np.asarray(other.log10_pvalue)
    # Where a bin expects all but 1e-15 of the events, rounding decides how the others merge.
    found, wanted = np.maximum([found, wanted], -1e4)
    assert np.allclose(found[ok], wanted[ok], rtol=1e-5, atol=1e-5), "p-value"


def any_test(rng, bins, draw=sums):
    """A test as a function of the rows that it takes, and of a factor on all weights."""
    on, rows = axes(rng, bins), 5
    a, b = np.array([[[*draw(rng, bins)] for _ in range(rows)] for _ in "ab"])
    n = np.array([events(rng, *row) for row in a], dtype=float)
    p0 = np.array([yields(rng, bins) for _ in range(rows)])
    rate = pick(rng, [None, None, 1.0, size(rng) if draw is sums else 1.1])

    def binned(x, at, k, n=None):
        return Binned(x[at, 0] * k, x[at, 1] * k * k, n, axes=on)

    def one_sample(method, at, k=1):
        total = None if rate is None else rate * 30 * bins * k
        return attempt(gof, binned(a, at, k, n[at]), p0[at], method=method, total=total)

    def two_sample(method, at, k=1):
        return attempt(compare, binned(a, at, k), binned(b, at, k), method=method, ratio=rate)

    if rng.random() < 0.6:
        return partial(one_sample, pick(rng, ONE_SAMPLE))
    return partial(two_sample, pick(rng, TWO_SAMPLE))


@holds(100)
def a_batch_equals_a_loop(rng):
    test = any_test(rng, some_bins(rng))
    if batch := test(slice(None)):
        for row in range(len(batch.pvalue)):
            if single := test(row):
                assert_same(batch, single, row)


@holds(60)
def blocks_and_threads_change_nothing(rng):
    test, at = any_test(rng, bins := pick(rng, [12, 12, 70])), pick(rng, [0, slice(None)])
    if not (whole := test(at)):
        return
    with (
        mock.patch("histgof.stats.running.BLOCK", 2 * bins),
        mock.patch.dict(os.environ, HISTGOF_THREADS=pick(rng, "13")),
    ):
        cut = test(at)
        check(cut)
    assert_same(cut, whole)
    if np.array_equal(cut.status, whole.status):
        assert sorted(cut.notes) == sorted(whole.notes), "notes"
        ok = (np.asarray(whole.status) == "ok") & (whole.log10_pvalue > -1e4)
        assert np.allclose(cut.residuals[ok], whole.residuals[ok], 1e-5, 1e-5, equal_nan=True)


@holds(150)
def the_unit_of_weight_changes_nothing(rng):
    test = any_test(rng, some_bins(rng), ordinary)
    # Some forms take the contents for counts, or the mean weight for 1, by definition.
    if test.args[0].startswith(("root", "normalized")) and test.args[0] != "root-ww":
        return
    plain, scaled = test(0), test(0, 10 ** rng.uniform(-140, 140))
    assert (plain is None) == (scaled is None), "refused"
    if plain and plain.data.sumw2.any():  # an empty histogram is taken for unit weights
        assert_same(scaled, plain)


@holds(150)
def perfect_agreement_is_never_rejected(rng):
    w, v = np.abs(sums(rng, some_bins(rng)))
    h, k = Binned(w, v, events(rng, w, v)), pick(rng, [1, 0.3])
    if rng.random() < 0.5:
        method = pick(rng, [m for m in ONE_SAMPLE if not m.startswith("normalized")])
        result = attempt(gof, h, w, method=method)
    else:
        result = attempt(compare, h, Binned(w * k, v * k * k), method=pick(rng, TWO_SAMPLE))
    if result and result.status == "ok":
        assert result.pvalue > 0.01, result.method


@holds(150)
def gross_disagreement_is_never_accepted(rng):
    """Two bins of many events each, in the ratio 1:3, among bins that hold anything."""
    w, v = sums(rng, 2 + pick(rng, [0, 1, 4]))
    many, weight = pick(rng, [1e4, 1e8, 1e20, 1e100, 1e300]), pick(rng, [1, 1e-100, 0.3, 1e100])
    with np.errstate(all="ignore"):
        w[:2] = np.array([1, 3]) * many * weight
        v[:2] = w[:2] * weight * pick(rng, [1, 1.7])
    other = np.array([w[1], w[0], *w[2:]]), np.array([v[1], v[0], *v[2:]])
    if rng.random() < 0.5:
        method = pick(rng, ONE_SAMPLE)
        result = attempt(
            lambda: gof(Binned(w, v, events(rng, w, v)), np.abs(other[0]), method=method)
        )
    else:
        result = attempt(
            lambda: compare(Binned(w, v), Binned(*other), method=pick(rng, TWO_SAMPLE))
        )
    if result and result.status == "ok":
        assert result.pvalue < 1, result.method


@holds(40)
def inputs_are_neither_changed_nor_read_later(rng):
    on = axes(rng, bins := pick(rng, [3, 6, 3000]))
    w, v = ordinary(rng, bins)
    given = [w, v, np.rint(np.abs(w)), rng.uniform(1, 2, bins), np.array(100.0), np.array(1e6)]
    form, kind, second = rng.integers(4), rng.integers(3), rng.integers(3)

    def run(w, v, counts, p0, rate, n):
        h, other = as_hist(w, v, on), as_hist(p0, p0, on)
        first = [Binned(w, v, n), counts, h, (counts, np.arange(bins + 1.0))][form]
        if kind == 0:
            result = attempt(compare, first, [other, counts, [other, other]][second], ratio=rate)
        else:
            lost = (rate, rate, 0.1) if kind == 1 else None
            result = attempt(
                gof, first, [other, p0, [other, other]][second], total=rate, n=n, lost=lost
            )
        assert np.array_equal(h.values().ravel(), w)
        assert np.array_equal(other.values().ravel(), p0)
        return result, h, other

    copies = [x.copy() for x in given]
    result, *histograms = run(*copies)
    for before, after in zip(given, copies, strict=True):
        assert before.tobytes() == after.tobytes()
        after[...] = 7
    for h in histograms:
        h.reset()
    assert result == run(*given)[0]


@holds(200)
def intervals_are_ordered_and_densities_finite(rng):
    k, n = sorted(pick(rng, [0, 1, 7, number(rng)]) for _ in "kn")
    z = pick(rng, [0.3, number(rng), -size(rng), 2 * abs(k) ** 0.5])
    for function, arguments, least, most in [
        (intervals.poisson, [k], 0, np.inf),
        (intervals.poisson_z, [k], 0, np.inf),
        (intervals.binomial, [k, n], 0, 1),
        (intervals.binomial_z, [k, n], -np.pi / 2, np.pi / 2),
    ]:
        if limits := attempt(function, *arguments):
            assert least <= limits[0] <= limits[1] <= most, function.__name__
            assert np.isfinite(limits).all()
    # Both are near a Gaussian, whose width is 1 or 1/√(n + 1).
    assert 0 <= (attempt(intervals.poisson_density, z, k) or 0) < 0.5, "poisson density"
    if density := attempt(intervals.binomial_density, z, k, n):
        assert 0 < density < 0.51 * (n + 1) ** 0.5, "binomial density"


@np.errstate(all="ignore")
def moments(rng, kind, bins, draw=sums):
    """The four sums of a profile or an efficiency."""
    (w, v), (x, y) = draw(rng, bins), draw(rng, bins)
    if kind is ObjectKind.EFFICIENCY:
        return np.nan_to_num([w, v, w + x, v + y])
    sizes = [0, 1, 1, size(rng) if draw is sums else 30]
    mean, spread = (pick(rng, sizes) * rng.normal(size=bins) for _ in "ms")
    return np.nan_to_num([w, v, w * mean, w * (mean**2 + spread**2)])


@np.errstate(all="ignore")  # as in compare_files
def binwise(kind, a, b):
    on = (Axis(edges=range(a.shape[1] + 1)),)
    return attempt(compare, *(RawHistogram.of_sums(kind, on, x) for x in (a, b)))


@holds(200)
def profiles_and_efficiencies_give_a_sound_result(rng):
    bins, kind = some_bins(rng), pick(rng, [ObjectKind.PROFILE, ObjectKind.EFFICIENCY])
    a, b = moments(rng, kind, bins), moments(rng, kind, bins)
    if result := binwise(kind, a, b):
        check(result)
    if (result := binwise(kind, a, a)) and result.status == "ok":
        assert result.pvalue > 0.01, "perfect agreement"


@holds(100)
def units_change_nothing_in_profiles_and_efficiencies(rng):
    bins, kind = some_bins(rng), pick(rng, [ObjectKind.PROFILE, ObjectKind.EFFICIENCY])
    a, b = (moments(rng, kind, bins, ordinary) for _ in "ab")
    # Powers of two, since effective counts are rounded, and may lie half way.
    k, y = 2.0 ** rng.integers(-480, 480), 2.0 ** rng.integers(-240, 240)
    factors = np.array(
        [k, k * k, *((k * y, k * y * y) if kind is ObjectKind.PROFILE else (k, k * k))]
    )
    assert_same(binwise(kind, a * factors[:, None], b * factors[:, None]), binwise(kind, a, b))


@holds(3)
def files_give_a_verdict_on_every_object(rng):
    shapes = [pick(rng, [1, 2, 6]) for _ in range(10)]
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{side}.root") for side in "ab"]
        for path in paths:
            with np.errstate(all="ignore"), uproot.recreate(path) as file:
                for i, bins in enumerate(shapes):
                    w, v, wy, wy2 = moments(rng, ObjectKind.PROFILE, bins + 2)
                    axis = to_TAxis("x", "", bins, 0, bins)
                    file[f"p{i}"] = to_TProfile("p", "", wy, *[1] * 7, wy2, w, v, axis)
                    file[f"h{i}"] = as_hist(*sums(rng, bins), (Axis(edges=range(bins + 1)),))
        found = compare_files(*paths, flow=bool(rng.integers(2)))
        if rng.random() < 0.3:
            found.write_html(Path(folder, "report.html"))
    assert repr(found)
    assert json.dumps(found.to_dict(), allow_nan=False)
    for entry in found.entries:
        assert entry.verdict != "unreadable", entry.reason
        if entry.result:
            check(entry.result)
            check_forms(entry.result)


@pytest.mark.parametrize("claim", PROPERTIES, ids=lambda claim: claim.__name__)
def test_property(claim):
    for seed in range(PROPERTIES[claim] * SEARCH):
        try:
            claim(np.random.default_rng(seed))
        except Exception as error:
            error.add_note(f"The seed was {seed}.")
            raise


LINE = Axis(edges=(0, 1, 2, 3))
H = as_hist(np.array([5.0, 9, 7]), np.array([6.0, 12, 8]), (LINE,))
GRID = as_hist(np.arange(9.0), np.arange(9.0), (LINE, LINE))


def gof_of_binned(**fields):
    return gof(Binned(**fields), "uniform")


def gof_on_axis(**fields):
    return gof(Binned([5, 9, 7], axes=(Axis(**fields),)), "uniform")


def called_cost(**options):
    cost = Cost(**options)
    return cost(*[1.0] * len(cost.parameters))


def drawn(**options):
    plt.close(gof(GRID, "uniform", over=0).plot(**{"row": 0} | options))


# A function, arguments that work, and its other arguments.
CALLS = {
    "Binned": (gof_of_binned, {"sumw": [5, 9, 7]}, "sumw2 n axes batch_axes n_source notes"),
    "edges": (gof_on_axis, {"edges": (0, 1, 2, 3)}, "labels title underflow overflow"),
    "labels": (gof_on_axis, {"labels": ("a", "b", "c")}, ""),
    "to_binned": (to_binned, {"h": GRID}, "n flow over"),
    "gof": (gof, {"h": H, "p0": [1, 1, 1]}, "method total n flow over ddof toys lost"),
    "toys": (partial(gof, H, "uniform", toys=5), {}, "rng weights"),
    "density": (lambda x: gof(H, lambda _: x), {}, "x"),
    "numpy": (lambda w, x: gof((w, x), "uniform"), {"w": [5, 9, 7], "x": [0, 1, 2, 3]}, ""),
    "compare": (compare, {"a": H, "b": H}, "method ratio flow over toys"),
    "fit": (fit, {"h": H, "model": slope},
            "start cost total range fixed limits cdf integrate normalize flow toys"),
    "limits": (lambda x: fit(H, slope, limits={"a": x}), {}, "x"),
    "fixed": (lambda x: fit(H, slope, fixed={"a": x}), {}, "x"),
    "Cost": (called_cost, {"h": H, "model": slope}, "total cdf integrate normalize names"),
    "call": (lambda x: Cost(H, slope)(x, 20), {}, "x"),
    "expected": (lambda x: Cost(H, slope).expected(x), {}, "x"),
    "covariance": (lambda x: Cost(H, slope).covariance(x), {}, "x"),
    "intervals": (intervals.binomial_density, {"z": 0, "k": 1, "n": 3}, ""),
    "attach": (attach, {"h": H.copy(), "result": gof(H, "uniform")}, ""),
    "from_dict": (Result.from_dict, {}, "stored"),
    "plot": (drawn, {}, "row title log"),
}  # fmt: skip


@pytest.mark.parametrize("call", CALLS)
def test_anything_may_be_given_for_any_argument(call):
    function, working, others = CALLS[call]
    for name, value in product([*working, *others.split()], MISFITS):
        try:
            if isinstance(result := attempt(function, **working | {name: value}), Result):
                check(result)
                check_forms(result)
        except Exception as error:
            error.add_note(f"{name} was {value!r}.")
            raise
