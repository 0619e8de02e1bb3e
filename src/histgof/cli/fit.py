"""`histgof fit`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from histgof.cli.options import F, auto_option, scan_options
from histgof.cli.scan import run_scan
from histgof.fitting.region import FILLED
from histgof.fitting.shapes import SHAPES
from histgof.fitting.target import HISTOGRAM_COSTS


def _ends(text: str) -> tuple[float | None, ...]:
    low, high = text.split(":")
    return tuple(float(end) if end else None for end in (low, high))


def _range(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    try:
        return text if text in (None, FILLED) else _ends(str(text))
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither LOW:HIGH nor '{FILLED}'.") from None


def _by_name(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    read = _ends if option.name == "limits" else float
    try:
        return {name: read(value) for name, value in (text.split("=") for text in texts)}
    except ValueError:
        raise click.BadParameter(f"Write each as {option.metavar}.") from None


def _named(*flags: str, metavar: str, help: str) -> Callable[[F], F]:
    return click.option(*flags, metavar=metavar, multiple=True, callback=_by_name, help=help)


@click.command()
@click.argument("source", metavar="FILE:NAME")
@click.option("--model", required=True, type=click.Choice(list(SHAPES)), help="The curve.")
@auto_option("--cost", "C", HISTOGRAM_COSTS, default="auto")
@click.option(
    "--range",
    metavar="LOW:HIGH",
    callback=_range,
    help=f"Fit the bins centred in this range; '{FILLED}' is first to last filled bin.",
)
@_named("--start", metavar="NAME=VALUE", help="A starting value for mu, sigma or total.")
@_named("--fix", "fixed", metavar="NAME=VALUE", help="Hold a parameter.")
@_named("--limit", "limits", metavar="NAME=LOW:HIGH", help="Bound a parameter.")
@click.option(
    "--integrate/--no-integrate",
    default=True,
    help="Integrate the curve over each bin (the default), or take it at the centre.",
)
@scan_options
def fit(source: str, **options: Any) -> None:
    """Fit a curve to a histogram in a ROOT file, and test how well it fits.

    NAME may be a directory or a quoted pattern too. The curves are as Almeida, Barbi and do Vale
    print them, with parameters mu and sigma.

    Exit status: 0 compatible, 1 rejected at --alpha after Holm's correction, 2 could not run or
    no fit could be tested.
    """
    from histgof.fitting import procedure  # loads iminuit, which the other commands do not need

    run_scan(source, procedure.fit, options, expected=options["model"], fitted=True)
