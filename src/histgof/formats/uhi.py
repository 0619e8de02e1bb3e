"""Histograms in UHI's JSON, zip and HDF5 formats, decoded by the uhi library."""

from __future__ import annotations

import io
import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple

from histgof._util.phrases import cause
from histgof.adapters.from_uhi import to_boost
from histgof.adapters.raw import ObjectKind
from histgof.errors import HistgofError, InputError
from histgof.formats.objects import FileListing, StoredObject, unique_name
from histgof.formats.text.decoding import HEAD_BYTES, decode_head, encoding_of

_ZIP, _HDF5 = b"PK\x03\x04", b"\x89HDF"
_SCHEMA = "uhi_schema"
_JSON_TOKEN = re.compile(rb'"(?:[^"\\]|\\.)*+(?:"|\\?\Z)|[][{}]', re.DOTALL)
_CHUNK_BYTES = 2**20

# The path of a histogram, the type of its storage, and a function that reads its UHI dictionary.
Found = Iterator[tuple[str, str, Callable[[], Any]]]


def recognises(path: Path, head: bytes) -> bool:
    """Whether the file is HDF5, a zip archive with JSON in it, or JSON that names the schema."""
    if head.startswith(_HDF5):
        return True
    if not (head.startswith(_ZIP) or re.match(r"\s*[{[]", decode_head(head))):
        return False
    # A zip archive lists its names at the end, and JSON with sorted keys has the schema there.
    with path.open("rb") as stream:
        stream.seek(max(stream.seek(0, os.SEEK_END) - len(head), 0))
        ends = head + stream.read()
    if head.startswith(_ZIP):
        return b".json" in ends
    return f'"{_SCHEMA}"'.encode() in ends.replace(b"\0", b"")  # in wide characters too


@contextmanager
def open_listing(path: Path) -> Iterator[FileListing]:
    """Every histogram in the file."""
    with ExitStack() as resources:
        with _explaining_faults(str(path)):
            stream = resources.enter_context(path.open("rb"))
            walk = {_ZIP: _in_zip, _HDF5: _in_hdf5}.get(stream.read(4), _in_json)
            names: dict[str, int] = {}
            objects = {
                unique_name(name.strip("/") or "histogram", names): stored_histogram(
                    name, storage, read
                )
                for name, storage, read in walk(stream, resources)
            }
        if not objects:
            raise InputError(
                f"{path} holds no histograms in UHI's format. Write them with uhi.io, or to a "
                "ROOT file with uproot."
            )
        yield FileListing(objects)


def stored_histogram(name: str, storage: str, read_dictionary: Callable[[], Any]) -> StoredObject:
    """A histogram with this type of storage, in any of UHI's formats."""
    kind = ObjectKind.PROFILE if "mean" in storage else ObjectKind.HISTOGRAM
    return StoredObject(kind, f"UHI {storage} histogram", "", partial(_read, name, read_dictionary))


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


class _ArchiveSoFar(NamedTuple):
    """A zip archive as it was when one of its members had just been written.

    A histogram that is written again adds members with the names of the earlier ones.
    """

    archive: zipfile.ZipFile
    namesakes: dict[str, list[zipfile.ZipInfo]]
    last: zipfile.ZipInfo

    def open(self, name: str) -> IO[bytes]:
        members = self.namesakes[name]
        earlier = [x for x in members if x.header_offset <= self.last.header_offset]
        return self.archive.open(earlier[-1] if earlier else members[0])


def _in_zip(stream: BinaryIO, resources: ExitStack) -> Found:
    import uhi.io.zip

    archive = resources.enter_context(zipfile.ZipFile(stream))
    namesakes: dict[str, list[zipfile.ZipInfo]] = {}
    for member in archive.infolist():
        namesakes.setdefault(member.filename, []).append(member)
    for member in archive.infolist():
        name = member.filename.removesuffix(".json")
        if name != member.filename and _SCHEMA in (header := json.loads(archive.read(member))):
            so_far: Any = _ArchiveSoFar(archive, namesakes, member)
            yield name, header["storage"]["type"], partial(uhi.io.zip.read, so_far, name)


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
    """Only one histogram is decoded at a time. One in a list has its own name, or its number."""
    import uhi.io.json

    stream.seek(0)
    if (encoding := encoding_of(stream.read(HEAD_BYTES))) != "utf-8":  # as PowerShell writes it
        stream.seek(0)
        stream = io.BytesIO(stream.read().decode(encoding).encode())

    def read(start: int, stop: int) -> Any:
        stream.seek(start)
        return json.loads(stream.read(stop - start), object_hook=uhi.io.json.object_hook)

    for path, storage, start, stop in list(_json_histograms(stream)):
        if path and isinstance(path[-1], int):
            own = (read(start, stop).get("metadata") or {}).get("name")
            path[-1] = own if isinstance(own, str) and own else path[-1]
        yield "/".join(map(str, path)), storage, partial(read, start, stop)


class _OpenBracket(NamedTuple):
    key: str | int  # its name in an object, or its number in a list
    start: int
    numbers: Iterator[int] | None  # for the members of a list


def _json_histograms(stream: BinaryIO) -> Iterator[tuple[list[str | int], str, int, int]]:
    """The keys that lead to each histogram, its type of storage, and where it starts and stops."""
    brackets: list[_OpenBracket] = []
    histogram_depth, previous, storage = 0, "", ""
    for at, token in _json_tokens(stream):
        if token in (b"{", b"["):
            key = next(numbers) if brackets and (numbers := brackets[-1].numbers) else previous
            brackets.append(_OpenBracket(key, at, count() if token == b"[" else None))
        elif token in (b"}", b"]"):
            if len(brackets) == histogram_depth:
                yield [x.key for x in brackets[1:]], storage, brackets[-1].start, at + 1
                histogram_depth = 0
            brackets.pop()
        else:
            text = json.loads(token)
            if text == _SCHEMA and not histogram_depth:
                histogram_depth = len(brackets)
            if previous == "type" and brackets[-1].key == "storage":
                storage = text
            previous = text
    if brackets:
        raise ValueError("it is cut short")


def _json_tokens(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """The position and the text of each string and each bracket."""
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
