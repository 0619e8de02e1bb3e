"""The files of --output and --plot, written one histogram at a time."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import click

from histgof._util.new_files import check_destination, unwritable
from histgof._util.phrases import first_few
from histgof.cli.plots import check_format, plot_file
from histgof.cli.terminal import say
from histgof.display.text import counted
from histgof.errors import HistgofError, InputError
from histgof.formats.objects import StoredObject
from histgof.formats.reading import HistogramFile
from histgof.formats.root.keys import RESULTS_SUFFIX, UHI_SUFFIX, newest_keys, open_root
from histgof.result import Result
from histgof.storage.destination import Destination
from histgof.storage.writing import ResultsFile, results_file


@contextmanager
def writing(
    *,
    plot: Path | None,
    output: Path | None,
    overwrite: bool,
    inputs: Sequence[Path],
    count: int,
    names: Collection[str] | None = None,
) -> Iterator[Outputs]:
    """Check the paths at once, and write the files if the block ends without an error.

    `count` is the number of plots to expect, and `names` are the histograms to expect, if known.
    """
    if plot and output and os.path.realpath(plot) == os.path.realpath(output):
        raise click.UsageError("--plot and --output name the same file. Give each its own.")
    destination = Destination(output, overwrite=overwrite, inputs=inputs) if output else None
    if destination and names is not None:
        destination.check_nothing_is_lost(names)
    if plot:
        check_destination(plot, overwrite=overwrite, inputs=inputs)
        check_format(plot, count)
    with ExitStack() as files:
        yield (outputs := Outputs(files, destination, plot, overwrite=overwrite))
        if outputs.failure:
            raise outputs.failure
    for message in outputs.messages():
        say(message)


class Outputs:
    """Takes histograms and figures. Each file is created by the first thing that goes into it."""

    def __init__(
        self,
        files: ExitStack,
        destination: Destination | None,
        plot: Path | None,
        *,
        overwrite: bool,
    ) -> None:
        self._files, self._destination, self._plot = files, destination, plot
        self._overwrite = overwrite
        self._stored: set[str] = set()
        self._plots = 0
        self._left_out = ""
        self.stores, self.draws = destination is not None, plot is not None
        self.failure: HistgofError | None = None

    def store(
        self,
        name: str,
        histogram: Any,
        results: Iterable[Result],
        source: StoredObject | None = None,
    ) -> None:
        """Add a histogram and its results to --output. `source` is where it was read from."""
        if self._destination and not self.failure:
            with self._putting_off_failure(self._destination.path):
                self._results.add_tested(name, histogram, results, source and source.key)
                self._stored.add(name)

    def draw(self, figure: Callable[[], Any]) -> None:
        """Add a page to --plot. `figure` is called only if there is such a file."""
        if self._plot and not self.failure:
            with self._putting_off_failure(self._plot):
                self._add_page(figure)
                self._plots += 1

    def mention_left_out(self, file: HistogramFile) -> None:
        """Have the closing message say which objects of an input file were not stored."""
        if not self.stores:
            return
        classes, by_class = _classes(file), defaultdict(list)
        for name, classname in classes.items():
            if name not in self._stored:
                by_class[classname].append(name)
        if count := sum(map(len, by_class.values())):
            listed = (f"{first_few(names, 3)} ({kind})" for kind, names in by_class.items())
            self._left_out = (
                f"It leaves out {counted(count, 'other object')} of {file.path}: "
                f"{'; '.join(listed)}."
            )
            if self._stored - classes.keys():
                self._left_out += " What was tested inside them is in directories of their names."

    def messages(self) -> Iterator[str]:
        """What was written, and what was not."""
        if self._destination and self._stored:
            histograms = counted(len(self._stored), "histogram")
            yield f"Wrote {histograms} with results to {self._destination.path}"
            yield from filter(None, [self._left_out])
            if dropped := self._results.dropped:
                yield (
                    f"It leaves out the earlier results of {first_few(dropped)}, which are "
                    "unreadable or of other bin contents."
                )
        if self._plots:
            yield f"Wrote {counted(self._plots, 'plot')} to {self._plot}"

    @cached_property
    def _results(self) -> ResultsFile:
        assert self._destination
        return self._files.enter_context(results_file(self._destination))

    @cached_property
    def _add_page(self) -> Callable[[Callable[[], Any]], None]:
        assert self._plot
        return self._files.enter_context(plot_file(self._plot, overwrite=self._overwrite))

    @contextmanager
    def _putting_off_failure(self, path: Path) -> Iterator[None]:
        """A file that cannot be written must not cost the user the printed results."""
        try:
            yield
        except HistgofError as error:
            self.failure = error
        except OSError as error:
            self.failure = unwritable(path, error)


def _classes(file: HistogramFile) -> dict[str, str]:
    """The class of each object by path. A list or canvas in a ROOT file is one object."""
    try:
        with open_root(file.path) as top:
            keys = newest_keys(top)
    except InputError:
        return {name: stored.classname for name, stored in file.objects.items()}
    own = RESULTS_SUFFIX, UHI_SUFFIX
    return {name: key.fClassName for name, key in keys.items() if not name.endswith(own)}
