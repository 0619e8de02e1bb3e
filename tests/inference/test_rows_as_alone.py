"""A row of a batch gives what that histogram gives alone: p-value, status and notes.

With HISTGOF_SEARCH=100, a hundred times as many seeds are tried.
"""

import os
import pickle

import hist
import numpy as np
import pytest
from awkward_rows import ROWS, alone, assert_as_alone, some_edges, some_row
from scipy import stats

from histgof import Binned, InputError, Result, compare, gof

SEEDS = range(40 * int(os.environ.get("HISTGOF_SEARCH", "1")))
ONE_SAMPLE = ["auto"] * 6 + ["robust", "window", "ks", "corr", "pearson", "heuristic"]
TWO_SAMPLE = ["auto"] * 5 + ["robust", "window", "ad", "root"]


def batch_of(rows, edges):
    h = hist.Hist(
        hist.axis.IntCategory(range(len(rows)), name="row", overflow=False),
        hist.axis.Variable(edges, name="x"),
        storage="weight",
    )
    h.view(flow=True)[...] = np.swapaxes(rows, 1, 2)
    return h


def some_batch(rng, edges, count=10):
    return batch_of([some_row(rng, edges) for _ in range(count)], edges)


def some_options(rng, bins):
    mask = rng.random(bins) < 0.3
    mask[bins // 2] = False
    return [{}, {}, {}, {"flow": True}, {"density": True}, {"mask": mask}][rng.integers(6)]


def check_rows(test, batches, **options):
    """Each row of the batch, also once the result has been stored or pickled."""
    batch = alone(test, *batches, over="row", **options)
    singles = [
        alone(
            test,
            *(x[row, :] if isinstance(x, hist.Hist) and x.ndim == 2 else x for x in batches),
            **options,
        )
        for row in range(batches[0].shape[0])
    ]
    if isinstance(batch, str):
        assert any(isinstance(single, str) for single in singles), batch
        return 0
    for result in batch, Result.from_dict(batch.to_dict()), pickle.loads(pickle.dumps(batch)):
        for row, single in enumerate(singles):
            assert_as_alone(result[row], single)
    return len(singles)


def test_gof():
    checked = 0
    for rng in map(np.random.default_rng, SEEDS):
        edges = some_edges(rng, bins := rng.choice([3, 8, 30]))
        options, spectrum = some_options(rng, bins), stats.expon(0, edges[-1] / 3)
        templates = some_batch(rng, edges)
        templates.view(flow=True).value = np.abs(templates.values(flow=True))
        p0 = [spectrum, spectrum, "uniform", stats.poisson(edges[-1] / 3), templates][
            rng.integers(5)
        ]
        method = rng.choice(ONE_SAMPLE)
        options |= {"total": 300.0} if method == "auto" and rng.random() < 0.3 else {}
        checked += check_rows(gof, (some_batch(rng, edges), p0), method=method, **options)
    assert checked > 8 * len(SEEDS)


def test_compare():
    checked = 0
    for rng in map(np.random.default_rng, SEEDS):
        edges = some_edges(rng, bins := rng.choice([3, 8, 30]))
        options, method = some_options(rng, bins), rng.choice(TWO_SAMPLE)
        options |= {"ratio": 1.0} if method == "auto" and rng.random() < 0.3 else {}
        a, b = some_batch(rng, edges), some_batch(rng, edges)
        checked += check_rows(compare, (a, b), method=method, **options)
    assert checked > 8 * len(SEEDS)


def test_the_rows_have_every_status_and_refusals():
    rng, edges = np.random.default_rng(1), np.array([0, 1, 2, 4, 6, 10, 14, 22, 30.0])
    h = batch_of([some_row(rng, edges, kind) for kind in ROWS], edges)
    assert check_rows(gof, (h, stats.expon(0, 10))) == len(ROWS)
    result = gof(h, stats.expon(0, 10), over="row")
    assert set(result.status) == {"ok", "doubtful", "untestable"}
    codes = {"ratios", "maybe-ratios", "no-squares", "per-width", "errorless-bins", "flow-left-out"}
    assert {note.code for note in result.notes} >= codes


def test_a_row_of_ratios_between_weighted_rows():
    rng, edges = np.random.default_rng(2), np.arange(11.0)
    h = batch_of([some_row(rng, edges, kind) for kind in ("weighted", "ratio", "weighted")], edges)
    with pytest.raises(InputError, match="one count divided by another"):
        gof(h[1, :], "uniform")
    for result in gof(h, "uniform", over="row"), compare(h, h[0, :], over="row"):
        assert (result.status == "untestable").tolist() == [False, True, False]
        assert np.isnan([result.pvalue[1], result.heuristic.pvalue[1]]).all()
        assert "one count divided by another" in result[1].notes[0]


def test_each_row_of_a_large_batch_keeps_its_own_bins():
    counts = np.random.default_rng(3).poisson(4, (300, 12))
    result = gof(counts, "uniform", method="neyman")
    for row in (0, 150, 299):
        assert result[row].notes == gof(counts[row], "uniform", method="neyman").notes


def test_a_sum_of_samples_says_of_each_row_what_it_says_alone():
    rng, edges = np.random.default_rng(4), np.arange(9.0)
    a, *samples = (
        batch_of([some_row(rng, edges, "weighted") for _ in range(8)], edges) for _ in "abc"
    )
    batch = compare(a, samples, over="row")
    for row in range(8):
        assert_as_alone(batch[row], compare(a[row, :], [x[row, :] for x in samples]))


@pytest.mark.parametrize("seed", range(5))
def test_masked_ends_are_as_if_sliced_away(seed):
    rng, edges = np.random.default_rng(seed), np.arange(41.0)
    a, b = (some_row(rng, edges, "weighted")[:, 1:-1] for _ in "ab")
    p0, mask = np.exp(-3 * edges[:-1] / 40), (edges[:-1] < 7) | (edges[:-1] >= 30)
    cut_a, cut_b = Binned(*a[:, 7:30]), Binned(*b[:, 7:30])
    for masked, sliced in (
        (gof(Binned(*a), p0, mask=mask), gof(cut_a, p0[7:30])),
        (compare(Binned(*a), Binned(*b), mask=mask), compare(cut_a, cut_b)),
    ):
        assert masked.pvalue == pytest.approx(sliced.pvalue, rel=1e-9)
        assert np.subtract(masked.window.bins, 7).tolist() == [[*sliced.window.bins[0]]]
        assert masked.residuals[7:30] == pytest.approx(sliced.residuals, nan_ok=True)
