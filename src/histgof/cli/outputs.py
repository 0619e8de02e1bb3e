"""--plot and --output of `gof` and `fit`."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import click

from histgof._util.new_files import check_destination
from histgof.cli import plots
from histgof.cli.outcomes import Tested
from histgof.cli.terminal import counted, say
from histgof.formats.objects import StoredObject
from histgof.storage.digest import digest
from histgof.storage.record import record_text
from histgof.storage.writing import Item, check_names, check_root_destination, write_items


@dataclass(frozen=True)
class Outputs:
    """The output files that the user asked for."""

    plot: Path | None
    output: Path | None
    overwrite: bool

    def __bool__(self) -> bool:
        return bool(self.plot or self.output)

    def check(self, objects: dict[str, StoredObject], inputs: list[Path]) -> None:
        """Refuse what could not be written for these objects, before any is tested."""
        if (
            self.plot
            and self.output
            and len({*map(os.path.realpath, (self.plot, self.output))}) < 2
        ):
            raise click.UsageError("--plot and --output name the same file. Give each its own.")
        if self.output:
            check_root_destination(self.output, overwrite=self.overwrite, inputs=inputs)
            check_names({name for name, stored in objects.items() if stored.kind.has_bins})
        if self.plot:
            check_destination(self.plot, overwrite=self.overwrite, inputs=inputs)
            plots.check_format(self.plot, len(objects))

    def write(self, tested: list[Tested]) -> None:
        """Write each file, whole or not at all."""
        if self.output:
            write_items(self.output, {t.name: _item(t) for t in tested}, overwrite=self.overwrite)
            say(f"Wrote {counted(len(tested), 'histogram')} with results to {self.output}")
        if self.plot:
            figures = [partial(t.result.plot, title=t.name) for t in tested]
            plots.write_plots(self.plot, figures, overwrite=self.overwrite)
            say(f"Wrote {counted(len(tested), 'plot')} to {self.plot}")


def _item(tested: Tested) -> Item:
    """What to store. With --all, the default method's result comes last, as the newest."""
    others = [r for r in (tested.every_method or {}).values() if r is not tested.result]
    contents = digest(tested.histogram)
    record = record_text(contents, [*others, tested.result])
    return Item(tested.histogram, contents, record, tested.key)
