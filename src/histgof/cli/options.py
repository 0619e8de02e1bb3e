"""The options that several commands share. Each is declared here, once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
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


def _ranges(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
    ranges = []
    for text in texts:
        try:
            low, high = text.split(":")
            ranges.append((float(low or "-inf"), float(high or "inf")))
        except ValueError:
            raise click.BadParameter(f"Write {text!r} as LOW:HIGH, such as 120:130.") from None
        if not ranges[-1][0] < ranges[-1][1]:
            raise click.BadParameter(f"In {text!r}, LOW must be less than HIGH.")
    return ranges


def named_option(
    *flags: str, metavar: str, help: str, read: Callable[[str], Any] = float
) -> Callable[[F], F]:
    """A repeatable NAME=VALUE. The command gets a dict from each NAME to `read(VALUE)`."""

    def by_name(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for text in texts:
            name, equals, value = text.rpartition("=")
            if name in values:
                raise click.BadParameter(f"{name} is given twice. Give it once.")
            with suppress(ValueError):
                values[name] = read(value)
            if not (name and equals and name in values):
                raise click.BadParameter(f"Write each as {metavar}.")
        return values

    return click.option(*flags, metavar=metavar, multiple=True, callback=by_name, help=help)


def path_option(flag: str, metavar: str, help: str) -> Callable[[F], F]:
    """An option that names a local file."""
    return click.option(flag, metavar=metavar, callback=_local, help=help)


def auto_option(flag: str, metavar: str, names: Iterable[str], **more: Any) -> Callable[[F], F]:
    """An option whose value is "auto" or one of `names`."""
    names = [name for name in names if name != "auto"]
    listed = f"auto (the default), {', '.join(names)}."
    choice = click.Choice(["auto", *names], case_sensitive=False)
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
    """Refuse a --seed that nothing would use. The test of --sample always runs toys."""
    has_samples = click.get_current_context().params.get("samples")
    if options["rng"] is not None and not (options["toys"] or has_samples):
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
brief_option = click.option("--brief", is_flag=True, help="Print JSON without the arrays of bins.")
# A switch that is not given is None, which leaves it to --config.
switch_option = partial(click.option, is_flag=True, default=None)
density_option = switch_option(
    "--density", help="The histograms hold contents per unit of bin width."
)
ignore_option = click.option(
    "--ignore", metavar="PATTERN", multiple=True, help="Leave these out. Repeatable."
)
config_option = path_option("--config", "F", "Read settings from a TOML file.")
label_option = click.option(
    "--label", metavar="TEXT", help="A name for the hypothesis, for legends and stored results."
)
html_option = path_option("--html", "REPORT.html", "Write a web page with plots.")
plot_option = path_option("--plot", "F", "Draw to a .png, .svg or .pdf. Several plots need .pdf.")
output_option = path_option(
    "--output", "NEW.root", "Write the tested histograms and their results to a new ROOT file."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Allow an output file to replace an existing one."
)

output_options = together(
    json_option, brief_option, html_option, plot_option, output_option, overwrite_option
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
    switch_option("--flow", help="Use underflow and overflow too."),
    density_option,
    click.option(
        "--mask",
        metavar="LOW:HIGH",
        multiple=True,
        callback=_ranges,
        help="Blind the bins that overlap this range of the first axis. Repeatable.",
    ),
    toys_option,
    seed_option(),
    alpha_option(default=None),
    label_option,
    ignore_option,
    switch_option("--strict", help="Fail if anything is untested or doubtful."),
    config_option,
    jobs_option,
    output_options,
)
