"""Find the members of ROOT's lists, folders, stacks and canvases, without reading them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from histgof.formats.root.buffer import Buffer, Span

_LISTS = ("TList", "THashList", "TSortedList", "TObjArray")
_NAMED_LISTS = ("THStack", "TFolder", "TMultiGraph")  # a TNamed, and then a pointer to a list
PADS = ("TCanvas", "TPad")
CONTAINERS = (*_LISTS, *_NAMED_LISTS, *PADS)
_MOST_BASES = 20
_MOST_PAD_BYTES = 1000  # of the coordinates and flags before a pad's list
# A byte count, version 5 of TList, and a TObject of version 1 whose ID is 0.
_START_OF_LIST = re.compile(rb"[\x40-\x7f]...\x00\x05\x00\x01\x00{4}", re.DOTALL)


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


def name_and_title(buffer: Buffer, span: Span, base: str) -> tuple[str, str]:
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


def members(buffer: Buffer, span: Span, base: str) -> Iterator[Span]:
    """The objects in a container with this `known_base`."""
    if base in _LISTS:
        return _list_items(buffer, span, base)
    if base in PADS:
        return _list_items(buffer, _primitives(buffer, span), "TList")
    _, after_name = buffer.string(buffer.after_tobject(span.start))
    contents, _ = buffer.pointer(buffer.string(after_name)[1])
    return _list_items(buffer, contents, contents.classname) if contents else iter(())


def _list_items(buffer: Buffer, span: Span, base: str) -> Iterator[Span]:
    _, at = buffer.string(buffer.after_tobject(span.start))
    count, at = buffer.word(at), at + (8 if base == "TObjArray" else 4)  # an array's lower bound
    for _ in range(count):
        item, at = buffer.pointer(at)
        if base != "TObjArray":
            _, at = buffer.string(at)  # its drawing option
        if item:
            yield item


def _primitives(buffer: Buffer, span: Span) -> Span:
    """A pad's list of primitives.

    How many numbers come before that list depends on ROOT's version, so it is searched for.
    """
    pad = span.start + 6 * (span.classname == "TCanvas")
    first = buffer.end_of_class(pad + 6)  # past the base TVirtualPad
    found = _START_OF_LIST.search(buffer.read(first, min(first + _MOST_PAD_BYTES, span.stop)))
    if not found:
        raise ValueError("its list of primitives is missing")
    return Span("TList", first + found.start(), buffer.end_of_class(first + found.start()))
