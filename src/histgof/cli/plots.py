"""Write the figures of --plot."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from histgof._util.new_files import new_file
from histgof.cli.terminal import progress
from histgof.errors import InputError

_FORMATS = ("pdf", "png", "svg", "jpg", "jpeg", "eps")


def check_format(path: Path, objects: int) -> None:
    """Refuse a file type that cannot hold the plots, before any test is run."""
    if _format(path) not in _FORMATS:
        raise InputError(f"--plot is {path}. End the name with one of .{', .'.join(_FORMATS)}.")
    if objects > 1 and _format(path) != "pdf":
        raise InputError(
            f"--plot is {path}, but {objects} objects are selected. "
            "Give a .pdf, which takes a page for each histogram, or select one."
        )


def write_plots(
    path: Path, figures: Sequence[Callable[[], Any]], *, overwrite: bool, dpi: int = 150
) -> None:
    """Draw each figure, on a page of its own."""
    import matplotlib as mpl

    mpl.use("Agg")
    from matplotlib.backends.backend_pdf import PdfPages

    # Drawn in memory: on a full disk, matplotlib's own clean-up would hide the cause.
    drawn = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the plot shows a box in its place
        if len(figures) == 1:
            _save(figures[0](), drawn, _format(path), dpi)
        else:
            with PdfPages(drawn) as pages:
                for draw in progress(figures, "Drawing"):
                    _save(draw(), pages, "pdf", dpi)
    with new_file(path, overwrite=overwrite) as draft:
        draft.write_bytes(drawn.getbuffer())


def _save(figure: Any, target: Any, file_format: str, dpi: int) -> None:
    import matplotlib.pyplot as plt

    try:
        figure.savefig(target, format=file_format, dpi=dpi)
    finally:
        plt.close(figure)


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
