"""Test pairs of histograms: as independent ones, or with the events that `shared` names."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof._util.parallel import in_threads
from histgof.adapters.expectation import sample_on
from histgof.binned import Binned, locate
from histgof.errors import InputError
from histgof.notes import Severity, Text
from histgof.stats.methods import METHODS, Method
from histgof.stats.outcome import Finding, Outcome
from histgof.stats.running import blocks_of, comes_second, run_pair_test, run_test, swapped_back
from histgof.stats.sample import Pair, is_exact
from histgof.stats.shared_events import SLACK, TOO_ALIKE, difference_of, subset_and_rest, too_alike
from histgof.stats.toys import ToyOptions, pair_with_toys

COUNTED = Finding("shared-events", Severity.REMARK, "The events that both share are allowed for.")
SAME_EVENTS = Finding(
    "same-events", Severity.FAILURE, "Both histograms hold the same events, so nothing can differ."
)
NO_ERRORS = Finding(
    "no-variance", Severity.FAILURE, "With `shared`, both histograms need events and their errors."
)


def run_pair(method: Method[Pair], pair: Pair, toys: ToyOptions | None = None) -> Outcome:
    """The outcome of `method`, which is doubtful where the histograms seem to share events."""
    swap = comes_second(pair) & method.symmetric
    tested = pair.swapped(swap) if swap.any() else pair
    outcome = run_pair_test(method, tested)
    if toys:
        outcome = pair_with_toys(method, tested, outcome, toys)
    if swap.any():
        outcome = swapped_back(outcome, swap)
    alike = in_threads(lambda rows: too_alike(pair.take(rows)), blocks_of(pair.a.sumw.shape))
    # Shared events only raise the p-value, so a rejection stands.
    return outcome.noting(
        TOO_ALIKE.at(np.concatenate(alike)).within(outcome.log_pvalue > np.log(0.01))
    )


def run_with_shared(
    method: Method[Pair], pair: Pair, toys: ToyOptions | None, shared: Any, a: Binned
) -> Outcome:
    """Test a pair that has events in common. `a` is its first histogram."""
    if not isinstance(shared, str):
        outcome = _with_products(method, pair, toys, _products(shared, pair, a))
    elif shared == "subset":
        outcome = _with_subset(method, pair, toys, a)
    else:
        text = "`shared` is {x!r}. Give 'subset', or the histogram filled with w_a * w_b."
        raise InputError(Text(text, x=shared))
    return outcome.noting(COUNTED.at(outcome.tested))


def _with_subset(method: Method[Pair], pair: Pair, toys: ToyOptions | None, a: Binned) -> Outcome:
    """A subset and the rest of the events are independent, so any test of a pair applies."""
    first, second = (s.sumw2 * s.unit[:, None] ** 2 for s in (pair.a, pair.b))
    swap = first.sum(1) > second.sum(1)
    too_large = np.where(swap[:, None], second > first * (1 + SLACK), first > second * (1 + SLACK))
    text = (
        "`shared` is 'subset', but each histogram has events that the other lacks, as {place} "
        "shows. If one was scaled or reweighted, give the histogram filled with w_a * w_b instead."
    )
    _refuse(too_large, text, a)
    nested = pair.swapped(swap)
    if nested.ratio is not None and (nested.ratio * nested.a.unit / nested.b.unit >= 1).any():
        text = "`ratio` gives the subset as many events as the whole, or more. Check the order."
        raise InputError(Text(text))
    split = subset_and_rest(nested)
    outcome = run_pair(method, split, toys)
    # From subset / rest to subset / whole, each in its own units.
    odds = outcome.scale * split.a.unit / split.b.unit
    outcome = replace(outcome, scale=odds / (1 + odds) * nested.b.unit / nested.a.unit)
    return swapped_back(outcome, swap).withdrawing(
        SAME_EVENTS.at(split.b.is_empty & ~pair.a.is_empty)
    )


def _with_products(
    method: Method[Pair], pair: Pair, toys: ToyOptions | None, products: Floats
) -> Outcome:
    """Test the difference of the histograms, whose variance the products give."""
    if toys or method.name not in METHODS:
        fault = "Toys take" if toys else f"'{method.name}' takes"
        text = f"{fault} the histograms as independent. With `shared`, use `method='auto'` alone."
        raise InputError(Text(text))
    unusable = is_exact(pair.a) | is_exact(pair.b) | pair.a.is_empty | pair.b.is_empty
    difference = difference_of(pair, products)
    outcome = run_test(METHODS[method.name], difference.sample)
    outcome = replace(outcome, scale=difference.ratio_at(outcome.scale))
    return outcome.withdrawing(NO_ERRORS.at(unusable))


def _products(shared: Any, pair: Pair, a: Binned) -> Floats:
    """Σ w_a w_b in each bin, in the units of the pair."""
    given = np.broadcast_to(sample_on(shared, a, name="shared").yields, a.sumw.shape)
    if a.mask is not None:
        given = np.where(a.mask, 0.0, given)
    products = given.reshape(pair.a.sumw.shape) / pair.a.unit[:, None] / pair.b.unit[:, None]
    text = (
        "`shared` exceeds the product of the two errors in {place}, which no events can give. "
        "Fill it with w_a * w_b, for the events that are in the same bin of both histograms."
    )
    _refuse(~(products**2 <= pair.a.sumw2 * pair.b.sumw2 * (1 + SLACK)), text, a)
    return np.asarray(products)


def _refuse(bins: Bools, text: str, a: Binned) -> None:
    if bins.any():
        raise InputError(Text(text, place=locate(bins.reshape(a.sumw.shape), a.axes)))
