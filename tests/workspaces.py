"""Seeded pyhf workspaces with every modifier, for tests and benchmarks."""

import numpy as np


def workspace(seed, *, channels=2, bins=4, samples=3, systematics=4, events=60.0, rough=0.3):
    """A model whose data lie near its nominal yields.

    `rough` is the asymmetry of its variations: near 1, many have both sides in one direction.
    """
    rng = np.random.default_rng(seed)

    def sides(size, shape=()):
        odd, even = rng.normal(0, size, shape), rng.normal(0, rough * size, shape)
        return np.exp(even - odd), np.exp(even + odd)

    spec = {"version": "1.0.0", "channels": [], "observations": []}
    for c in range(channels):
        entries, total = [], np.zeros(bins)
        for s in range(samples):
            nominal = (
                events * rng.uniform(0.1, 1) * np.exp(-rng.uniform(0, 3) * np.linspace(0, 1, bins))
            )
            errors = (nominal * rng.uniform(0.1, 1, bins) / np.sqrt(events + 2)).tolist()
            modifiers = [("lumi", "lumi", None), ("staterror", f"stat_{c}", errors)]
            if s == 0:
                modifiers.append(("normfactor", "mu", None))
            if s == 1:  # with a staterror too in the first channel, and alone in the others
                modifiers[1 + (c == 0) :] = [("shapesys", f"fakes_{c}", errors)]
            if s == 2 and channels > 1 and c < 2:
                modifiers.append(("shapefactor", "transfer", None))
            for k in range(systematics):
                if rng.random() < 0.6:
                    low, high = sides(0.08)
                    modifiers.append(("normsys", f"np{k}", {"lo": float(low), "hi": float(high)}))
                if rng.random() < 0.6:
                    low, high = ((nominal * x).tolist() for x in sides(0.06, bins))
                    modifiers.append(("histosys", f"np{k}", {"lo_data": low, "hi_data": high}))
            entries.append(
                {
                    "name": f"sample{s}",
                    "data": nominal.tolist(),
                    "modifiers": [{"type": t, "name": n, "data": d} for t, n, d in modifiers],
                }
            )
            total += nominal
        counts = rng.poisson(total * rng.normal(1, 0.04, bins)).astype(float)
        spec["channels"].append({"name": f"region{c}", "samples": entries})
        spec["observations"].append({"name": f"region{c}", "data": counts.tolist()})
    lumi = {
        "name": "lumi",
        "auxdata": [1.0],
        "sigmas": [0.02],
        "inits": [1.0],
        "bounds": [[0.8, 1.2]],
    }
    spec["measurements"] = [{"name": "fit", "config": {"poi": "mu", "parameters": [lumi]}}]
    return spec
