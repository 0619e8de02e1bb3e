"""Write the figures of --plot."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from histgof._util.new_files import new_file
from histgof.errors import InputError

_FORMATS = ("pdf", "png", "svg", "jpg", "jpeg", "eps")
Drawing = Callable[[], Any]  # returns a matplotlib figure


def check_format(path: Path, objects: int) -> None:
    """Refuse a file type that cannot hold the plots, before any test is run."""
    if _format(path) not in _FORMATS:
        raise InputError(f"--plot is {path}. End the name with one of .{', .'.join(_FORMATS)}.")
    if objects > 1 and _format(path) != "pdf":
        raise InputError(
            f"--plot is {path}, but {objects} objects are selected. "
            "Give a .pdf, which takes a page for each histogram, or select one."
        )


def write_plots(path: Path, figures: Iterable[Drawing], *, overwrite: bool, dpi: int = 150) -> None:
    """Draw each figure on a page of its own."""
    with plot_file(path, overwrite=overwrite, dpi=dpi) as add_page:
        for figure in figures:
            add_page(figure)


@contextmanager
def plot_file(
    path: Path, *, overwrite: bool, dpi: int = 150
) -> Iterator[Callable[[Drawing], None]]:
    """A function that adds a figure to a new file. Only a PDF takes more than one."""
    import matplotlib as mpl

    mpl.use("Agg")
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_pdf import PdfPages

    def add_page(draw: Drawing) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the plot shows a box for it
            figure = draw()
            try:
                figure.savefig(pages or stream, format=_format(path), dpi=dpi)
            finally:
                plt.close(figure)
        if pages:
            images.update(_write_images(pages._file))

    with new_file(path, overwrite=overwrite) as draft, draft.open("wb") as stream:
        images: dict[Any, Any] = {}
        pages: Any = PdfPages(stream) if _format(path) == "pdf" else None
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
