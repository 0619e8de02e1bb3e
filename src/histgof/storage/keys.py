"""Write keys to a ROOT file one at a time.

uproot's own assignment and `copy_from` rewrite the class descriptions on every call, cannot set a
key's title, and misread a colon in a directory's name. So keys are added one level below them.
"""

from __future__ import annotations

import re
import zlib
from typing import Any

from histgof._util.faults import cause
from histgof.errors import InputError
from histgof.formats.root.keys import truncation

# Where an object points to another, as to its fits, the class of that one is named in its bytes.
_CLASS_TAG = re.compile(rb"\xff{4}([A-Za-z][\w:<>, ]*)\0")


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
