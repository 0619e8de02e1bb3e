"""List the objects of a ROOT file, with lists, stacks and canvases opened like directories."""

from __future__ import annotations

import gc
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

from histgof.adapters.from_root import read_combine_shape, refusal
from histgof.adapters.raw import ObjectKind
from histgof.errors import InputError
from histgof.formats.objects import FileListing, StoredObject, unique_name, unusable
from histgof.formats.root.buffer import ByteSpan, KeyBuffer, unpack_block
from histgof.formats.root.keys import (
    RESULTS_SUFFIX,
    SIGNATURE,
    UHI_SUFFIX,
    check_axes,
    check_declared_size,
    explaining_damage,
    is_directory,
    newest_keys,
    open_root,
    read_object,
    truncation,
)
from histgof.formats.root.trees import histograms_in_trees
from histgof.notes import message_of

_KINDS = {
    r"TProfile(?:[23]D)?": ObjectKind.PROFILE,
    r"TEfficiency": ObjectKind.EFFICIENCY,
    r"TH[123][CSILFD]|THn(?:Sparse)?T<.*|THStack": ObjectKind.HISTOGRAM,
    r"TGraph(?:Errors|AsymmErrors)?": ObjectKind.HISTOGRAM,
}
_COMBINE_SHAPE = re.compile(r"shapes_(prefit|fit_b|fit_s)/(?!.*_covar$)")
_BYTES_BETWEEN_COLLECTIONS = 2**25

Objects = dict[str, StoredObject]

_LISTS = ("TList", "THashList", "TSortedList", "TObjArray")
_NAMED_LISTS = ("THStack", "TFolder", "TMultiGraph")  # a TNamed, and then a pointer to a list
PADS = ("TCanvas", "TPad")
CONTAINERS = (*_LISTS, *_NAMED_LISTS, *PADS)
_MOST_BASES = 20
_MOST_PAD_BYTES = 1000  # of the coordinates and flags before a pad's list
# A byte count, version 5 of TList, and a TObject of version 1 whose ID is 0.
_START_OF_LIST = re.compile(rb"[\x40-\x7f]...\x00\x05\x00\x01\x00{4}", re.DOTALL)


def recognises(path: Path, head: bytes) -> bool:
    """Whether this is a ROOT file, or is named as one."""
    return head.startswith(SIGNATURE) or path.suffix.lower() == ".root"


@contextmanager
def open_listing(path: Path) -> Iterator[FileListing]:
    """Every object in the file, except the records that histgof keeps beside histograms."""
    with open_root(path) as top:
        walk = _Walk(top.file)
        objects: Objects = {}
        for name, key in (keys := newest_keys(top)).items():
            if not name.endswith((RESULTS_SUFFIX, UHI_SUFFIX)):
                objects |= walk.objects_of_key(name, key)
        if not objects:
            raise InputError(
                f"{path} holds no objects. If its writer was stopped, ROOT may recover some."
            )
        yield FileListing(objects | histograms_in_trees(keys), truncation(top.file))


def object_of_key(key: Any) -> StoredObject:
    """What a key stands for. A container is not opened."""
    if is_directory(key):  # listed only where its contents could not be
        return StoredObject(
            ObjectKind.DAMAGED, key.fClassName, key.fTitle, partial(_refuse_dir, key)
        )
    return _stored(key.fClassName, key.fTitle, partial(read_object, key), key)


class _Walk:
    """The state that the objects of one open file share."""

    def __init__(self, file: Any) -> None:
        self._base_of = cache(partial(_base_of, file))
        # Members of a list are mostly read in order, so one unpacked block is enough to keep.
        self._unpack = lru_cache(maxsize=1)(unpack_block)
        self._uncollected_bytes = 0

    def objects_of_key(self, name: str, key: Any) -> Objects:
        """The object of a key or, for a container, all that it holds."""
        if is_directory(key):
            return {name: object_of_key(key)}
        if self._base_of(key.fClassName) in CONTAINERS:
            buffer = KeyBuffer(key, self._unpack)
            return self._objects(name, key.fTitle, buffer, buffer.whole, set())
        read = partial(self._read_key, key)
        if key.fClassName.startswith("TH1") and (shape := _COMBINE_SHAPE.match(name)):
            read = partial(_read_combine_shape, key, fitted=shape[1] != "prefit")
        return {name: _stored(key.fClassName, key.fTitle, read, key)}

    def _objects(
        self, path: str, title: str, buffer: KeyBuffer, span: ByteSpan, opened: set[ByteSpan]
    ) -> Objects:
        """The object in `span`, or what it holds. `opened` has this key's containers so far."""
        read, key = partial(self._read_member, buffer, span), None if opened else buffer.key
        own = {path: _stored(span.classname, title, read, key)}
        if self._base_of(span.classname) not in CONTAINERS:
            return own
        if span in opened:  # a container can be listed twice, or even hold itself
            return {}
        opened.add(span)
        try:
            with explaining_damage(span.classname, buffer.key.file):
                inside = self._members(path, buffer, span, opened)
        except InputError as error:
            return {path: unusable(span.classname, title, message_of(error), ObjectKind.DAMAGED)}
        if not inside:
            reason = f"This {span.classname} holds no histograms."
            return {path: unusable(span.classname, title, reason)}
        return own | inside if span.classname == "THStack" else inside

    def _members(
        self, path: str, buffer: KeyBuffer, span: ByteSpan, opened: set[ByteSpan]
    ) -> Objects:
        base = self._base_of(span.classname)
        objects: Objects = {}
        names: dict[str, int] = {}
        for member in dict.fromkeys(members(buffer, span, base)):  # one may be drawn twice
            name, title = name_and_title(buffer, member, self._base_of(member.classname))
            inner_path = f"{path}/{unique_name(name, names)}"
            objects |= self._objects(inner_path, title, buffer, member, opened)
        if base not in PADS:
            return objects
        # Legends, lines and colours are not worth listing, but data from RooFit are.
        return {
            name: stored
            for name, stored in objects.items()
            if stored.kind is not ObjectKind.OTHER or stored.classname.startswith("Roo")
        }

    def _read_key(self, key: Any) -> Any:
        self._collect_garbage(key.data_uncompressed_bytes)
        return read_object(key)

    def _read_member(self, buffer: KeyBuffer, span: ByteSpan) -> Any:
        self._collect_garbage(span.stop - span.start)
        with explaining_damage(span.classname, buffer.key.file):
            check_declared_size(buffer, span)
            member = buffer.deserialize(span)
            check_axes(member, span.classname)
        return member

    def _collect_garbage(self, size: int) -> None:
        """Free earlier objects. uproot's hold cycles, and Python's collector ignores sizes."""
        if self._uncollected_bytes > _BYTES_BETWEEN_COLLECTIONS:
            gc.collect()
            self._uncollected_bytes = 0
        self._uncollected_bytes += size


