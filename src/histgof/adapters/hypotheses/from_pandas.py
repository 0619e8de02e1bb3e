"""A pandas Series or DataFrame as the hypothesis, without importing pandas."""

from __future__ import annotations

from typing import Any

from histgof.binned import Binned
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text

_BY_POSITION = Note(
    "index-unused",
    Severity.REMARK,
    "The index of `p0` was not used: its values were matched to the categories by position. "
    "To match one category axis by label, give a dict.",
)


def is_pandas(p0: object) -> bool:
    """Whether `p0` carries an index of its own."""
    return hasattr(p0, "iloc")


def by_label(p0: Any, data: Binned) -> tuple[Any, tuple[Note, ...]]:
    """A dict where the index names the categories; otherwise `p0`, with a note if that matters."""
    indices = [[str(label) for label in index] for index in p0.axes]
    numbered = [labels == [*map(str, range(len(labels)))] for labels in indices]
    axes = (data.batch_axes + data.axes) if p0.ndim > 1 else data.axes
    if p0.ndim == len(axes) == 1 and axes[0].labels is not None:
        labels, categories = indices[0], set(axes[0].labels)
        # The index that pandas gives by default names nothing, even if the categories are numbers.
        default = numbered[0] and type(p0.index).__name__ == "RangeIndex"
        if not default and categories.intersection(labels):
            if len(set(labels)) < len(labels):
                raise InputError(
                    Text("Labels repeat in the index of `p0`. Give each category once.")
                )
            return dict(zip(labels, p0, strict=True)), ()
        plain = default and (categories != set(labels) or axes[0].labels == tuple(labels))
    else:
        agree = len(indices) == len(axes) and all(
            axis.labels in (None, tuple(labels)) for axis, labels in zip(axes, indices, strict=True)
        )
        plain = agree or all(numbered) or all(axis.ordered for axis in axes)
    return p0, () if plain else (_BY_POSITION,)
