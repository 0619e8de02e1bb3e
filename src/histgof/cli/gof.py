"""`histgof gof`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import click

from histgof.cli.expected import read_expected
from histgof.cli.options import auto_option, scan_options
from histgof.cli.scan import run_scan
from histgof.inference import goodness
from histgof.stats.methods import METHODS


@click.command()
@click.argument("source", metavar="FILE[:PATTERN]")
@click.option(
    "--expected",
    metavar="SPEC",
    required=True,
    help="uniform, a SciPy distribution such as 'norm(91, 2.5)', a histogram as FILE:NAME, "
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
    """Test histograms in a file against an expectation.

    \b
      histgof gof run.root:mass --expected 'norm(91, 2.5)' --plot mass.png
      histgof gof sr.root:data --sample sr.root:ttbar --sample 'sr.root:w*'

    Leave --method out unless you must quote a particular test: the default suits weighted and
    sparse bins, and says where a discrepancy lies. Use window to hunt for a bump, pearson or corr
    for a published test of counts or of weighted events, and --all to see them side by side.

    PATTERN is a name, a directory, or a quoted pattern such as 'mass_*'. FILE alone means
    everything in it.

    Exit status: 0 compatible, 1 rejected at --alpha after Holm's correction, 2 could not run or
    nothing was testable.
    """  # noqa: D301
    if method and every_method:
        raise click.UsageError("Give --method or --all, not both.")
    p0, path = read_expected(expected, source, flow=options["flow"])
    if options["label"] is None:
        options["label"] = _without_folder(expected, path)
    test = goodness.gof_all if every_method else partial(goodness.gof, method=method or "auto")
    inputs = [path] if path else []
    run_scan(source, test, options | {"p0": p0}, expected=expected, other_inputs=inputs)


def _without_folder(spec: str, path: Path | None) -> str:
    """FILE:NAME as a label. The folder would crowd a legend, and means nothing elsewhere."""
    return spec[max(spec.find(path.name), 0) :] if path else spec
