"""Write format-2.root. This was run once: later versions must read that file, not rewrite it."""

from pathlib import Path

import hist
import numpy as np

from histgof import Prediction, attach, compare, fit, gof, write_results


def histogram(name, counts, weight=1.0):
    h = hist.Hist(hist.axis.Regular(len(counts), 0, 60, name="mass"), storage="weight", name=name)
    h[...] = np.outer(counts, [weight, weight**2])
    return h


def histograms():
    """Histograms whose results have, between them, every key of the stored format."""
    data = histogram("data", [200, 210, 290, 195, 205, 190])
    flat, falling = histogram("flat", [1500] * 6, 0.1), histogram("falling", range(75, 20, -10))
    attach(data, gof(data, "uniform"))
    blinded = np.arange(6) == 2
    attach(data, gof(data, np.ones(6), method="pearson", mask=blinded, label="sidebands"))
    attach(data, compare(data, [flat, falling], toys=99, rng=1))
    prediction = Prediction({"flat": flat, "falling": falling}, {"lumi": 1.025}, ["falling"])
    attach(data, gof(data, prediction, method="saturated", toys=20, rng=1))

    peak = histogram("peak", [90, 300, 520, 480, 280, 110])
    attach(peak, fit(peak, "gauss", fixed={"mu": 30}))

    regions = hist.Hist.new.StrCat(["SR", "μ"], name="region").Variable([0, 1, 3, 7]).Double()
    regions[...] = [[120, 180, 400], [0, 0, 0]]
    attach(regions, gof(regions, "uniform", over="region"))
    return {"data": data, "fits/peak": peak, "regions": regions, "untested": flat}


if __name__ == "__main__":
    write_results(Path(__file__).with_name("format-2.root"), histograms())
