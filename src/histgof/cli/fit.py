"""`histgof fit`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from histgof.cli import plots, report
from histgof.cli.gof import warn_of_too_few_toys, write_files
from histgof.cli.options import F, auto_option, scan_options
from histgof.cli.scan import Skipped, Tested
from histgof.cli.terminal import Exit, emit, progress, say, wrap
from histgof.cli.verdict import Verdict
from histgof.errors import HistgofError
from histgof.fitting import procedure
from histgof.fitting.region import FILLED
from histgof.fitting.shapes import SHAPES
from histgof.fitting.target import HISTOGRAM_COSTS
from histgof.storage.files import check_destination, open_root
from histgof.storage.selection import read_histogram, select, split_source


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
def fit(
    source: str,
    alpha: float,
    as_json: bool,
    plot: Path | None,
    output: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Fit a curve to a histogram in a ROOT file, and test how well it fits.

    NAME may be a directory or a quoted pattern too. The curves are as Almeida, Barbi and do Vale
    print them, with parameters mu and sigma.

    Exit status: 0 compatible, 1 rejected at --alpha after Holm's correction, 2 could not run or
    no fit could be tested.
    """
    if options["rng"] is not None and not options["toys"]:
        raise click.UsageError("--seed is used only by toys. Give --toys too, or leave it out.")
    if plot and output and plot.resolve() == output.resolve():
        raise click.UsageError("--plot and --output name the same file. Give each its own.")
    path, pattern = split_source(source)
    for destination in filter(None, (plot, output)):
        check_destination(destination, overwrite=overwrite, inputs=[path])
    with open_root(path) as top:
        keys = select(top, path, pattern)
        if plot:
            plots.check_format(plot, len(keys))
        outcomes = [_fit_one(name, keys[name], options) for name in progress(keys, "Fitting")]
    fitted = [outcome for outcome in outcomes if isinstance(outcome, Tested)]
    verdict = Verdict.of({t.name: t.result.log10_pvalue for t in fitted}, alpha)
    if as_json:
        report.print_json(outcomes, verdict, options["model"])
    else:
        if len(outcomes) > 1:  # the table of many has no room for parameters
            for t in fitted:
                emit(wrap(t.name), f"{t.result!r}\n")
        report.print_text(outcomes, verdict, f"the fitted {options['model']}")
    if verdict.status == Exit.FAILED:
        first = outcomes[0]
        reason = first.reason if isinstance(first, Skipped) else first.result.notes[0]
        say(f"Error: No fit could be tested. {first.name}: {reason}")
    else:
        warn_of_too_few_toys(options["toys"], verdict)
    if fitted:  # a picture of a failed fit shows best what went wrong
        write_files(fitted, plot, output, overwrite=overwrite)
    click.get_current_context().exit(verdict.status)


def _fit_one(name: str, key: Any, options: dict[str, Any]) -> Tested | Skipped:
    try:
        h = read_histogram(key)
        return Tested(name, h, procedure.fit(h, **options), None)
    except HistgofError as error:
        return Skipped(name, str(error))
