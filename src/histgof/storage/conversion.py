"""Turn a histogram that cannot be copied from a file into an object for a ROOT file."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.faults import cause
from histgof.adapters.binning.axes import in_range
from histgof.adapters.histograms.from_root import is_pyroot, is_uproot
from histgof.binned import Axis, Binned
from histgof.errors import HistgofError, InputError
from histgof.storage.digest import Grid, binning, cells_of
from histgof.storage.record import ATTRIBUTE

# The running totals of a TH1, TH2 and TH3 beside fTsumw and fTsumw2: fTsumwx, fTsumwx2 and so on.
_MOMENTS = {1: "x x2", 2: "x x2 y y2 xy", 3: "x x2 y y2 xy z z2 xz yz"}
_MOST_AXES = max(_MOMENTS)


def storable(h: Any, name: str, tested: Binned | None) -> Any:
    """`h` itself if a ROOT file can take it, or else its bin contents, or else the `tested` bins.

    Bins on more than three axes are laid out along one.
    """
    if is_uproot(h) and h.classname.startswith(("TH1", "TH2", "TH3", "TProfile")):
        with suppress(InputError):
            serialised(h, name)
            return h
    try:
        cells = cells_of(h)
    except HistgofError:
        if tested is None:
            raise
        h = cells = cells_of(tested)
    if len(cells.axes) > _MOST_AXES:
        inner = tuple(map(in_range, cells.axes))
        return Binned(cells.sumw[inner].ravel(), cells.variances[inner].ravel())
    return cells if is_uproot(h) else h


def serialised(h: Any, name: str) -> tuple[Any, bytes]:
    """`h` as an object that uproot can write, and its bytes under this name."""
    import uproot

    last = name.rpartition("/")[2]
    if not (is_uproot(h) or is_pyroot(h)):
        return (writable := _to_root(h, name)), writable.serialize(name=last)
    try:
        return (writable := uproot.to_writable(h)), writable.serialize(name=last)
    except Exception as error:
        raise InputError(
            f"uproot cannot write {name} anew ({cause(error)}). It can copy the newest cycle "
            "of a histogram from a local file, if its name and contents stay as they are there."
        ) from error


def _to_root(h: Any, name: str) -> Any:
    """A TH1D, TH2D or TH3D. uproot's own conversion drops the flow of several kinds of axis."""
    from uproot.writing import identify

    grid = Grid.of(h)
    if (rank := len(grid.axes)) > _MOST_AXES:
        raise InputError(
            f"{name} has {rank} axes, and a ROOT histogram up to {_MOST_AXES}. "
            "Save it by pickle or UHI serialisation, which keep attached results."
        )
    build = (identify.to_TH1x, identify.to_TH2x, identify.to_TH3x)[rank - 1]
    return build(
        fName=name.rpartition("/")[2],
        fTitle=grid.title,
        data=grid.sumw.T.ravel(),
        fSumw2=None if grid.sumw2 is None else grid.sumw2.T.ravel(),
        **_running_totals(grid),
        **{f"f{x}axis": _to_axis(axis, x) for x, axis in zip("XYZ", grid.axes, strict=False)},
    )


def _running_totals(grid: Grid) -> dict[str, float]:
    """FEntries and the sums behind ROOT's statistics box."""
    names = _MOMENTS[len(grid.axes)].split()
    if grid.record is None:
        # Without a number of fills, ROOT uses the effective entries. It recomputes sums left at 0.
        total = grid.sumw.sum()
        variance = total if grid.sumw2 is None else grid.sumw2.sum()
        entries = total * (total / variance) if variance > 0 else 0.0
        return {"fEntries": entries} | {f"fTsumw{name}": 0.0 for name in ("", "2", *names)}
    totals = dict(zip(("fEntries", "fTsumw", "fTsumw2"), map(float, grid.record), strict=True))
    edges = map(_edges, grid.axes)
    centres = dict(zip("xyz", np.ix_(*((e[1:] + e[:-1]) / 2 for e in edges)), strict=False))
    inner = grid.sumw[(slice(1, -1),) * len(grid.axes)]
    for name in names:
        factors = (centres[letter] for letter in name.replace("2", name[0]))
        with np.errstate(all="ignore"):  # an edge may be infinite
            totals[f"fTsumw{name}"] = float(math.prod(factors, start=inner).sum())
    return totals


def _edges(axis: Axis) -> Floats:
    return np.arange(len(axis) + 1.0) if axis.edges is None else np.array(axis.edges)


def _to_axis(axis: Axis, letter: str) -> Any:
    from uproot.writing import identify

    edges, labels = _edges(axis), None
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
