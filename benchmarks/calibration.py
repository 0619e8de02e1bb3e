"""Repeat `histgof study calibration` with weights resampled from a branch of a ROOT tree."""

import argparse

import numpy as np
import uproot

from histgof.studies.calibration import measure
from histgof.studies.scenarios import SCENARIOS, Scenario, resampled, resonance, turn_on
from histgof.studies.study import Study

parser = argparse.ArgumentParser(description=__doc__)
for name in ("file", "tree", "branch"):
    parser.add_argument(name)
parser.add_argument("--rate", action="store_true", help="test the total as well as the shape")
parser.add_argument("--runs", type=int, default=4000)
args = parser.parse_args()

with uproot.open(args.file) as file:
    values = file[args.tree][args.branch].array(library="np").astype(np.float64)
scenarios = [
    Scenario(f"{args.branch}, 20 bins", (20,), 400, resonance, resampled(values)),
    Scenario(f"{args.branch}, 100 bins", (100,), 3000, turn_on, resampled(values)),
]
rows = []
for index, scenario in enumerate(scenarios, len(SCENARIOS)):
    rows += measure(scenario, args.runs, np.random.default_rng([0, index]), rate=args.rate)
print(Study._of(f"Calibration with {args.branch}", rows, None, figure="calibration"))
