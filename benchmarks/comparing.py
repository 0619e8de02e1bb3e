"""How often `compare` rejects two samples of one distribution.

Prints the tables of docs/comparing.md.
"""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from histgof import Binned, compare
from histgof.studies.scenarios import SCENARIOS, Scenario, unit

LEVELS = (0.05, 0.01, 1e-3, 5e-5)
BATCH_CELLS = 200_000
PARTNERS = {
    "alike": lambda s: s,
    "counts": lambda s: replace(s, weights=unit, sampled=None),
    "5 times larger": lambda s: replace(s, events=5 * s.events),
}


def pvalues(a: Scenario, b: Scenario, method: str, pairs: int, rng, *, rate: bool) -> np.ndarray:
    found = []
    step = max(BATCH_CELLS // a.p.size, 1)
    for start in range(0, pairs, step):
        sums = [s.draw(min(step, pairs - start), rng) for s in (a, b)]
        rows = min(len(sumw) for sumw, _ in sums)
        first, second = (Binned(w[:rows], v[:rows], axes=a.axes) for w, v in sums)
        ratio = a.events / b.events if rate else None
        found.append(compare(first, second, method=method, ratio=ratio).pvalue)
    return np.concatenate(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--partner", choices=PARTNERS, nargs="+", default=list(PARTNERS))
    parser.add_argument("--pairs", type=int, default=2000)
    parser.add_argument("--most-events", type=int, default=3000, help="skip larger scenarios")
    parser.add_argument("--most-bins", type=int, default=200)
    parser.add_argument("--rate", action="store_true", help="give ratio")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    print("| scenario |", " | ".join(args.partner), "|")
    results = {partner: [] for partner in args.partner}
    for s in SCENARIOS:
        too_large = s.events > args.most_events or s.p.size > args.most_bins
        if too_large or (args.method in ("ks", "ad") and not (s.ordered and len(s.shape) == 1)):
            continue
        cells = []
        for partner, rows in results.items():
            p = pvalues(s, PARTNERS[partner](s), args.method, args.pairs, rng, rate=args.rate)
            rows.append([np.mean(p <= level) for level in LEVELS])
            cells.append(" / ".join(f"{100 * size:.2f}" for size in rows[-1][:3]))
        print(f"| {s.name} |", " | ".join(cells), "|", flush=True)
    for partner, rows in results.items():
        sizes = np.array(rows)
        liberal = (sizes[:, 0] > 0.065) | (sizes[:, 1] > 0.018)
        means = ", ".join(f"{x:.2g} at {at:g}" for x, at in zip(sizes.mean(0), LEVELS, strict=True))
        print(
            f"{partner}: too often in {liberal.sum()} of {len(rows)}, under 3.5% in "
            f"{(sizes[:, 0] < 0.035).sum()}; mean {means}; worst {sizes[:, -1].max():.2g}"
        )


if __name__ == "__main__":
    main()
