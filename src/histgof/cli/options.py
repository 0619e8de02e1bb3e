"""The options that several commands share. Each is declared here, once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from histgof._util.paths import local_path
from histgof.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


def _finite(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    """Refuse NaN and infinity, which click accepts as numbers."""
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
    """An option whose value is "auto" or one of `names`."""
    names = [name for name in names if name != "auto"]
    listed = f"auto (the default), {', '.join(names)}."
    choice = click.Choice(["auto", *names])
    return click.option(flag, metavar=metavar, type=choice, help=listed, **more)


def alpha_option(default: float | None = 0.05) -> Callable[[F], F]:
    """--alpha. A command that also reads it from a file of settings gives no default."""
    return click.option(
        "--alpha",
        metavar="A",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        default=default,
        callback=_finite,
        help="The significance level of the whole run (0.05 by default).",
    )


def seed_option(default: int | None = None) -> Callable[[F], F]:
    """--seed, which reaches the command as `rng`."""
    return click.option(
        "--seed",
        "rng",
        metavar="S",
        type=click.IntRange(0),
        default=default,
        show_default=True,
        help="The seed of the simulation.",
    )


def check_seed(options: dict[str, Any]) -> None:
    """Refuse --seed without --toys, since nothing would use it."""
    if options["rng"] is not None and not options["toys"]:
        raise click.UsageError("--seed is used only by toys. Give --toys too, or leave it out.")


def together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    """Several options as one decorator."""

    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


toys_option = click.option(
    "--toys", metavar="N", type=click.IntRange(1), help="Take the p-value from N toy experiments."
)
jobs_option = click.option(
    "--jobs", metavar="N", type=click.IntRange(1), default=1, help="Use N processes."
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON in place of the table."
)
html_option = path_option("--html", "REPORT.html", "Write a web page with plots.")
plot_option = path_option("--plot", "F", "Draw to a .png, .svg or .pdf. Several plots need .pdf.")
output_option = path_option(
    "--output", "NEW.root", "Write the tested histograms and their results to a new ROOT file."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Allow an output file to replace an existing one."
)

# What `histgof gof` and `histgof fit` both take.
scan_options = together(
    click.option(
        "--total",
        metavar="T",
        type=click.FloatRange(0, min_open=True),
        callback=_finite,
        help="The expected sum of weights in the tested bins: test the rate as well as the shape.",
    ),
    click.option("--flow", is_flag=True, help="Use underflow and overflow too."),
    toys_option,
    seed_option(),
    alpha_option(),
    json_option,
    plot_option,
    output_option,
    overwrite_option,
)
