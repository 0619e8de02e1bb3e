"""The figure that every picture is drawn on."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

# Set here so that a style with large type, or with TeX, cannot wreck the layout or the labels.
STYLE: dict[Any, Any] = {
    "text.usetex": False,
    "font.size": 10,
    "axes.labelsize": 10,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
}


class ShownOnce(Figure):
    """A notebook shows the value of a cell and then each open figure: close on the first."""

    def _repr_mimebundle_(self, **_: object) -> None:
        if "inline" in mpl.get_backend():
            plt.close(self)
