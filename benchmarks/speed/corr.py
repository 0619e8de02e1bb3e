"""A batch of `gof(method="corr")`, from plain arrays, against TH1::Chisquare."""

from functools import partial

import numpy as np

from benchmarks.speed.harness import Row
from benchmarks.speed.root import check_agreement
from benchmarks.speed.samples import FILLINGS, ROOT_HISTOGRAMS, batches, draw, spectrum
from histgof import Binned, gof

_TIMES_FASTER = 2

# ROOT is spared what it can be: its function is a compiled look-up, the totals are summed
# beforehand, and it works out no p-value.
_LOOP = """
#include <TF1.h>

std::vector<TH1D*> tested;
std::vector<double> shares, totals;
TF1* expected;

void prepare(const double* data, const double* sizes) {
    const long rows = sizes[0], bins = sizes[1];
    tested = histograms(data, rows, bins, true);
    for (auto h : tested) totals.push_back(h->Integral());
    shares.assign(data + 2 * rows * bins, data + (2 * rows + 1) * bins);
    const double* share = shares.data();
    auto look_up = [share](double* x, double* total) { return *total * share[int(*x)]; };
    expected = new TF1("expected", look_up, 0, bins, 1);
}

void loop(double* answers) {
    for (size_t row = 0; row < tested.size(); ++row) {
        expected->SetParameter(0, totals[row]);
        answers[row] = tested[row]->Chisquare(expected);
    }
}
"""


def rows(setup):
    for count, bins in batches(setup):
        for filling in FILLINGS:
            work = f"`corr`, {count:,} × {bins} bins, {filling}"
            events = spectrum(bins, filling)
            sums, p0 = draw(events, count), events / events.sum()
            theirs = setup.root and _in_root(setup.root, sums, p0, work) / count
            for threads, ours in setup.best_by_threads(partial(_pvalues, sums, p0)):
                target = 1 / _TIMES_FASTER
                yield Row(f"{work}, {threads}", ours / count, "TH1::Chisquare", theirs, target)


def _pvalues(sums, p0):
    result = gof(Binned(*sums), p0, method="corr")
    return result.pvalue, result.status


def _in_root(root, sums, p0, work):
    _, count, bins = sums.shape
    seconds, chi2 = root.time(ROOT_HISTOGRAMS + _LOOP, np.append(sums, p0), (count, bins), count)
    check_agreement(gof(Binned(*sums), p0, method="heuristic").statistic, chi2, work)
    return seconds
