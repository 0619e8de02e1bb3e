"""Seeded rows of every kind that a batch may mix: sound, doubtful, untestable and refused."""

import numpy as np
import pytest

from histgof import HistgofError
from histgof.notes import Severity, message_of


def _filled(rng, expected, weights):
    counts = rng.poisson(expected)
    bins = np.repeat(np.arange(len(expected)), counts)
    drawn = weights(bins)
    return [np.bincount(bins, drawn**k, len(expected)).astype(float) for k in (1, 2)]


def _weighted(rng, expected, widths):
    return _filled(rng, expected, lambda bins: rng.lognormal(0, rng.uniform(0.1, 1.2), bins.size))


def _counts(rng, expected, widths):
    return [rng.poisson(expected).astype(float)] * 2


def _scaled(draw, factor):
    def scaled(rng, expected, widths):
        sumw, sumw2 = draw(rng, expected, widths)
        by = factor(rng, widths)
        return sumw * by, sumw2 * by**2

    return scaled


def _ratio(sign):
    def ratio(rng, expected, widths):
        total = rng.integers(200, 900, len(expected))
        value = rng.binomial(total, 0.4) / total
        return value, value * (1 + sign * value) / total

    return ratio


def _ratio_of_weights(rng, expected, widths):
    errors = 0.1 * np.exp(-np.linspace(0, 4, len(expected)))
    return 1 + 0.1 * errors * rng.normal(size=len(expected)), errors**2


def _with_bin(draw, sumw, sumw2):
    def changed(rng, expected, widths):
        sums = np.array(draw(rng, expected, widths))
        sums[:, rng.integers(len(expected))] = sumw, sumw2
        return sums

    return changed


def _in_float32(rng, expected, widths):
    events = 1e4 * rng.poisson(expected + 10) * rng.choice([0.03, 1])
    weights = rng.uniform(0.7, 0.8, len(expected))
    return (events * weights).astype(np.float32).astype(float), events * weights**2 * 1.01


ROWS = {
    "weighted": _weighted,
    "counts": _counts,
    "full counts": lambda rng, expected, widths: _counts(rng, 200 + 50 * expected, widths),
    "scaled counts": _scaled(_counts, lambda rng, _: rng.choice([0.37, 3, 1e-30])),
    "sparse": lambda rng, expected, widths: _weighted(rng, 4 * expected / expected.sum(), widths),
    "signed": lambda rng, expected, _: _filled(rng, expected, lambda b: rng.normal(0.4, 1, b.size)),
    "signs alone": lambda rng, x, _: _filled(rng, x, lambda b: rng.choice([1.0, 1, -1], b.size)),
    "negative": _scaled(_weighted, lambda *_: -1),
    "jumps": lambda rng, x, _: _filled(rng, x / 5, lambda b: np.where(b < len(x) // 2, 1.1, 60)),
    "errors set to 1": lambda rng, x, _: (rng.uniform(0.1, 0.9, len(x)), np.ones(len(x))),
    "empty": lambda rng, expected, _: np.zeros((2, len(expected))),
    "one bin": _with_bin(lambda rng, x, _: np.zeros((2, len(x))), 30, 30),
    "spike": _with_bin(_counts, 900, 900),
    "bin without error": _with_bin(_weighted, 25, 0),
    "tiny bin without error": _with_bin(_weighted, 1e-9, 0),
    "counts without errors": lambda rng, x, w: (_counts(rng, x, w)[0], np.zeros(len(x))),
    "weights without errors": lambda rng, x, w: (_weighted(rng, x, w)[0], np.zeros(len(x))),
    "counts per width": _scaled(_counts, lambda _, widths: 1 / widths),
    "weights per width": _scaled(_weighted, lambda _, widths: 1 / widths),
    "efficiency": _ratio(-1),
    "ratio": _ratio(1),
    "ratio of weights": _ratio_of_weights,
    "float32": _in_float32,
}


def some_edges(rng, bins):
    """Equal bins, of a width that may be 1, or unequal ones."""
    widths = rng.choice([0.25, 1, 5]) * (
        rng.choice([0.5, 1, 2, 8], bins) if rng.random() < 0.5 else 1
    )
    return np.r_[0, np.cumsum(np.broadcast_to(widths, bins))]


def some_row(rng, edges, kind=None):
    """Σw and Σw² of a falling spectrum, with flow bins that are often filled."""
    widths = np.diff(edges)
    expected = widths * np.exp(-3 * edges[:-1] / edges[-1])
    expected *= len(widths) * rng.choice([3, 30, 300]) / expected.sum()
    sums = np.array(ROWS[kind or rng.choice(list(ROWS))](rng, expected, widths))
    flow = sums[:, rng.integers(len(widths), size=2)] * rng.choice([0, 1], 2)
    return np.column_stack([flow[:, 0], sums, flow[:, 1]])


def alone(test, *arguments, **options):
    """The result, or else the refusal."""
    try:
        return test(*arguments, **options)
    except HistgofError as error:
        return message_of(error)


def assert_as_alone(row, single):
    """A refusal alone is an untestable row, which has the same reason among its notes."""
    if isinstance(single, str):
        assert row.status == "untestable", single
        refusals = [note for note in row.notes if note.severity is Severity.REFUSAL]
        assert any(note.partition(": ")[2] in single or note in single for note in refusals), single
        return
    assert (row.status, row.notes) == (single.status, single.notes)
    assert [x.severity for x in row.notes] == [x.severity for x in single.notes]
    assert row.log10_pvalue == pytest.approx(single.log10_pvalue, rel=1e-6, abs=1e-6, nan_ok=True)


def assert_close(ours, theirs, place=""):
    """Two stored forms are the same but for rounding."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        assert ours.keys() == theirs.keys(), place
        for key in ours:
            assert_close(ours[key], theirs[key], f"{place}.{key}")
    elif isinstance(ours, list) and isinstance(theirs, list):
        assert len(ours) == len(theirs), (place, ours, theirs)
        for x, y in zip(ours, theirs, strict=True):
            assert_close(x, y, place)
    elif isinstance(ours, float) and not place.endswith("significance"):
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-6), place
    elif not place.endswith("significance"):  # which near p = 1 is all rounding
        assert ours == theirs, place
