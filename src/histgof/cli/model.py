"""`histgof model`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import click

from histgof._util.parallel import worker_processes
from histgof._util.paths import local_path
from histgof.adapters.raw import ObjectKind
from histgof.cli import options
from histgof.cli.running import OutputOptions, ResultWriter, run_and_report
from histgof.cli.terminal import flags_of
from histgof.files.entry import Entry
from histgof.files.report.of_hypothesis import HypothesisReport
from histgof.files.report.report import Report
from histgof.files.runner import FileTest, PendingObject, SelectedObjects, StreamedRun
from histgof.files.settings import Settings
from histgof.formats.models import read_model
from histgof.formats.objects import StoredObject
from histgof.prediction.goodness import PREDICTION_METHODS, gof_of_prediction
from histgof.prediction.prediction import Model
from histgof.result.result import ModelResult, Result
from histgof.storage.destination import Destination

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
@options.output_options
def model(source: str, mass: float | None, jobs: int, alpha: float, **given: Any) -> None:
    """Test the data of a Combine datacard or a pyhf workspace against its model.

    \b
      histgof model card.txt --fix r=0 --plot fit.pdf
      histgof model workspace.json --method saturated --toys 1000 --seed 1

    Keep the default method to learn whether the model fits, and where it does not. Use --method
    saturated for the statistic that Combine and cabinetry give, with --toys for Combine's
    frequentist toys. The signal strength floats unless --fix holds it.

    Exit status: 0 compatible, 1 rejected at --alpha, 2 could not run or could not be tested.
    """  # noqa: D301
    path, output = local_path(source), OutputOptions.taken_from(given)
    test = _ModelTest(source, path.name, read_model(path, mass=mass), given, jobs)
    report = HypothesisReport(
        spell=flags_of(),
        alpha=alpha,
        toys=given["toys"],
        nothing_tested="There is no p-value for",
        writes_failures=True,
    )
    inputs = test.model.files
    run_and_report(test, Settings(alpha=alpha), report, output, inputs=inputs, writer=_ModelWriter)


@dataclass(frozen=True)
class _ModelTest(FileTest):
    """The whole model is one object. Its toys are shared among `jobs` processes."""

    model: Model
    options: Mapping[str, Any]
    jobs: int

    @contextmanager
    def open(self) -> Iterator[SelectedObjects]:
        whole = StoredObject(ObjectKind.HISTOGRAM, "model", self.b, lambda: self.model)
        yield SelectedObjects({_STORED_AS: (whole,)}, ())

    def prepare(
        self, entry: Entry, stored: tuple[StoredObject | None, ...], settings: Settings
    ) -> PendingObject:
        data, prediction = self.model.data, self.model.prediction
        with worker_processes(self.jobs) if self.jobs > 1 else nullcontext() as executor:
            result = gof_of_prediction(data, prediction, executor=executor, **self.options)
        return PendingObject(self.concluded(entry, result), settings)

    def concluded(self, entry: Entry, outcome: Result | Exception) -> Entry:
        if isinstance(outcome, Exception):  # there are no other objects to go on with
            raise outcome
        return super().concluded(entry, outcome)


class _ModelWriter(ResultWriter):
    """Stores each channel's data beside the result. Its page is the summary and the picture."""

    def add(self, name: str, results: Sequence[Result]) -> None:
        (result,) = results
        assert isinstance(result, ModelResult)
        self.outputs.store(name, result.data, results)
        for channel, fitted in result.channels.items() if len(result.channels) > 1 else ():
            self.outputs.store(f"channels/{channel}", fitted.data, [])
        whole = self.selection.objects[name][0]
        self.outputs.draw(partial(result.plot, title=whole.title if whole else None))

    def page(self, destination: Destination, streamed: StreamedRun, report: Report) -> None:
        from histgof.result.drawing import html_page  # matplotlib is slow to import

        (result,) = streamed.extract("results", streamed.run.entries[0])
        with destination.creating() as draft:
            draft.write_text(html_page(result, streamed.run.b), encoding="utf-8", errors="replace")
