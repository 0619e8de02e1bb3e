"""The tables of a tested prediction: its channels and its parameters."""

from __future__ import annotations

import math

import numpy as np

from histgof.display.tables import Block, Table
from histgof.display.text import NO_VALUE, format_measurement, format_number, state_measurement
from histgof.result.model_fields import FittedParameter, ModelFields

_MOST_CHANNELS = 20
_MOST_PULLS = 5
_NOTABLE_BIN_PULL = 3
_NUMERIC = ("bins", "observed", "fitted", "share of χ²", "value", "error", "pull")


def of_model(result: ModelFields) -> list[Block]:
    """Where the statistic comes from, and what the fit did to the parameters."""
    return [_channels(result) if len(result.channels) > 1 else "", _parameters(result)]


def statements(result: ModelFields) -> list[str]:
    """The free and the fixed parameters, as in "r = 1.2 ± 0.3"."""
    return [
        state_measurement(name, *_measurement(parameter))
        for name, parameter in result.parameters.items()
        if parameter.kind in ("free", "fixed")
    ]


def most_discrepant(result: ModelFields, most: int) -> list[str]:
    """The channel of the window and those with the largest statistic for their size, in order."""

    def excess(name: str) -> float:
        bins = result.channels[name].data.sumw.size
        sigmas = np.nan_to_num((result.channels[name].statistic - bins) / math.sqrt(2 * bins))
        return math.inf if name == result.window_channel else float(sigmas)

    chosen = set(sorted(result.channels, key=excess, reverse=True)[:most])
    return [name for name in result.channels if name in chosen]


def largest_pulls(result: ModelFields) -> dict[str, FittedParameter]:
    """The systematics by the size of their pulls, and any Monte Carlo error pulled far."""
    pulled = {
        name: x
        for name, x in result.parameters.items()
        if math.isfinite(x.pull)
        and (x.kind == "systematic" or (x.kind == "bin" and abs(x.pull) > _NOTABLE_BIN_PULL))
    }
    return dict(sorted(pulled.items(), key=lambda item: -abs(item[1].pull)))


def _channels(result: ModelFields) -> Table:
    shown = most_discrepant(result, _MOST_CHANNELS)
    rows = [_channel_row(result, name, [name]) for name in shown]
    if others := [name for name in result.channels if name not in shown]:
        rows.append(_channel_row(result, f"({len(others)} others)", others))
    if result.constraint_term:
        rows.append(
            {"channel": "(pulls of systematics)", "share of χ²": f"{result.constraint_term:.2f}"}
        )
    return Table.of_rows(rows, _NUMERIC)


def _channel_row(result: ModelFields, heading: str, names: list[str]) -> dict[str, str]:
    totals = np.zeros(4)
    for channel in map(result.channels.__getitem__, names):
        tested = ~np.isnan(channel.residuals.ravel())
        sums = channel.data.sumw[tested].sum(), channel.expected.ravel()[tested].sum()
        totals += [tested.sum(), *sums, channel.statistic]
    bins, observed, fitted = map(format_number, totals[:3])
    share = f"{totals[3]:.2f}" if np.isfinite(totals[3]) else format_number(totals[3])
    return {
        "channel": heading,
        "bins": bins,
        "observed": observed,
        "fitted": fitted,
        "share of χ²": share,
    }


def _parameters(result: ModelFields) -> Table:
    pulled = largest_pulls(result)
    free = [name for name, x in result.parameters.items() if x.kind in ("free", "fixed")]
    rows = []
    for name in [*free[:_MOST_CHANNELS], *list(pulled)[:_MOST_PULLS]]:
        value, error = _measurement(result.parameters[name])
        pull = f"{pulled[name].pull:+z.2f}" if name in pulled else NO_VALUE
        rows.append({"parameter": name, "value": value, "error": error, "pull": pull})
    if (hidden := len(free) - _MOST_CHANNELS) > 0:
        rows.append({"parameter": f"({hidden} more free or fixed)"})
    if (hidden := len(pulled) - _MOST_PULLS) > 0:
        rows.append({"parameter": f"({hidden} with smaller pulls)"})
    return Table.of_rows(rows, _NUMERIC)


def _measurement(parameter: FittedParameter) -> tuple[str, str]:
    return format_measurement(parameter.value, parameter.error, fixed=parameter.kind == "fixed")
