"""`histgof model`."""

from __future__ import annotations

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from histgof._util.parallel import worker_processes
from histgof._util.paths import check_destination, local_path, new_file
from histgof.cli import options
from histgof.cli.outputs import writing
from histgof.cli.report import Report
from histgof.cli.terminal import Exit, say
from histgof.formats.models import read_model
from histgof.prediction.goodness import PREDICTION_METHODS, gof_of_prediction
from histgof.result.result import ModelResult

_STORED_AS = "model"


@click.command()
@click.argument("source", metavar="CARD|WORKSPACE")
@click.option("--mass", metavar="M", type=float, help="What $MASS stands for in the datacard.")
@options.named_option(
    "--fix", "fixed", metavar="NAME=VALUE", help="Hold a parameter, as in r=0.", read=float
)
@options.auto_option("--method", "M", PREDICTION_METHODS, default="auto")
@options.toys_option
@options.seed_option()
@options.jobs_option
@options.alpha_option()
@options.json_option
@options.brief_option
@options.plot_option
@options.html_option
@options.output_option
@options.overwrite_option
def model(
    source: str,
    mass: float | None,
    jobs: int,
    alpha: float,
    as_json: bool,
    brief: bool,
    plot: Path | None,
    html: Path | None,
    output: Path | None,
    overwrite: bool,
    **test: Any,
) -> None:
    """Test the data of a Combine datacard or a pyhf workspace against its model.

    \b
      histgof model card.txt --fix r=0 --plot fit.pdf
      histgof model workspace.json --method saturated --toys 1000 --seed 1

    Keep the default method to learn whether the model fits, and where it does not. Use --method
    saturated for the statistic that Combine and cabinetry give, with --toys for Combine's
    frequentist toys. The signal strength floats unless --fix holds it.

    Exit status: 0 compatible, 1 rejected at --alpha, 2 could not run or could not be tested.
    """  # noqa: D301
    path = local_path(source)
    found = read_model(path, mass=mass)
    inputs = list(found.files)
    if html:
        if os.path.realpath(html) in [os.path.realpath(x) for x in (plot, output) if x]:
            raise click.UsageError("--html names the same file as another option. Give it its own.")
        check_destination(html, overwrite=overwrite, inputs=inputs)
    with writing(plot=plot, output=output, overwrite=overwrite, inputs=inputs, count=1) as files:
        with worker_processes(jobs) if jobs > 1 else nullcontext() as executor:
            result = gof_of_prediction(found.data, found.prediction, executor=executor, **test)
        report = Report(path.name, alpha, as_json=as_json, brief=brief)
        report.add(_STORED_AS, result)
        status = report.finish()
        files.store(_STORED_AS, result.data, [result])
        for name, channel in result.channels.items() if len(result.channels) > 1 else ():
            files.store(f"channels/{name}", channel.data, [])
        files.draw(lambda: result.plot(title=path.name))
    if html:
        _write_page(html, result, path.name, overwrite=overwrite)
    if status == Exit.FAILED:
        say(f"Error: There is no p-value for {report.first_failure()}")
    click.get_current_context().exit(status)


def _write_page(path: Path, result: ModelResult, title: str, *, overwrite: bool) -> None:
    from histgof.result.drawing import html_page  # matplotlib is slow to import

    with new_file(path, overwrite=overwrite) as draft:
        draft.write_text(html_page(result, title), encoding="utf-8", errors="replace")
    say(f"Wrote the report to {path}")
