"""Studies as matplotlib figures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np

from histgof.display.figure import STYLE, ShownOnce
from histgof.intervals import poisson_density

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = dict[str, Any]
Rows = Sequence[Row]

_PANEL = (3.3, 2.4)
_MARKERS = "osD^v<>"
_REFERENCE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 0}


def draw(kind: str, title: str, rows: Rows) -> Figure:
    """The figure of `Study.plot`."""
    figure = plt.figure(layout="constrained", FigureClass=ShownOnce)
    with mpl.rc_context(STYLE | {"axes.titlesize": 10}):
        _KINDS[kind](figure, rows)
        figure.suptitle(title, fontsize=11)
        entries = {
            label: handle
            for panel in figure.axes
            for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        columns = int(figure.get_figwidth() / 2.1)
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )
    return figure


def _rejections(figure: Figure, rows: Rows) -> None:
    rates = [rate for rate in ("size", "power") if rate in rows[0]]
    alphas = _values_of(rows, "alpha")
    panels = _panels(figure, len(alphas), len(rates), "events")
    for panel, (alpha, rate) in zip(panels, product(alphas, rates), strict=True):
        _rates(panel, _select(rows, alpha=alpha), rate, by="method")
        panel.axhline(100 * alpha, **_REFERENCE)
        panel.set_title(f"nominal size {100 * alpha:g}%")


def _tables(figure: Figure, rows: Rows) -> None:
    blocks = list(dict.fromkeys((row["table"], row["source"]) for row in rows))
    weighted = [(table, source) for table, source in blocks if source != "unweighted"]
    methods = _values_of(rows, "method")
    panels = _panels(figure, len(weighted), 2, "events", width=1.3)
    for panel, (block, rate) in zip(panels, product(weighted, ("size", "power")), strict=True):
        table, source = block
        own = [r for r in _select(rows, table=table) if r["source"] in (source, "unweighted")]
        for method in _values_of(own, "method"):
            line, colour = _select(own, method=method), f"C{methods.index(method)}"
            events = _column(line, "events")
            panel.plot(events, 100 * _column(line, rate), color=colour, label=method)
            printed = 100 * _column(line, f"printed_{rate}")
            panel.plot(events, printed, "o", color=colour, fillstyle="none", markersize=5)
        panel.set(title=f"Table {table}, source {source}", ylabel=f"{rate} (%)")
    panels[-1].plot([], [], "ko", fillstyle="none", markersize=5, label="as printed")


def _by_source(rate: str, figure: Figure, rows: Rows) -> None:
    """The figures of the 2008 paper: a panel for each method and source."""
    methods, sources = _values_of(rows, "method"), _values_of(rows, "source")
    panels = _panels(figure, len(methods), len(sources), "events")
    for panel, (method, source) in zip(panels, product(methods, sources), strict=True):
        for alpha in _values_of(rows, "alpha"):
            own = _select(rows, method=method, source=source, alpha=alpha)
            style = "-" if alpha == rows[0]["alpha"] else "--"
            _rates(panel, own, rate, by="bins", style=style, unit=f" bins, {alpha:.0%}")
            panel.axhline(100 * alpha, linestyle=style, **_REFERENCE)
        panel.set_title(f"{method}, {source}")
        if rate == "size":
            panel.set(yscale="log", ylim=(0.4, 100))
            panel.set_yticks([1, 5, 20, 100], ["1", "5", "20", "100"])
        else:
            panel.set(ylim=(0, 103), ylabel="power (%)")


def _densities(figure: Figure, rows: Rows) -> None:
    figure.set_size_inches(6.8, 3.6)
    panel, z = figure.subplots(), np.linspace(0, 10, 400)
    for row in rows:
        (line,) = panel.plot(z, poisson_density(z, row["k"]), label=f"k = {row['k']}")
        gaussian = np.exp(-((z - row["peak"]) ** 2) / 2) / np.sqrt(2 * np.pi)
        panel.plot(z, gaussian, ":", color=line.get_color())
    panel.plot([], [], "k:", label="unit Gaussian")
    panel.set(xlabel="z", ylabel="density", xlim=(0, 10), ylim=(0, None))


def _fits(figure: Figure, rows: Rows) -> None:
    shapes, parameters = _values_of(rows, "shape"), _prefixes(rows, "_bias")
    panels = _panels(figure, 2 * len(parameters), len(shapes), "entries")
    cells = product(parameters, ("bias", "rms"), shapes)
    for panel, (parameter, kind, shape) in zip(panels, cells, strict=True):
        column = f"{parameter}_{kind}"
        for index, cost in enumerate(_values_of(rows, "cost")):
            _line(
                panel, _select(rows, shape=shape, cost=cost), "entries", column, index, label=cost
            )
        panel.set(title=shape, ylabel=f"{kind} of {parameter}")
        if kind == "rms":
            panel.set_yscale("log")
            continue
        panel.axhline(0, **_REFERENCE)
        if parameter == "sigma":
            panel.set_yscale("symlog", linthresh=0.01)


def _calibration(figure: Figure, rows: Rows) -> None:
    scenarios = _values_of(rows, "scenario")
    figure.set_size_inches(10, 1.6 + 0.22 * len(scenarios))
    levels = _prefixes(rows, "_size")  # such as "5%"
    panels = figure.subplots(1, len(levels), sharey=True)
    for panel, name in zip(panels, levels, strict=True):
        level = float(name.removesuffix("%")) / 100
        for method, marker in zip(_values_of(rows, "method"), _MARKERS, strict=False):
            sizes = 100 * _column(_select(rows, method=method), f"{name}_size")
            panel.plot(sizes, scenarios, marker, markersize=4, label=method)
        panel.axvline(100 * level, **_REFERENCE)
        panel.set_xscale("symlog", linthresh=100 * level)
        ticks = [0, 100 * level, 20, 100]
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.set(xlabel=f"size (%) at a nominal {name}", ylim=(len(scenarios), -1))
        panel.set_xlim(-10 * level, 130)
        panel.grid(axis="y", color="0.92")


def _panels(figure: Figure, down: int, across: int, xlabel: str, width: float = 1) -> list[Axes]:
    figure.set_size_inches(max(across * _PANEL[0] * width, 6.8), down * _PANEL[1] + 1.3)
    grid = figure.subplots(down, across, sharex=True, squeeze=False, subplot_kw={"xscale": "log"})
    for panel in grid[-1]:
        panel.set_xlabel(xlabel)
    return list(grid.flat)


def _rates(
    panel: Axes, rows: Rows, rate: str, *, by: str, style: str = "-", unit: str = ""
) -> None:
    """A rate against the number of events, with a line for each value of the column `by`."""
    for index, group in enumerate(_values_of(rows, by)):
        own = _select(rows, **{by: group})
        _line(panel, own, "events", rate, index, scale=100, label=f"{group}{unit}", linestyle=style)
    panel.set_ylabel(f"{rate} (%)")


def _line(
    panel: Axes, rows: Rows, x: str, y: str, index: int, *, scale: int = 1, **look: Any
) -> None:
    rows = sorted(rows, key=lambda row: row[x])
    values, errors = scale * _column(rows, y), scale * _column(rows, f"{y}_error")
    look |= {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)], "markersize": 3.5}
    panel.errorbar(_column(rows, x), values, errors, linewidth=1.2, **look)


def _select(rows: Rows, **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def _values_of(rows: Rows, column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def _prefixes(rows: Rows, suffix: str) -> list[str]:
    return [name.removesuffix(suffix) for name in rows[0] if name.endswith(suffix)]


def _column(rows: Rows, name: str) -> Any:
    return np.array([row[name] for row in rows])


_KINDS: dict[str, Callable[[Figure, Rows], None]] = {
    "rejections": _rejections,
    "tables": _tables,
    "sizes": lambda figure, rows: _by_source("size", figure, rows),
    "powers": lambda figure, rows: _by_source("nominal_power", figure, rows),
    "densities": _densities,
    "fits": _fits,
    "calibration": _calibration,
}
