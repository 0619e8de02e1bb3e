"""Old names, kept until their users have moved."""

from histgof.display.figure import STYLE, ShownOnce
from histgof.result.drawing import plot_result

__all__ = ["STYLE", "ShownOnce", "plot_result"]
