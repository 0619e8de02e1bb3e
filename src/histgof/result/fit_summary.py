"""The parameters of a fit, as a table and as short statements."""

from __future__ import annotations

from histgof.display.tables import Block, Column, Heading, Table
from histgof.display.text import format_measurement, state_measurement
from histgof.result.fit_fields import FitFields


def of_parameters(result: FitFields) -> list[Block]:
    """What was fitted, how, whether it worked, and the table of the parameters."""
    values, errors = zip(*_measurements(result).values(), strict=True)
    columns = [
        Column("parameter", list(result.values), numeric=False),
        Column("value" if result.valid else "stopped at", values, numeric=True),
        Column("error", errors, numeric=True),
    ]
    what = "Fit" if result.trials is None else "Efficiency fit"
    outcome = "valid" if result.valid else "FAILED"
    return [Heading(f"{what} of {result.model} by {result.cost}: {outcome}"), Table(columns)]


def statements(result: FitFields) -> list[str]:
    """Each parameter as in "mu = 91.02 ± 0.05"."""
    return [state_measurement(name, *shown) for name, shown in _measurements(result).items()]


def _measurements(result: FitFields) -> dict[str, tuple[str, str]]:
    return {
        name: format_measurement(result.values[name], error, fixed=name in result.fixed)
        for name, error in result.errors.items()
    }
