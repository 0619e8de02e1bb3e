"""The contents that are tested, as arrays and as ROOT histograms."""

import numpy as np

_WEIGHTS = {"U": (1.0,), "W": (0.37, 0.91, 2.3)}
# The events in the first bin and in the last.
FILLINGS = {"well filled": (400, 100), "some bins empty": (400, 0.3)}

# C++ that turns what `draw` returns into histograms.
ROOT_HISTOGRAMS = """
#include <TH1D.h>
#include <vector>

std::vector<TH1D*> histograms(const double* sums, long rows, int bins, bool weighted) {
    std::vector<TH1D*> made;
    for (long row = 0; row < rows; ++row) {
        auto h = new TH1D("", "", bins, 0, bins);
        if (weighted) h->Sumw2();
        for (int bin = 0; bin < bins; ++bin) {
            h->SetBinContent(bin + 1, sums[row * bins + bin]);
            if (weighted) h->GetSumw2()->SetAt(sums[(rows + row) * bins + bin], bin + 1);
        }
        h->ResetStats();
        made.push_back(h);
    }
    return made;
}
"""


def batches(setup):
    """The rows and bins of the batches that race ROOT."""
    return (setup.size(100_000, 30), 20), (setup.size(2000, 3), 1000)


def spectrum(bins, filling="well filled"):
    """The events expected in each bin of a falling spectrum."""
    return np.geomspace(*FILLINGS[filling], bins)


def draw(events, rows, kind="W", seed=1):
    """Σw and Σw² of `rows` histograms, of counts ("U") or of weighted events ("W")."""
    rng = np.random.default_rng(seed)
    sums = np.zeros((2, rows, len(events)))
    for weight in _WEIGHTS[kind]:
        counts = rng.poisson(events / len(_WEIGHTS[kind]), sums.shape[1:])
        sums[0] += weight * counts
        sums[1] += weight**2 * counts
    return sums
