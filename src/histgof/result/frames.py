"""Results as pandas tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from histgof.binned import Axis, Binned
from histgof.errors import HistgofError
from histgof.result.fields import ResultFields

if TYPE_CHECKING:
    from pandas import DataFrame


def pandas() -> Any:
    """The pandas module, which histgof does not need for anything else."""
    try:
        import pandas as pd
    except ImportError:
        raise HistgofError("to_frame() needs pandas. Install it: pip install pandas") from None
    return pd


def figures(result: ResultFields) -> dict[str, Any]:
    """The columns of the table: one value for each histogram, or one for all."""
    names = "method", "statistic", "ndf", "pvalue", "significance", "status"
    columns = {name: getattr(result, name) for name in names}
    for name in ("statistic", "ndf", "pvalue"):
        columns[f"heuristic_{name}"] = getattr(result.heuristic, name)
    if published := result.published:
        columns |= {"published_method": published.method, "published_pvalue": published.pvalue}
    columns |= {f"{name}_pvalue": part.pvalue for name, part in result.components.items()}
    if window := result.window:
        for place, (low, high) in enumerate(window.edges):
            axis = f"_{place}" if len(window.edges) > 1 else ""
            columns |= {f"window_low{axis}": low, f"window_high{axis}": high}
        columns |= {"window_observed": window.observed, "window_expected": window.expected}
    return columns | {"label": result.label}


def frame_of(result: ResultFields) -> DataFrame:
    """One row for each histogram."""
    batch = result.data.batch_shape
    columns = {name: np.broadcast_to(x, batch).flatten() for name, x in figures(result).items()}
    frame: DataFrame = pandas().DataFrame(columns, index=_index(result.data))
    return frame


def frame_of_methods(results: Mapping[str, ResultFields]) -> DataFrame:
    """One row for each method and histogram."""
    if not results:
        return pandas().DataFrame()  # type: ignore[no-any-return]
    frames = {name: frame_of(result).drop(columns="method") for name, result in results.items()}
    frame: DataFrame = pandas().concat(frames, names=["method"])
    return frame if next(iter(results.values())).data.batch_shape else frame.droplevel(1)


def _index(data: Binned) -> Any:
    pd = pandas()
    if not data.batch_shape:
        return pd.Index([data.name or 0])
    levels = [_level(axis) for axis in data.batch_axes] or [*map(pd.RangeIndex, data.batch_shape)]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)


def _level(axis: Axis) -> Any:
    pd, name = pandas(), axis.name or axis.title or None
    if axis.edges is None:
        return pd.Index(axis.labels, name=name)
    if axis.edges[0] > axis.edges[-1]:
        return pd.IntervalIndex.from_arrays(axis.edges[1:], axis.edges[:-1], "right", name=name)
    return pd.IntervalIndex.from_breaks(axis.edges, closed="left", name=name)
