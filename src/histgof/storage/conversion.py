"""Convert a hist or boost-histogram object to a ROOT histogram, flow bins included."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from histgof.binned import Axis
from histgof.errors import InputError
from histgof.storage.digest import Grid, binning
from histgof.storage.record import ATTRIBUTE

# Left at zero, these sums are recomputed by ROOT from the bins.
_MOMENTS = {
    1: "w w2 wx wx2",
    2: "w w2 wx wx2 wy wy2 wxy",
    3: "w w2 wx wx2 wy wy2 wxy wz wz2 wxz wyz",
}


def to_root(h: Any, name: str) -> Any:
    """A TH1D, TH2D or TH3D. uproot's own conversion drops the flow of several kinds of axis."""
    from uproot.writing import identify

    grid = Grid.of(h)
    if (rank := len(grid.axes)) not in _MOMENTS:
        raise InputError(
            f"{name} has {rank} axes, and a ROOT histogram up to 3. "
            "Save it by pickle or UHI serialisation, which keep attached results."
        )
    total = grid.sumw.sum()
    variance = total if grid.sumw2 is None else grid.sumw2.sum()
    build = (identify.to_TH1x, identify.to_TH2x, identify.to_TH3x)[rank - 1]
    return build(
        fName=name.rpartition("/")[2],
        fTitle=str(getattr(h, "label", None) or getattr(h, "title", None) or ""),
        data=grid.sumw.T.ravel(),
        fSumw2=None if grid.sumw2 is None else grid.sumw2.T.ravel(),
        # Effective entries: ROOT's own choice where the number of fills is unknown.
        fEntries=total * (total / variance) if variance > 0 else 0.0,
        **{f"fTsum{moment}": 0.0 for moment in _MOMENTS[rank].split()},
        **{f"f{x}axis": _to_axis(axis, x) for x, axis in zip("XYZ", grid.axes, strict=False)},
    )


def _to_axis(axis: Axis, letter: str) -> Any:
    from uproot.writing import identify

    edges = np.arange(len(axis) + 1.0) if axis.edges is None else np.array(axis.edges)
    labels = None
    if axis.labels is not None:
        texts = [identify.to_TObjString(label) for label in axis.labels]
        for number, text in enumerate(texts, 1):
            text._bases[0]._members["@fUniqueID"] = number  # where ROOT keeps a label's bin
        labels = identify.to_THashList(texts)
    return identify.to_TAxis(
        fName=f"{letter.lower()}axis",
        fTitle=axis.title,
        fNbins=len(axis),
        fXmin=edges[0],
        fXmax=edges[-1],
        fXbins=None if _is_regular(edges) else edges,
        fLabels=labels,
    )


def _is_regular(edges: Any) -> bool:
    if not np.isfinite(edges).all():
        return False
    even = np.linspace(edges[0], edges[-1], len(edges))
    return binning(Axis(tuple(even))) == binning(Axis(tuple(edges)))


def to_uhi_text(h: Any, name: str) -> str:
    """UHI JSON, which keeps what ROOT has no place for: kinds of axis, storage and metadata."""
    described = dict(h._to_uhi_())
    metadata = described.get("metadata", {})
    described["metadata"] = {key: value for key, value in metadata.items() if key != ATTRIBUTE}
    try:
        return json.dumps(described, default=_plain, separators=(",", ":"))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} has metadata that a file cannot hold ({error}). "
            "Delete it, or turn it into text."
        ) from None


def _plain(value: object) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(f"a {type(value).__name__}")
    return value.tolist()
