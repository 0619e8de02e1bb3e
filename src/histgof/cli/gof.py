"""`histgof gof`."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from histgof.cli.expected import read_expected
from histgof.cli.options import auto_option, scan_options
from histgof.cli.scan import run_scan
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
def gof(source: str, expected: str, method: str | None, every_method: bool, **options: Any) -> None:
    """Test histograms in a ROOT file against an expectation.

    PATTERN is a name, a directory, or a quoted pattern such as 'mass_*'. FILE alone means
    everything in it.

    Exit status: 0 compatible, 1 rejected at --alpha after Holm's correction, 2 could not run or
    nothing was testable.
    """
    if method and every_method:
        raise click.UsageError("Give --method or --all, not both.")
    p0, path = read_expected(expected, source, flow=options["flow"])
    test = _with_every_method if every_method else partial(goodness.gof, method=method or "auto")
    run_scan(source, test, options | {"p0": p0}, expected=expected, other_input=path)


def _with_every_method(h: Any, p0: Any, **options: Any) -> tuple[Result, Results]:
    """The result of the default method, which decides the verdict, and those of every method."""
    default = goodness.gof(h, p0, **options | {"toys": None, "rng": None}).method
    results = goodness.gof_all(h, p0, **options)
    return results[default] if default in results else goodness.gof(h, p0, **options), results
