"""The files of --output and --plot, written one histogram at a time."""

from __future__ import annotations

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from itertools import combinations
from pathlib import Path
from typing import Any

import click

from histgof._util.phrases import counted, first_few
from histgof.cli.terminal import say, warn
from histgof.errors import HistgofError, InputError
from histgof.formats.objects import StoredObject
from histgof.formats.reading import HistogramFile
from histgof.formats.root.keys import RESULTS_SUFFIX, UHI_SUFFIX, newest_keys, open_root
from histgof.result import Result
from histgof.storage.authorship import PICTURE_MARKS
from histgof.storage.destination import Destination, unwritable
from histgof.storage.writing import ResultsFile, results_file

Drawing = Callable[[], Any]  # returns a matplotlib figure


def destinations(
    paths: Mapping[str, Path | None], *, overwrite: bool, inputs: Sequence[Path]
) -> dict[str, Destination]:
    """Those of the options that are given, by their names. They are checked before any work."""
    given = {option: path for option, path in paths.items() if path}
    for first, second in combinations(given, 2):
        if os.path.realpath(given[first]) == os.path.realpath(given[second]):
            raise click.UsageError(
                f"--{first} and --{second} name the same file. Give each its own."
            )
    checked = partial(Destination, overwrite=overwrite, inputs=inputs, warn=warn)
    return {option: checked(path, is_page=option == "html") for option, path in given.items()}


@contextmanager
def writing(plot: Destination | None, output: Destination | None, count: int) -> Iterator[Outputs]:
    """Write the files, for `count` histograms, if the block ends without an error."""
    if plot:
        check_format(plot.path, count)
    with ExitStack() as files:
        yield (outputs := Outputs(files, output, plot))
        if outputs.failure:
            raise outputs.failure
    for message in outputs.messages():
        say(message)


class Outputs:
    """Takes histograms and figures. Each file is created by the first thing that goes into it."""

    def __init__(
        self, files: ExitStack, destination: Destination | None, plot: Destination | None
    ) -> None:
        self._files, self._destination, self._plot = files, destination, plot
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
            with self._putting_off_failure(self._plot.path):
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
        if self._plot and self._plots:
            yield f"Wrote {counted(self._plots, 'plot')} to {self._plot.path}"

    @cached_property
    def _results(self) -> ResultsFile:
        assert self._destination
        return self._files.enter_context(results_file(self._destination))

    @cached_property
    def _add_page(self) -> Callable[[Callable[[], Any]], None]:
        assert self._plot
        return self._files.enter_context(plot_file(self._plot))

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


def check_format(path: Path, objects: int) -> None:
    """Refuse a file type that cannot hold the plots, before any test is run."""
    if _format(path) not in PICTURE_MARKS:
        raise InputError(
            f"--plot is {path}. End the name with one of .{', .'.join(PICTURE_MARKS)}."
        )
    if objects > 1 and _format(path) != "pdf":
        raise InputError(
            f"--plot is {path}, but {objects} objects are selected. "
            "Give a .pdf, which takes a page for each histogram, or select one."
        )


@contextmanager
def plot_file(destination: Destination, dpi: int = 150) -> Iterator[Callable[[Drawing], None]]:
    """A function that adds a figure to a new file. Only a PDF takes more than one."""
    import matplotlib as mpl

    mpl.use("Agg")
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_pdf import PdfPages

    kind = _format(destination.path)
    marks = PICTURE_MARKS[kind]

    def add_page(draw: Drawing) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the plot shows a box for it
            figure = draw()
            try:
                figure.savefig(pages or stream, format=kind, dpi=dpi, **marks)
            finally:
                plt.close(figure)
        if pages:
            images.update(_write_images(pages._file))

    with destination.creating() as draft, draft.open("wb") as stream:
        images: dict[Any, Any] = {}
        pages: Any = PdfPages(stream, **marks) if kind == "pdf" else None
        yield add_page
        if pages and pages._file:
            # The PDF's index must list every image, but they must not be written a second time.
            pages._file._images, pages._file.writeImages = images, lambda: None
            pages.close()


def _write_images(pdf: Any) -> dict[Any, Any]:
    """Write a page's images now. matplotlib would keep them all in memory until the end."""
    pdf.writeImages()
    written = {name: (None, name, reference) for _, name, reference in pdf._images.values()}
    pdf._images.clear()
    return written


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
