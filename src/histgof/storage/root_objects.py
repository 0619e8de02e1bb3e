"""Turn histograms into ROOT's objects, and write them to a file one key at a time.

uproot's own assignment and `copy_from` rewrite the class descriptions on every call, cannot set a
key's title, and misread a colon in a directory's name. So keys are added one level below them.
"""

from __future__ import annotations

import json
import math
import re
import zlib
from contextlib import suppress
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.phrases import cause
from histgof.adapters.axes import in_range
from histgof.adapters.from_root import is_pyroot, is_uproot
from histgof.binned import Axis, Binned
from histgof.errors import HistgofError, InputError
from histgof.formats.root.keys import truncation
from histgof.storage.record import ATTRIBUTE, RootLayout, binning, raw_of

# The running totals of a TH1, TH2 and TH3 beside fTsumw and fTsumw2: fTsumwx, fTsumwx2 and so on.
_MOMENTS = {1: "x x2", 2: "x x2 y y2 xy", 3: "x x2 y y2 xy z z2 xz yz"}
_MOST_AXES = max(_MOMENTS)

# Where an object points to another, as to its fits, the class of that one is named in its bytes.
_CLASS_TAG = re.compile(rb"\xff{4}([A-Za-z][\w:<>, ]*)\0")


def storable(h: Any, name: str, tested: Binned | None) -> Any:
    """`h` itself if a ROOT file can take it, or else its bin contents, or else the `tested` bins.

    Bins on more than three axes are laid out along one.
    """
    if is_uproot(h) and h.classname.startswith(("TH1", "TH2", "TH3", "TProfile")):
        with suppress(InputError):
            serialised(h, name)
            return h
    try:
        raw = raw_of(h)
    except HistgofError:
        if tested is None:
            raise
        h = raw = raw_of(tested)
    if len(raw.axes) > _MOST_AXES:
        inner = tuple(map(in_range, raw.axes))
        return Binned(raw.sumw[inner].ravel(), raw.variances[inner].ravel())
    return raw if is_uproot(h) else h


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

    grid = RootLayout.of(h)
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


def _running_totals(grid: RootLayout) -> dict[str, float]:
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


class KeyWriter:
    """Adds keys by path to a file that uproot has created."""

    def __init__(self, top: Any) -> None:
        self._file = top.file
        self._directories = {"": top}
        self._described: set[Any] = set()
        self.checksums: dict[str, int] = {}  # of the bytes of each key, by path

    def is_free(self, name: str) -> bool:
        """Whether neither a key nor a directory has this path."""
        return name not in self.checksums and name not in self._directories

    def write(self, name: str, writable: Any, data: bytes, title: str) -> None:
        """Add an object of uproot's, which has been serialised to `data`."""
        from uproot.compression import compress
        from uproot.writing._cascade import RawStreamerInfo

        if type(writable) not in self._described:
            streamers = writable.class_rawstreamers
            self._file.update_streamers(
                [RawStreamerInfo(*one) if isinstance(one, tuple) else one for one in streamers]
            )
            self._described.add(type(writable))
        packed = compress(data, self._file.compression)
        self._add(name, packed, writable.classname, title, size=len(data))

    def write_text(self, name: str, text: str, title: str) -> None:
        """Add a TObjString."""
        from uproot import to_writable

        writable = to_writable(text)
        self.write(name, writable, writable.serialize(), title)

    def copy(self, name: str, key: Any) -> bool:
        """Add the bytes of a key of another file, and say whether the copy needs a trial read.

        References within an object count from the start of its key, so the key must keep its
        length: the last part of `name` must be the key's own name. Beyond 2 GB, keys grow anyway.
        Otherwise one trial for each class is enough, as reading is slow.
        """
        try:
            packed, tags = stored_bytes(key), _CLASS_TAG.findall(unpacked_bytes(key))
            classes = {key.fClassName, *(tag.decode() for tag in tags)}
            if new := {(key.file, classname) for classname in classes} - self._described:
                self._file.update_streamers(_streamers(key.file, sorted(classes)))
        except Exception as error:
            if isinstance(error, OSError) and error.errno:  # the disk, not the source
                raise
            fault = truncation(key.file) or f"The file may be damaged ({cause(error)})."
            raise InputError(
                f"Nothing was written, as {key.file.file_path} cannot be copied from. {fault}"
            ) from error
        self._described |= new
        copy = self._add(
            name, packed, key.fClassName, key.fTitle, size=key.fObjlen, big=key.is_64bit
        )
        return bool(new) or copy.num_bytes != key.fKeylen

    def _add(
        self, name: str, packed: bytes, classname: str, title: str, *, size: int, big: bool = False
    ) -> Any:
        place, _, last = name.rpartition("/")
        self.checksums[name] = zlib.crc32(packed)
        return self._directory(place)._cascading.add_object(
            self._file.sink, classname, last, title, packed, size, big=big or None
        )

    def _directory(self, name: str) -> Any:
        if name not in self._directories:
            place, _, last = name.rpartition("/")
            self._directories[name] = self._directory(place).mkdir(last)
        return self._directories[name]


def stored_bytes(key: Any) -> bytes:
    """The bytes of a key's object as they are in its file, compressed or not."""
    start = key.data_cursor.index
    return bytes(key.file.source.chunk(start, start + key.data_compressed_bytes).raw_data)


def unpacked_bytes(key: Any) -> bytes:
    """The bytes of a key's object, uncompressed."""
    return bytes(key.get_uncompressed_chunk_cursor()[0].raw_data)


def _streamers(file: Any, classnames: list[str]) -> list[Any]:
    """A file's descriptions of these classes, and of the classes that they use."""
    needed: list[tuple[str, int]] = []
    for classname in classnames:
        for streamer in file.streamers.get(classname, {}).values():
            streamer._dependencies(file.streamers, needed)
    return [file.streamer_named(*pair) for pair in dict.fromkeys(needed)]
