"""A fit in a range is the fit of that slice of the histogram."""

import hist
import numpy as np
import pytest

from histgof import fit


def spectrum(seed, weighted):
    rng = np.random.default_rng(seed)
    x = rng.exponential(30, 1500)
    weights = rng.gamma(3, 1 / 3, x.size) if weighted else None
    return hist.Hist.new.Regular(50, 0, 100).Weight().fill(x, weight=weights)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "options",
    [{"range": (14, 86)}, {"mask": np.abs(np.arange(50) - 24.5) > 18}],
    ids=["range", "mask"],
)
def test_it_equals_the_fit_of_the_slice(seed, weighted, options):
    h = spectrum(seed, weighted)
    whole, sliced = fit(h, "exponential", **options), fit(h[7:43], "exponential")
    assert whole.values == pytest.approx(sliced.values, rel=1e-6)
    assert (whole.pvalue, whole.status) == (pytest.approx(sliced.pvalue, rel=1e-6), sliced.status)
    assert np.ravel(whole.window.edges) == pytest.approx(np.ravel(sliced.window.edges))
    assert whole.residuals[7:43] == pytest.approx(sliced.residuals, abs=1e-6)


def test_so_does_one_in_two_dimensions():
    rng = np.random.default_rng(1)
    h = (
        hist.Hist.new.Regular(12, 0, 3)
        .Regular(12, 0, 3)
        .Double()
        .fill(*rng.exponential(1, (2, 900)))
    )

    def falling(x, slope):
        return np.exp(-slope * (x[0] + x[1]))

    whole = fit(h, falling, [1], range=[(0.25, 2.5), (0.75, 3)])
    assert whole.pvalue == pytest.approx(fit(h[1:10, 3:], falling, [1]).pvalue, rel=1e-6)
