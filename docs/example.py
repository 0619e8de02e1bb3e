"""Draw the pictures of the README and of the guide to plots: python docs/example.py."""

import re
from pathlib import Path

import hist
import numpy as np

import histgof
from histgof.display.figure import COLOURS, RED, new_figure

RUNS = 4000
ALPHA = 0.05
rng = np.random.default_rng(0)


def search_for_a_bump():
    """Data with a small resonance, against three weighted samples that lack it."""
    axis = hist.axis.Regular(24, 200, 800, label="$m_{jj}$ [GeV]")
    backgrounds = {"Diboson": (500, 210), "t#bar{t}": (3000, 140), "W+jets": (9000, 80)}
    data, samples = hist.Hist(axis), {}
    for name, (events, slope) in backgrounds.items():
        data.fill(200 + rng.exponential(slope, rng.poisson(events)))
        simulated = 8 * events
        weights = rng.lognormal(-0.5, 1, simulated) * events / simulated  # their sum is `events`
        samples[name] = hist.Hist(axis, storage=hist.storage.Weight())
        samples[name].fill(200 + rng.exponential(slope, simulated), weight=weights)
    data.fill(rng.normal(575, 14, 110))
    return histgof.compare(data, samples, ratio=1)


def false_alarms(events_per_bin, bins=20):
    """How often the usual χ² and the default reject a true hypothesis, with log-normal weights."""
    counts = rng.poisson(events_per_bin, RUNS * bins)
    cells = np.repeat(np.arange(counts.size), counts)
    weights = rng.lognormal(0, 1, cells.size)
    sums = [np.bincount(cells, w, counts.size).reshape(RUNS, bins) for w in (weights, weights**2)]
    result = histgof.gof(histgof.Binned(*sums), np.ones(bins))
    return np.mean(result.heuristic.pvalue < ALPHA), np.mean(result.pvalue < ALPHA)


def draw_false_alarms(panel):
    """The two rates against the size of the sample."""
    events = [5, 10, 20, 50, 100, 200]
    usual, default = 100 * np.transpose([false_alarms(n) for n in events])
    panel.plot(events, usual, "s-", color=RED, label="Usual χ² (ROOT, PAW)")
    panel.plot(events, default, "o-", color=COLOURS[0], linewidth=2.5, label="histgof")
    panel.axhline(100 * ALPHA, color="0.3", linestyle=":", label="Nominal level, 5%")
    panel.set(xscale="log", ylim=(0, 100))
    panel.set_xlabel("Events per bin (20 bins, log-normal weights)")
    panel.set_ylabel("True hypotheses rejected [%]")
    panel.set_xticks(events, map(str, events))
    panel.legend(frameon=False, borderaxespad=1)


def draw_guide():
    """The picture that the guide's first example makes."""
    page = Path(__file__).parent / "guides" / "plots.md"
    example = re.search(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)[1]
    destination = f"{str(page.with_suffix('.png'))!r}, dpi=55"
    exec(example.replace('"mass.pdf"', destination), {})  # noqa: S102


if __name__ == "__main__":
    draw_guide()
    with new_figure(1.75, 0.85) as figure:
        left, right = figure.subfigures(1, 2, width_ratios=(5, 6))
        draw_false_alarms(left.subplots())
        left.suptitle("False alarms on weighted histograms")
        axes = right.subplots(2, sharex=True, height_ratios=(3, 1))
        right.suptitle("A real discrepancy, found and located")
        search_for_a_bump().plot(ax=axes, log=True, panel="ratio")
        figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
