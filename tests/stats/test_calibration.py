import numpy as np
import pytest
from scipy import stats

import histgof

TOYS = 3000
P = np.exp(-np.arange(25) / 10)
P /= P.sum()
LAWS = {
    "sparse counts": (30, lambda rng, size: np.ones(size)),
    "exponential": (500, lambda rng, size: rng.exponential(1, size)),
    "lognormal": (500, lambda rng, size: rng.lognormal(-0.32, 0.8, size)),
    "negative": (800, lambda rng, size: rng.choice([-1, 1], size, p=[0.2, 0.8]) / 0.6),
}


@pytest.mark.parametrize("rate", [False, True])
@pytest.mark.parametrize("law", LAWS)
def test_the_default_rejects_a_true_hypothesis_at_the_nominal_rate(law, rate):
    events, weights = LAWS[law]
    rng = np.random.default_rng(5)
    counts = rng.poisson(events * P, (TOYS, P.size))
    slot = np.repeat(np.arange(counts.size), counts.ravel())
    w = weights(rng, slot.size)
    sums = (np.bincount(slot, x, counts.size).reshape(counts.shape) for x in (w, w**2))
    pvalue = histgof.gof(histgof.Binned(*sums), P, total=events if rate else None).pvalue

    assert np.sum(pvalue <= 0.05) >= stats.binom.ppf(0.001, TOYS, 0.04)
    assert np.sum(pvalue <= 0.05) <= stats.binom.isf(0.001, TOYS, 0.06)
    assert np.sum(pvalue <= 0.01) <= stats.binom.isf(0.001, TOYS, 0.014)
