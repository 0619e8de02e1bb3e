"""The options that several commands have."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from histgof.errors import InputError
from histgof.formats.files import local_path

F = TypeVar("F", bound=Callable[..., Any])


def _finite(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    """Refuse NaN and infinity, which click takes for numbers."""
    if value is not None and not math.isfinite(value):
        raise click.BadParameter(f"{value} is not a finite number.")
    return value


def _local(_: click.Context, __: click.Parameter, text: str | None) -> Path | None:
    try:
        return None if text is None else local_path(text)
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def path_option(flag: str, metavar: str, help: str) -> Callable[[F], F]:
    """An option that names a local file."""
    return click.option(flag, metavar=metavar, callback=_local, help=help)


def auto_option(flag: str, metavar: str, names: Iterable[str], **more: Any) -> Callable[[F], F]:
    """An option that is "auto" or one of `names`."""
    names = list(names)
    listed = f"auto (the default), {', '.join(names)}."
    choice = click.Choice(["auto", *names])
    return click.option(flag, metavar=metavar, type=choice, help=listed, **more)


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON in place of the table."
)
jobs_option = click.option(
    "--jobs", metavar="N", type=click.IntRange(1), default=1, help="Use N processes."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Let --plot and --output replace a file."
)

_OF_A_SCAN = (
    click.option(
        "--total",
        metavar="T",
        type=click.FloatRange(0, min_open=True),
        callback=_finite,
        help="The expected sum of weights in the tested bins: test the rate as well as the shape.",
    ),
    click.option("--flow", is_flag=True, help="Use underflow and overflow too."),
    click.option(
        "--toys",
        metavar="N",
        type=click.IntRange(1),
        help="Take the p-value from N simulated histograms.",
    ),
    click.option("--seed", "rng", metavar="S", type=click.IntRange(0), help="Seed of the toys."),
    click.option(
        "--alpha",
        metavar="A",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        default=0.05,
        show_default=True,
        callback=_finite,
        help="The level at which to reject, over all histograms together.",
    ),
    json_option,
    path_option("--plot", "F", "Draw to a .png, .svg or .pdf file. Several histograms need .pdf."),
    path_option(
        "--output", "NEW.root", "Write the tested histograms and their results to a new ROOT file."
    ),
    overwrite_option,
)


def scan_options(command: F) -> F:
    """What `gof` and `fit` both take."""
    for option in reversed(_OF_A_SCAN):
        command = option(command)
    return command


def check_seed(options: dict[str, Any]) -> None:
    """Refuse a seed that nothing would use."""
    if options["rng"] is not None and not options["toys"]:
        raise click.UsageError("--seed is used only by toys. Give --toys too, or leave it out.")
