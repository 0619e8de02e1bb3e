"""A batch of `compare(method="root")`, from plain arrays, against TH1::Chi2TestX."""

from functools import partial
from itertools import product

from benchmarks.speed.harness import Row
from benchmarks.speed.root import check_agreement
from benchmarks.speed.samples import FILLINGS, ROOT_HISTOGRAMS, batches, draw, spectrum
from histgof import Binned, compare

# ROOT is told the form of the test, which histgof has to find from the contents.
_LOOP = """
std::vector<TH1D*> first, second;
const char* form;

void prepare(const double* data, const double* sizes) {
    const long rows = sizes[0], bins = sizes[1], weighted = sizes[2];
    first = histograms(data, rows, bins, weighted == 2);
    second = histograms(data + 2 * rows * bins, rows, bins, weighted >= 1);
    form = weighted == 0 ? "UU" : weighted == 1 ? "UW" : "WW";
}

void loop(double* answers) {
    int ndf, good;
    for (size_t row = 0; row < first.size(); ++row)
        first[row]->Chi2TestX(second[row], answers[row], ndf, good, form);
}
"""


def rows(setup):
    for (count, bins), form, filling in product(batches(setup), ("UU", "UW", "WW"), FILLINGS):
        work = f"`root` {form}, {count:,} × {bins} bins, {filling}"
        events = spectrum(bins, filling)
        sides = [draw(events, count, kind, seed) for seed, kind in enumerate(form)]
        if form == "UW":
            # ROOT gives up on a pair that has counts where the weighted side has nothing.
            sides[0][:, sides[1][0] == 0] = 0
        theirs = setup.root and _in_root(setup.root, sides, form, work) / count
        for threads, ours in setup.best_by_threads(partial(_pvalues, sides, form)):
            yield Row(f"{work}, {threads}", ours / count, "TH1::Chi2TestX", theirs, None)


def _compared(sides, form):
    a, b = (
        Binned(sumw, sumw2 if kind == "W" else None)
        for (sumw, sumw2), kind in zip(sides, form, strict=True)
    )
    return compare(a, b, method="root")


def _pvalues(sides, form):
    return _compared(sides, form).pvalue


def _in_root(root, sides, form, work):
    _, count, bins = sides[0].shape
    sizes = count, bins, form.count("W")
    seconds, chi2 = root.time(ROOT_HISTOGRAMS + _LOOP, sides, sizes, count)
    check_agreement(_compared(sides, form).statistic, chi2, work)
    return seconds
