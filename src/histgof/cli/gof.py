"""`histgof gof`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import click

from histgof.cli import report
from histgof.cli.expected import read_expected
from histgof.cli.options import auto_option, check_seed, scan_options
from histgof.cli.outputs import Outputs
from histgof.cli.scan import scanned, tested_of
from histgof.cli.terminal import Exit
from histgof.inference import goodness
from histgof.result import Result, Results
from histgof.stats.methods import METHODS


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
    if method and every_method:
        raise click.UsageError("Give --method or --all, not both.")
    check_seed(options)
    p0, expected_path = read_expected(expected, source, flow=options["flow"])
    test = partial(_test, p0, None if every_method else method or "auto", options)
    outputs = Outputs(plot, output, overwrite)
    with scanned(source, test, outputs, expected_path) as outcomes:
        verdict = report.judge(outcomes, alpha, options["toys"])
        (report.print_json if as_json else report.print_text)(outcomes, verdict, expected)
        if verdict.status == Exit.FAILED:
            unwritten = ", so no file was written" if outputs else ""
            report.explain_failure(f"Nothing was testable{unwritten}.", outcomes)
        else:
            outputs.write(tested_of(outcomes))
    click.get_current_context().exit(verdict.status)


def _test(
    p0: Any, method: str | None, options: dict[str, Any], h: Any
) -> tuple[Result, Results | None]:
    """The result that decides and, for a `method` of None, every method's."""
    if method is not None:
        return goodness.gof(h, p0, method=method, **options), None
    default = goodness.gof(h, p0, **options | {"toys": None, "rng": None}).method
    results = goodness.gof_all(h, p0, **options)
    # Taken from the table, so that the verdict rests on the very toys that are shown.
    return results[default] if default in results else goodness.gof(h, p0, **options), results
