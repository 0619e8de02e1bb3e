"""`histgof gof`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from histgof.cli import plots, report
from histgof.cli.expected import read_expected
from histgof.cli.options import auto_option, scan_options
from histgof.cli.scan import Skipped, Tested, examine
from histgof.cli.terminal import Exit, counted, progress, say
from histgof.cli.verdict import Verdict
from histgof.stats.methods import METHODS
from histgof.storage import attach, write_results
from histgof.storage.files import check_destination, open_root
from histgof.storage.selection import select, split_source


@click.command()
@click.argument("source", metavar="FILE[:PATTERN]")
@click.option(
    "--expected",
    metavar="SPEC",
    required=True,
    help="uniform, a SciPy distribution such as 'norm(91, 2.5)', FILE.root:NAME, "
    "or a CSV, text, JSON or .npy file of yields.",
)
@auto_option("--method", "M", METHODS)
@click.option(
    "--all",
    "every_method",
    is_flag=True,
    help="Show every method. The default one still decides the exit status.",
)
@click.option(
    "--n", metavar="N", type=click.IntRange(0), help="The number of events in the tested bins."
)
@click.option(
    "--ddof",
    metavar="K",
    type=click.IntRange(0),
    default=0,
    help="How many parameters of SPEC were fitted to the histogram.",
)
@scan_options
def gof(
    source: str,
    expected: str,
    method: str | None,
    every_method: bool,
    alpha: float,
    as_json: bool,
    plot: Path | None,
    output: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Test histograms in a ROOT file against an expectation.

    PATTERN is a name, a directory, or a quoted pattern such as 'mass_*'. FILE alone means
    everything in it.

    Exit status: 0 compatible, 1 rejected at --alpha after Holm's correction, 2 could not run or
    nothing was testable.
    """
    _check_options(method, every_method, plot, output, options)
    path, pattern = split_source(source)
    p0, expected_path = read_expected(expected)
    for destination in filter(None, (plot, output)):
        inputs = filter(None, (path, expected_path))
        check_destination(destination, overwrite=overwrite, inputs=inputs)
    with open_root(path) as top:
        keys = select(top, path, pattern)
        if plot:
            plots.check_format(plot, len(keys))
        chosen = None if every_method else method or "auto"
        outcomes = [examine(n, keys[n], p0, chosen, options) for n in progress(keys, "Testing")]
    tested = [outcome for outcome in outcomes if isinstance(outcome, Tested)]
    verdict = Verdict.of({t.name: t.result.log10_pvalue for t in tested}, alpha)
    (report.print_json if as_json else report.print_text)(outcomes, verdict, expected)
    if verdict.status == Exit.FAILED:
        _explain_failure(outcomes[0], unwritten=bool(plot or output))
    else:
        warn_of_too_few_toys(options["toys"], verdict)
        write_files(tested, plot, output, overwrite=overwrite)
    click.get_current_context().exit(verdict.status)


def _check_options(
    method: str | None,
    every_method: bool,
    plot: Path | None,
    output: Path | None,
    options: dict[str, Any],
) -> None:
    if method and every_method:
        raise click.UsageError("Give --method or --all, not both.")
    if options["rng"] is not None and not options["toys"]:
        raise click.UsageError("--seed is used only by toys. Give --toys too, or leave it out.")
    if plot and output and plot.resolve() == output.resolve():
        raise click.UsageError("--plot and --output name the same file. Give each its own.")


def _explain_failure(first: Tested | Skipped, *, unwritten: bool) -> None:
    reason = first.reason if isinstance(first, Skipped) else " ".join(first.result.notes)
    consequence = ", so no file was written" if unwritten else ""
    say(f"Error: Nothing was testable{consequence}. {first.name}: {reason}")


def warn_of_too_few_toys(toys: int | None, verdict: Verdict) -> None:
    """Say so if the least p-value that the toys can give would not reject."""
    needed = math.ceil(len(verdict.corrected) / verdict.alpha) - 1
    if toys and toys < needed:
        say(
            f"Warning: {counted(toys, 'toy')} cannot give a p-value small enough to reject at "
            f"this alpha. Give --toys {needed} or, better, ten times as many."
        )


def write_files(
    tested: list[Tested], plot: Path | None, output: Path | None, *, overwrite: bool
) -> None:
    """Write what --plot and --output ask for."""
    if output:
        for t in tested:
            if t.every_method:
                attach(t.histogram, t.every_method)
            attach(t.histogram, t.result)
        write_results(output, {t.name: t.histogram for t in tested}, overwrite=overwrite)
        say(f"Wrote {counted(len(tested), 'histogram')} with results to {output}")
    if plot:
        plots.write_plots(plot, tested, overwrite=overwrite)
        say(f"Wrote {counted(len(tested), 'plot')} to {plot}")
