"""`histgof gof`."""

from __future__ import annotations

from typing import Any

import click

from histgof.cli.expected import read_expected
from histgof.cli.options import auto_option, scan_options
from histgof.cli.running import scan_file, settings_from
from histgof.cli.samples import read_samples
from histgof.files.settings import setting_keys
from histgof.inference import goodness
from histgof.prediction.goodness import PREDICTION_METHODS
from histgof.stats.methods import METHODS

_METHODS = dict.fromkeys([*METHODS, *PREDICTION_METHODS])


@click.command()
@click.argument("source", metavar="FILE[:PATTERN]")
@click.option(
    "--expected",
    metavar="SPEC",
    help="uniform, a SciPy distribution such as 'norm(91, 2.5)', a histogram as FILE:NAME, "
    "or a CSV, text, JSON or .npy file of yields.",
)
@click.option(
    "--sample",
    "samples",
    metavar="FILE:PATTERN",
    multiple=True,
    help="In place of --expected: a simulated sample, with its Monte Carlo errors. Repeatable.",
)
@click.option("--free", metavar="NAME", multiple=True, help="Fit this sample's normalisation.")
@click.option(
    "--variations",
    is_flag=True,
    help="Take each sample's NAME_xUp and NAME_xDown as the systematic uncertainty x.",
)
@auto_option("--method", "M", _METHODS)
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
    expected: str | None,
    samples: tuple[str, ...],
    free: tuple[str, ...],
    variations: bool,
    every_method: bool,
    **options: Any,
) -> None:
    """Test histograms in a file against an expectation, or against a sum of samples.

    \b
      histgof gof run.root:mass --expected 'norm(91, 2.5)' --plot mass.png
      histgof gof sr.root:data --sample sr.root:ttbar --sample 'sr.root:w*'

    Leave --method out unless you must quote a particular test: the default suits weighted and
    sparse bins, and says where a discrepancy lies. Use window to hunt for a bump, pearson or corr
    for a published test of counts or of weighted events, saturated for Combine's test of
    samples, and --all to see them side by side.

    PATTERN is a name, a directory, or a quoted pattern such as 'mass_*'. FILE alone means
    everything in it.

    Exit status: 0 compatible; 1 rejected at --alpha after Holm's correction, or failed by
    --strict; 2 could not run, or nothing was testable.
    """  # noqa: D301
    if options["method"] and every_method:
        raise click.UsageError("Give --method or --all, not both.")
    if (expected is None) != bool(samples):
        raise click.UsageError("Give either --expected or --sample.")
    settings, config = settings_from(options, setting_keys(_METHODS))
    if expected is None:
        p0, inputs = read_samples(samples, free, variations, source, density=settings.density)
    elif free or variations:
        raise click.UsageError("--free and --variations are about samples. Give --sample.")
    else:
        p0, path = read_expected(expected, source, flow=settings.flow)
        inputs = [path] if path else []
        if options["label"] is None:
            # A file's folder would crowd a legend, and means nothing on another machine.
            options["label"] = expected[expected.find(f"/{path.name}") + 1 :] if path else expected
    scan_file(
        source,
        goodness.gof_all if every_method else goodness.gof,
        options | {"p0": p0},
        settings,
        expected=expected or " + ".join(samples),
        inputs=[*inputs, *config],
        every_method=every_method,
    )
