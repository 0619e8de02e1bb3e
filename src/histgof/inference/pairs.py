"""Test pairs of histograms that are taken as independent."""

from __future__ import annotations

import numpy as np

from histgof._util.threads import in_threads
from histgof.stats.core.outcome import Outcome
from histgof.stats.methods import Method
from histgof.stats.run.batches import blocks_of
from histgof.stats.run.two_sample import comes_second, run_pair_test, swapped_back
from histgof.stats.toys.ranking import Toys
from histgof.stats.toys.two_sample import pair_with_toys
from histgof.stats.two_sample.pair import Pair
from histgof.stats.two_sample.shared import TOO_ALIKE, too_alike


def run_pair(method: Method[Pair], pair: Pair, toys: Toys | None = None) -> Outcome:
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
