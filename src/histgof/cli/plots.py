"""--plot."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from histgof.cli.scan import Tested
from histgof.cli.terminal import progress
from histgof.errors import InputError
from histgof.storage.files import new_file

_FORMATS = ("pdf", "png", "svg", "jpg", "jpeg", "eps")


def check_format(path: Path, objects: int) -> None:
    """Refuse a kind of file that cannot take the plots, before any test is run."""
    if _format(path) not in _FORMATS:
        raise InputError(f"--plot is {path}. End the name with one of .{', .'.join(_FORMATS)}.")
    if objects > 1 and _format(path) != "pdf":
        raise InputError(
            f"--plot is {path}, but {objects} objects are selected. "
            "Give a .pdf, which takes a page for each histogram, or select one."
        )


def write_plots(path: Path, tested: Sequence[Tested], *, overwrite: bool) -> None:
    """Draw each result, on a page of its own."""
    import matplotlib as mpl

    mpl.use("Agg")
    from matplotlib.backends.backend_pdf import PdfPages

    with new_file(path, overwrite=overwrite) as draft:
        if len(tested) == 1:
            _draw(tested[0], draft, _format(path))
            return
        with PdfPages(draft) as pages:
            for one in progress(tested, "Drawing"):
                _draw(one, pages, "pdf")


def _draw(tested: Tested, target: Any, file_format: str) -> None:
    import matplotlib.pyplot as plt

    figure = tested.result.plot(title=tested.name)
    try:
        figure.savefig(target, format=file_format, dpi=150)
    finally:
        plt.close(figure)


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
