"""Write format-2.pickle. It was run once, at the release of format 2: never write the file again.

It holds one of every public object that can be pickled, and what each printed then.
"""

import pickle
import tempfile
from pathlib import Path

import hist
import numpy as np

import histgof
from histgof import Prediction, compare, fit, gof, studies

CARD = """\
imax 2
jmax 1
kmax *
bin a b
observation 31 12
bin a a b b
process sig bkg sig bkg
process 0 1 0 1
rate 3 25 2 11
lumi lnN 1.1 1.1 1.1 1.1
k rateParam a bkg 1 [0,5]
twice rateParam b bkg sqrt(@0)*1.0 k
"""
YODA = """\
BEGIN YODA_HISTO1D_V2 /h
Path: /h
Type: Histo1D
---
# xlow xhigh sumw sumw2 sumwx sumwx2 numEntries
0 1 40 40 20 10 40
1 2 50 50 75 112 50
2 3 60 60 150 375 60
END YODA_HISTO1D_V2
"""


def histogram(name, counts, weight=1.0):
    h = hist.Hist(hist.axis.Regular(len(counts), 0, 60, name="mass"), storage="weight", name=name)
    h[...] = np.outer(counts, [weight, weight**2])
    return h


def objects(folder):
    data = histogram("data", [200, 210, 290, 195, 205, 190])
    flat, falling = histogram("flat", [1500] * 6, 0.1), histogram("falling", range(75, 20, -10))
    shifted = histogram("down", range(70, 15, -10)), histogram("up", range(80, 25, -10))
    systematics = {"lumi": 1.025, "scale": {"falling": shifted}}
    prediction = Prediction({"flat": flat, "falling": falling}, systematics, ["falling"])
    regions = hist.Hist.new.StrCat(["SR", "CR"], name="region").Variable([0, 1, 3, 7]).Double()
    regions[...] = [[120, 180, 400], [0, 0, 0]]
    (folder / "card.txt").write_text(CARD)
    (folder / "h.yoda").write_text(YODA)
    model = histgof.read_model(folder / "card.txt")
    experiment = studies.Experiment.from_densities("uniform", lambda x: x, [0, 1, 2, 3])
    return {
        "data": data,
        "binned": histgof.to_binned(flat, mask=np.arange(6) == 2),
        "result": gof(data, "uniform"),
        "results": histgof.gof_all(data, "uniform"),
        "batch": gof(regions, "uniform", over="region"),
        "comparison": compare(data, [flat, falling]),
        "fit": fit(histogram("peak", [90, 300, 520, 480, 280, 110]), "gauss"),
        "prediction": prediction,
        "model_result": gof(data, prediction, method="saturated"),
        "model": type(model)(model.data, model.prediction),  # without this machine's paths
        "model_of_card": gof(model.data, model.prediction, method="saturated", fixed={"r": 0}),
        "from_file": histgof.open_file(folder / "h.yoda")["h"],
        "stored": histgof.read_results("tests/data/format-2.root"),
        "files": without_paths(
            histgof.compare_files("fixtures/new.root", "fixtures/reference.root")
        ),
        "experiment": experiment,
        "study": studies.size_and_power(experiment, 100, methods="corr", runs=50, rng=0),
    }


def without_paths(comparison):
    vars(comparison)["_inputs"] = ()
    return comparison


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        kept = objects(Path(scratch))
    kept["printed"] = {name: repr(kept[name]) for name in ("result", "model_result", "files")}
    Path(__file__).with_name("format-2.pickle").write_bytes(pickle.dumps(kept, protocol=5))
