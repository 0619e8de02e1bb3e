"""Histograms in UHI's JSON, zip and HDF5 formats, decoded by the uhi library."""

from __future__ import annotations

import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from histgof._util.phrases import cause
from histgof.adapters.from_uhi import to_boost
from histgof.adapters.raw import ObjectKind
from histgof.errors import HistgofError, InputError
from histgof.formats.objects import FileListing, StoredObject

_ZIP, _HDF5 = b"PK\x03\x04", b"\x89HDF"
_SCHEMA = "uhi_schema"
_JSON_TOKEN = re.compile(rb'"(?:[^"\\]|\\.)*+(?:"|\\?\Z)|[{}]', re.DOTALL)
_CHUNK_BYTES = 2**20

# The path of a histogram, the type of its storage, and a function that reads its UHI dictionary.
Found = Iterator[tuple[str, str, Callable[[], Any]]]


def recognises(path: Path, head: bytes) -> bool:
    """Whether the file is HDF5, a zip archive with JSON in it, or JSON that names the schema."""
    if head.startswith(_HDF5):
        return True
    if not (head.startswith(_ZIP) or re.match(rb"(\xef\xbb\xbf)?\s*\{", head)):
        return False
    # A zip archive lists its names at the end, and JSON with sorted keys has the schema there.
    with path.open("rb") as stream:
        stream.seek(max(stream.seek(0, os.SEEK_END) - len(head), 0))
        ends = head + stream.read()
    return b".json" in ends if head.startswith(_ZIP) else f'"{_SCHEMA}"'.encode() in ends


@contextmanager
def open_listing(path: Path) -> Iterator[FileListing]:
    """Every histogram in the file."""
    with ExitStack() as resources:
        with _explaining_faults(str(path)):
            stream = resources.enter_context(path.open("rb"))
            walk = {_ZIP: _in_zip, _HDF5: _in_hdf5}.get(stream.read(4), _in_json)
            objects = {
                name.strip("/") or "histogram": StoredObject(
                    ObjectKind.PROFILE if "mean" in storage else ObjectKind.HISTOGRAM,
                    f"UHI {storage} histogram",
                    "",
                    partial(_read, name, read),
                )
                for name, storage, read in walk(stream, resources)
            }
        if not objects:
            raise InputError(
                f"{path} holds no histograms in UHI's format. Write them with uhi.io, or to a "
                "ROOT file with uproot."
            )
        yield FileListing(objects)


def _read(name: str, read_dictionary: Callable[[], Any]) -> Any:
    with _explaining_faults("This histogram"):
        histogram = to_boost(read_dictionary())
    vars(histogram).setdefault("name", name)
    return histogram


@contextmanager
def _explaining_faults(subject: str) -> Iterator[None]:
    try:
        yield
    except (HistgofError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{subject} is damaged, or not in UHI's format ({cause(error)}). Write it again."
        ) from error


def _in_zip(stream: BinaryIO, resources: ExitStack) -> Found:
    import uhi.io.zip

    archive = resources.enter_context(zipfile.ZipFile(stream))
    for member in archive.namelist():
        if member.endswith(".json") and _SCHEMA in (header := json.loads(archive.read(member))):
            name = member.removesuffix(".json")
            yield name, header["storage"]["type"], partial(uhi.io.zip.read, archive, name)


def _in_hdf5(stream: BinaryIO, resources: ExitStack) -> Found:
    try:
        import h5py
        import uhi.io.hdf5
    except ImportError:
        raise InputError("Reading HDF5 needs h5py. Install it: pip install h5py") from None

    def read(name: str) -> Any:
        return uhi.io.hdf5.read(file[name])

    file = resources.enter_context(h5py.File(stream, "r"))
    names = ["/"]
    file.visit(names.append)
    for name in names:
        if _SCHEMA in file[name].attrs:
            yield name, str(file[name]["storage"].attrs["type"]), partial(read, name)


def _in_json(stream: BinaryIO, _: ExitStack) -> Found:
    """Find where each histogram starts and stops, so that only one is decoded at a time."""
    import uhi.io.json

    def read(start: int, stop: int) -> Any:
        stream.seek(start)
        return json.loads(stream.read(stop - start), object_hook=uhi.io.json.object_hook)

    open_objects: list[tuple[str, int]] = []  # the key and the start of each
    histogram_depth, previous, storage = 0, "", ""
    for at, token in _json_tokens(stream):
        if token == b"{":
            open_objects.append((previous, at))
        elif token == b"}":
            if len(open_objects) == histogram_depth:
                name = "/".join(key for key, _ in open_objects[1:])
                yield name, storage, partial(read, open_objects[-1][1], at + 1)
                histogram_depth = 0
            open_objects.pop()
        else:
            text = json.loads(token)
            if text == _SCHEMA and not histogram_depth:
                histogram_depth = len(open_objects)
            if previous == "type" and open_objects[-1][0] == "storage":
                storage = text
            previous = text
    if open_objects:
        raise ValueError("it is cut short")


def _json_tokens(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """The position and the text of each string and each brace."""
    start, rest = stream.seek(0), b""
    while True:
        text = rest + (chunk := stream.read(_CHUNK_BYTES))
        done = len(text)
        for token in _JSON_TOKEN.finditer(text):
            if chunk and token.end() == len(text):  # a string may go on in the next chunk
                done = token.start()
            else:
                yield start + token.start(), token[0]
        if not chunk:
            return
        start, rest = start + done, text[done:]
