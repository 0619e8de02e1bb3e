"""Measure the size and power of the project's own tests, and draw the manual's figures of them.

python benchmarks/size_and_power.py size|power [--method M] [--runs N] [--plot FILE]
"""

import argparse
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special

from histgof import Binned, compare, gof
from histgof.studies.scenarios import SCENARIOS, unit

BAND = (3.5, 6.5)
COLOURS = {"auto": "C0", "robust": "C1", "window": "C2", "ad": "C4", "usual χ²": "0.55"}
MODES = ("shape", "shape and rate", "against a like sample", "against counts")


def null_results(scenario, method, runs, rng):
    """The result of each of the `MODES`, for histograms that follow the hypothesis."""
    counts = replace(scenario, weights=unit, sampled=None)
    drawn = [scenario.draw(runs, rng), counts.draw(runs, rng)]
    rows = min(len(sumw) for sumw, _ in drawn)
    h, data = (Binned(w[:rows], v[:rows], axes=scenario.axes) for w, v in drawn)
    other = Binned(np.roll(h.sumw, 1, 0), np.roll(h.sumw2, 1, 0), axes=scenario.axes)
    yield gof(h, scenario.p, method=method)
    yield gof(h, scenario.p, total=scenario.events, method=method)
    yield compare(h, other, method=method)
    yield compare(data, h, method=method)


def size(args, rng):
    """False rejections at 5% in every scenario. Hollow points are mostly doubtful."""
    one_axis = args.method in ("ks", "ad")
    scenarios = [s for s in SCENARIOS if not one_axis or (s.ordered and len(s.shape) == 1)]
    found = np.array(
        [
            [
                [
                    np.mean(x)
                    for x in (
                        r.pvalue <= 0.05,
                        r.pvalue <= 0.01,
                        r.status != "ok",
                        r.heuristic.pvalue <= 0.05,
                    )
                ]
                for r in null_results(s, args.method, args.runs, rng)
            ]
            for s in scenarios
        ]
    )
    names = np.array([s.name for s in scenarios])
    figure, panels = plt.subplots(
        1, len(MODES), sharey=True, figsize=(10.5, 7), layout="constrained"
    )
    for panel, mode, figures in zip(panels, MODES, 100 * found.swapaxes(0, 1), strict=True):
        five, one, doubtful, usual = figures.T
        trusted = doubtful < 50
        panel.axvspan(*BAND, color="0.92")
        panel.plot(usual.clip(1.1), names, "x", color=COLOURS["usual χ²"], label="usual χ²")
        panel.plot(five[trusted].clip(1.1), names[trusted], "o", color="C0", label=args.method)
        panel.plot(
            five[~trusted].clip(1.1),
            names[~trusted],
            "o",
            mfc="w",
            color="C0",
            label="mostly doubtful",
        )
        panel.set(title=mode, xscale="log", xlim=(1, 120), ylim=(len(names), -1))
        panel.set_xticks([1, 2, 5, 10, 30, 100], ["≤1", "2", "5", "10", "30", "100"])
        panel.grid(axis="y", color="0.95")
        five, one, worst = five[trusted], one[trusted], names[trusted][five[trusted].argmax()]
        print(
            f"{mode}: of {trusted.sum()} scenarios, {np.sum(five < BAND[0])} under and "
            f"{np.sum(five > BAND[1])} over the band; median {np.median(five):.1f}%, most "
            f"{five.max():.1f}% ({worst}); "
            f"at 1%: median {np.median(one):.1f}%, most {one.max():.1f}%"
        )
    figure.supxlabel("true hypotheses rejected at a nominal 5% (%)")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


X = np.arange(60)
SPECTRUM = 400 * np.exp(-X / 9)
FAULTS = {  # the logarithm of the factor on the spectrum, up to its strength
    "a slope": X / 60,
    "a wrong curvature": ((X - 17) / 30) ** 2,
    "a bump": np.exp(-(((X - 25) / 2.5) ** 2)),
    "one cold bin": -1.0 * (X == 14),
    "events in the far tail": 1.0 * (X >= 57),
    "odd against even bins": (-1.0) ** X,
}


def with_fault(form, sigma):
    """The spectrum with a fault that a test which knew it, and the truth, would see at `sigma`."""

    def distorted(strength):
        mean = SPECTRUM * np.exp(strength * form)
        return mean * SPECTRUM.sum() / mean.sum()

    def missing(strength):
        return 2 * special.kl_div(distorted(strength), SPECTRUM).sum() - sigma**2

    return distorted(optimize.brentq(missing, 0, 20) if sigma else 0)


def simulation(mean, runs, rng):
    """Ten times the effective events of the data, of which a tenth have a negative weight."""
    weight = 0.8 / 10
    up, down = (rng.poisson(mean * share / 0.8 / weight, (runs, mean.size)) for share in (0.9, 0.1))
    return Binned((up - down) * weight, (up + down) * weight**2)


def power(args, rng):
    """Rejections at 1% of data with a fault, against a simulation of the true spectrum."""
    sigmas, reference = np.arange(9), simulation(SPECTRUM, args.runs, rng)
    figure, panels = plt.subplots(
        2, 3, sharex=True, sharey=True, figsize=(9, 5.5), layout="constrained"
    )
    for panel, (fault, form) in zip(panels.flat, FAULTS.items(), strict=True):
        means = [with_fault(form, sigma) for sigma in sigmas]
        data = [Binned(rng.poisson(mean, (args.runs, X.size)).astype(float)) for mean in means]
        for method in "robust", "ad", "window", "auto":
            found = [
                100 * np.mean(compare(h, reference, method=method).pvalue <= 0.01) for h in data
            ]
            width = 3 if method == "auto" else 1.2
            panel.plot(sigmas, found, color=COLOURS[method], lw=width, label=method)
            print(f"{fault}, {method}: {found[6]:.0f}% at 6σ")
        panel.set(title=fault, ylim=(0, 101))
    figure.supxlabel("significance for a test that knows the fault and the true spectrum (σ)")
    figure.supylabel("rejected at 1% (%)")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


STUDIES = {"size": (size, 2000), "power": (power, 500)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--method", default="auto", help="whose size is measured")
    parser.add_argument("--runs", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", metavar="FILE")
    args = parser.parse_args()
    study, runs = STUDIES[args.study]
    args.runs = args.runs or runs
    figure = study(args, np.random.default_rng(args.seed))
    if args.plot:
        figure.savefig(args.plot, dpi=90)


if __name__ == "__main__":
    main()