@lru_cache(maxsize=256)
def _kind_of(classname: str) -> ObjectKind:
    kinds = (kind for pattern, kind in _KINDS.items() if re.fullmatch(pattern, classname))
    return next(kinds, ObjectKind.OTHER)


def _base_of(file: Any, classname: str) -> str:
    """As `known_base`, but a file of plain histograms is spared parsing its class descriptions."""
    is_plain = _kind_of(classname) is not ObjectKind.OTHER and classname not in CONTAINERS
    return "TNamed" if is_plain else known_base(file, classname)


def _stored(classname: str, title: str, read: Callable[[], Any], key: Any = None) -> StoredObject:
    if (kind := _kind_of(classname)) is ObjectKind.OTHER:
        return unusable(classname, title, refusal(classname))
    return StoredObject(kind, classname, title, read, key)


def _read_combine_shape(key: Any, *, fitted: bool) -> Any:
    return read_combine_shape(read_object(key), fitted=fitted)


def _refuse_dir(key: Any) -> None:
    read_object(key)
    raise InputError("This directory cannot be listed. The file may be damaged.")


def known_base(file: Any, classname: str) -> str:
    """The container, or else the TNamed, that a class is derived from; empty for neither.

    Experiments derive their own lists, such as ALICE's AliEmcalList.
    """
    with suppress(Exception):  # the file may not describe the class
        for _ in range(_MOST_BASES):
            if classname in (*CONTAINERS, "TNamed"):
                return classname
            first = file.streamer_named(classname).elements[0]
            if first.classname != "TStreamerBase" or classname == "TClonesArray":
                break
            classname = first.name
    return ""


def name_and_title(buffer: KeyBuffer, span: ByteSpan, base: str) -> tuple[str, str]:
    """Those of an object with this `known_base`. As in ROOT, the class stands in for no name."""
    name = title = ""
    if base in PADS:
        _, at = buffer.pointer(_primitives(buffer, span).stop)  # past the pad's list of macros
    elif base:
        at = buffer.after_tobject(span.start)
    if base:
        name, at = buffer.string(at)
        title = "" if base in _LISTS else buffer.string(at)[0]
    return name or span.classname, title


def members(buffer: KeyBuffer, span: ByteSpan, base: str) -> Iterator[ByteSpan]:
    """The objects in a container with this `known_base`."""
    if base in _LISTS:
        return _list_items(buffer, span, base)
    if base in PADS:
        return _list_items(buffer, _primitives(buffer, span), "TList")
    _, after_name = buffer.string(buffer.after_tobject(span.start))
    contents, _ = buffer.pointer(buffer.string(after_name)[1])
    return _list_items(buffer, contents, contents.classname) if contents else iter(())


def _list_items(buffer: KeyBuffer, span: ByteSpan, base: str) -> Iterator[ByteSpan]:
    _, at = buffer.string(buffer.after_tobject(span.start))
    count, at = buffer.word(at), at + (8 if base == "TObjArray" else 4)  # an array's lower bound
    for _ in range(count):
        item, at = buffer.pointer(at)
        if base != "TObjArray":
            _, at = buffer.string(at)  # its drawing option
        if item:
            yield item


def _primitives(buffer: KeyBuffer, span: ByteSpan) -> ByteSpan:
    """A pad's list of primitives.

    How many numbers come before that list depends on ROOT's version, so it is searched for.
    """
    pad = span.start + 6 * (span.classname == "TCanvas")
    first = buffer.end_of_class(pad + 6)  # past the base TVirtualPad
    match = _START_OF_LIST.search(buffer.read(first, min(first + _MOST_PAD_BYTES, span.stop)))
    if not match:
        raise ValueError("its list of primitives is missing")
    return ByteSpan("TList", first + match.start(), buffer.end_of_class(first + match.start()))
