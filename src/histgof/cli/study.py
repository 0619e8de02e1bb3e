"""`histgof study`."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path

import click

from histgof._util.parallel import worker_processes
from histgof.cli.options import jobs_option, json_option, overwrite_option, path_option, seed_option
from histgof.cli.outputs import check_format, destinations, plot_file
from histgof.cli.terminal import emit, emit_json, is_watched
from histgof.studies.catalogue import CATALOGUE, reproduce
from histgof.studies.study import table_suffix

_NAMES = "\b\nNAME is one of:\n" + "\n".join(
    f"  {n:19}{e.description}" for n, e in CATALOGUE.items()
)


@click.command(epilog=_NAMES)
@click.argument("name")
@click.option(
    "--runs", type=click.IntRange(1), help="Histograms for each point. [default: full size]"
)
@seed_option(default=0)
@jobs_option
@path_option("--output", "F", "Save the table as .csv or .json.")
@path_option("--plot", "F", "Save the figure as .png, .pdf or .svg.")
@overwrite_option
@json_option
def study(
    name: str,
    runs: int | None,
    rng: int,
    jobs: int,
    output: Path | None,
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Repeat a study from the papers, or the calibration of the default method.

    \b
      histgof study 2015-table1 --runs 2000 --plot table1.png
      histgof study calibration --jobs 4 --output calibration.csv

    Choose a paper's study to see its tables or figures reproduced, or calibration to see how often
    the default test rejects a true hypothesis. A full study takes minutes: try a low --runs first.

    Exit status: 0 it ran, whatever it found; 2 it could not.
    """  # noqa: D301
    # Files are checked first, so that a wrong name does not cost the whole run.
    files = destinations({"output": output, "plot": plot}, overwrite=overwrite, inputs=())
    if output:
        suffix = table_suffix(output)
    if plot:
        check_format(plot, 1)
    with worker_processes(jobs) if jobs > 1 else nullcontext() as executor:
        measured = reproduce(name, runs=runs, rng=rng, executor=executor, progress=is_watched())
    if as_json:
        emit_json(**measured.to_dict())
    else:
        emit(repr(measured))
    if output:
        with files["output"].creating() as draft:
            measured._write(draft, suffix)
    if plot:
        with plot_file(files["plot"], dpi=100) as add_page:
            add_page(measured.plot)
