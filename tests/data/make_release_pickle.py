"""Write release-0.1.0.pickle. It was run once, with histgof 0.1.0: never write the file again."""

import pickle
from pathlib import Path

import hist

from histgof import Binned, attach, compare, fit, gof, gof_all

h = hist.Hist.new.Regular(5, -2.5, 2.5, name="x").Double()
h[...] = [170, 240, 380, 260, 150]
attach(h, result := gof(h, [2, 3, 4, 3, 2], method="pearson"))
attach(h, fitted := fit(h, "gauss"))
objects = {
    "hist": h,
    "result": result,
    "results": gof_all(h, [2, 3, 4, 3, 2]),
    "comparison": compare([30, 50, 20], [60, 90, 50]),
    "fit": fitted,
    "binned": Binned([10.0, 20.0], [5.0, 12.0], 70),
}
Path(__file__).with_name("release-0.1.0.pickle").write_bytes(pickle.dumps(objects, protocol=5))
