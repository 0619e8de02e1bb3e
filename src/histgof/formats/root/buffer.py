"""Walk through the bytes of one key without holding all of them.

A list of histograms is stored under a single key, and may be most of the file. uproot would
unpack all of it at once. Here it is unpacked one compressed block (at most 16 MB) at a time, and
uproot is handed the bytes of a single member. The layout is that of ROOT's TBufferFile.
"""

from __future__ import annotations

import copy
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

# A class begins with its number of bytes, marked by this bit, and a version of two bytes.
HAS_BYTE_COUNT = 1 << 30
_NEW_CLASS = 0xFFFFFFFF  # a class name follows
_KNOWN_CLASS = 1 << 31  # the other bits refer to the place where it was named
_IS_REFERENCED = 1 << 4  # in TObject::fBits
_BLOCK_HEADER = 9
_PLAIN_BLOCK = 2**22  # how much of an uncompressed key is read at once


class ByteSpan(NamedTuple):
    """An object's class, and where its bytes are in the buffer."""

    classname: str
    start: int
    stop: int


class CompressedBlock(NamedTuple):
    """A part of a buffer, and where the file has it."""

    start: int
    size: int
    file_start: int
    file_size: int


def unpack_block(key: Any, block: CompressedBlock) -> memoryview:
    """The uncompressed bytes of a block."""
    import uproot

    chunk = key.file.source.chunk(block.file_start, block.file_start + block.file_size)
    if key.is_compressed:
        cursor = uproot.source.cursor.Cursor(block.file_start)
        chunk = uproot.compression.decompress(chunk, cursor, {}, block.file_size, block.size)
    return memoryview(chunk.raw_data)


class KeyBuffer:
    """The uncompressed bytes of a key. `unpack` is `unpack_block`, usually behind a cache."""

    def __init__(
        self, key: Any, unpack: Callable[[Any, CompressedBlock], memoryview] = unpack_block
    ) -> None:
        self.key = key
        self.whole = ByteSpan(key.fClassName, 0, key.data_uncompressed_bytes)
        self._unpack = unpack
        self._classnames: dict[int, str] = {}

    @cached_property
    def _blocks(self) -> list[CompressedBlock]:
        blocks, start, file_start = [], 0, self.key.data_cursor.index
        while start < self.whole.stop:
            size = file_size = min(_PLAIN_BLOCK, self.whole.stop - start)
            if self.key.is_compressed:
                header = self.key.file.source.chunk(file_start, file_start + _BLOCK_HEADER).raw_data
                packed, size = (int.from_bytes(bytes(header[i : i + 3]), "little") for i in (3, 6))
                file_size = _BLOCK_HEADER + packed
            if not size:
                raise ValueError("a compressed block is empty")
            blocks.append(CompressedBlock(start, size, file_start, file_size))
            start, file_start = start + size, file_start + file_size
        return blocks

    def read(self, start: int, stop: int) -> bytearray:
        """The bytes from `start` up to `stop`."""
        if not 0 <= start <= stop <= self.whole.stop:
            raise ValueError("an object reaches beyond its key")
        data = bytearray()
        while (at := start + len(data)) < stop:
            block = self._blocks[bisect_right(self._blocks, at, key=lambda b: b.start) - 1]
            part = self._unpack(self.key, block)[at - block.start : stop - block.start]
            if not part:
                raise ValueError("the file ends inside an object")
            data += part
        return data

    def word(self, at: int) -> int:
        """The unsigned number of four bytes at this position."""
        return int.from_bytes(self.read(at, at + 4), "big")

    def end_of_class(self, at: int) -> int:
        """The position after the class whose byte count is here."""
        return at + 4 + (self.word(at) & ~HAS_BYTE_COUNT)

    def after_tobject(self, at: int) -> int:
        """The position after the TObject base of the object that starts here."""
        while self.word(at) & HAS_BYTE_COUNT:  # each class starts with its first base
            at += 6
        return at + 10 + 2 * bool(self.word(at + 6) & _IS_REFERENCED)

    def string(self, at: int) -> tuple[str, int]:
        """The TString at this position, and the position after it."""
        size, at = self.read(at, at + 1)[0], at + 1
        if size == 255:
            size, at = self.word(at), at + 4
        return self.read(at, at + size).decode(errors="surrogateescape"), at + size

    def pointer(self, at: int) -> tuple[ByteSpan | None, int]:
        """The object that a pointer stands for, if any, and the position after the pointer."""
        word = self.word(at)
        if not word & HAS_BYTE_COUNT:  # null, or a reference to an object that came earlier
            earlier = self.position_of(word)
            return self.pointer(earlier)[0] if 0 <= earlier < at else None, at + 4
        tag, stop = self.word(at + 4), self.end_of_class(at)
        if tag == _NEW_CLASS:
            classname = self.classname(at + 4)
            return ByteSpan(classname, at + 9 + len(classname), stop), stop
        return ByteSpan(self.classname(self.position_of(tag & ~_KNOWN_CLASS)), at + 8, stop), stop

    def position_of(self, reference: int) -> int:
        """Where a reference points. References count from two bytes before the key."""
        return int(reference - self.key.fKeylen - 2)

    def names_class(self, at: int) -> bool:
        """Whether a class is named at this position."""
        return at in self._classnames or self.word(at) == _NEW_CLASS

    def classname(self, at: int) -> str:
        """The class that is named at this position."""
        if at not in self._classnames:
            if not self.names_class(at):
                raise ValueError("an object has no class")
            text = self.read(at + 4, min(at + 1000, self.whole.stop))
            self._classnames[at] = text.partition(b"\0")[0].decode()
        return self._classnames[at]

    def deserialize(self, span: ByteSpan) -> Any:
        """The uproot object for these bytes."""
        import uproot

        data = self.read(span.start, span.stop)
        chunk = uproot.source.chunk.Chunk.wrap(self.key.file.source, memoryview(data))
        origin = -self.key.fKeylen - span.start
        cursor = uproot.source.cursor.Cursor(0, origin, _EarlierObjects(self, span.start))
        # A key that holds only this member lets uproot choose the class's version as usual.
        key = copy.copy(self.key)
        key._fClassName = span.classname
        key.get_uncompressed_chunk_cursor = lambda: (chunk, cursor)
        return key.get()


class _EarlierObjects(dict[int, Any]):
    """uproot's table of references, which here reads what lies before an object on demand."""

    def __init__(self, buffer: KeyBuffer, start: int) -> None:
        self._buffer, self._start = buffer, start

    def __contains__(self, reference: Any) -> bool:
        if super().__contains__(reference):
            return True
        buffer, at = self._buffer, self._buffer.position_of(reference)
        if not 0 <= at < self._start:
            return False
        # An object that has not ended yet is a container of this one, and is not needed.
        return buffer.names_class(at) or buffer.end_of_class(at) <= self._start

    def __missing__(self, reference: int) -> Any:
        buffer, at = self._buffer, self._buffer.position_of(reference)
        if buffer.names_class(at):
            return buffer.key.file.class_named(buffer.classname(at))
        span, _ = buffer.pointer(at)
        return span and buffer.deserialize(span)
