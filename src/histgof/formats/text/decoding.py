"""Decode a file of unknown encoding, and refuse files that are not text."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path
from typing import BinaryIO

from histgof._util import limits
from histgof.errors import InputError
from histgof.formats.objects import identify

HEAD_BYTES = 4096
_CHUNK_BYTES = 2**20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like the mark of UTF-16
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Applied to single bytes that are not UTF-8, since an older editor may have added a line.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_CONTROL_CHARACTER = re.compile("[\0-\x08\x0e-\x19]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")  # \x1a ends a DOS file


def read_up_to(stream: BinaryIO, size: int) -> bytearray:
    """Like `stream.read(size)`, which would allocate `size` bytes however few there are."""
    data = bytearray()
    while chunk := stream.read(min(_CHUNK_BYTES, size - len(data))):
        data += chunk
    return data


def read_text(stream: BinaryIO, head: bytes = b"") -> tuple[str, bool]:
    """The text, and whether its encoding is certain. `head` is what was read of it already.

    Legacy code pages cannot be told apart, so all are read as Windows-1252.
    """
    head += stream.read(HEAD_BYTES - len(head))
    if description := identify(head, Path(str(stream.name)).suffix):
        raise InputError(f"It is {description}")
    encoding = encoding_of(head)
    _refuse_binary(decode_head(head))
    raw = _read_rest(stream, head)
    try:
        text, certain = raw.decode(encoding), True
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"It is {encoding.upper()} text that is damaged or cut short. Save it again."
            ) from None
        text, certain = raw.decode(encoding, "surrogateescape").translate(_WINDOWS_1252), False
    _refuse_binary(text)
    for line_end in ("\r\r\n", "\r\n", "\r"):  # Python's csv module writes the first on Windows
        text = text.replace(line_end, "\n")
    return _without_fence(_INVISIBLE.sub("", text)), certain


def decode_head(head: bytes) -> str:
    """The first bytes of a file as text, to recognise its format by."""
    text = head.decode(encoding_of(head), "replace").removeprefix("\ufeff")
    return re.sub("\r+\n|\r", "\n", text)


def encoding_of(head: bytes) -> str:
    """That of a file that begins so: UTF-8, unless it has wider characters."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return "utf-8"
    # Digits and separators are ASCII, so the right width and byte order give the most of it.
    return max(
        ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"),
        key=lambda name: _share_of_ascii(head.decode(name, "replace")),
    )


def _share_of_ascii(text: str) -> tuple[float, int]:
    return len(re.findall("[ -~\t\r\n]", text)) / len(text), len(text)


def _refuse_binary(text: str) -> None:
    if _CONTROL_CHARACTER.search(text):
        raise InputError("It holds binary data, not text. Save it as plain text: a sheet as CSV.")


def _read_rest(stream: BinaryIO, head: bytes) -> bytearray:
    most = limits.MOST_TEXT_BYTES
    # Pipes and devices have no size, and may have no end.
    if os.fstat(stream.fileno()).st_size <= most:
        raw = read_up_to(stream, max(most + 1 - len(head), 0))
        raw[:0] = head
        if len(raw) <= most:
            return raw
    raise InputError(
        f"It is larger than {most / 2**20:g} MiB, the limit for text. "
        "Give so many numbers as a .npy or ROOT file."
    )


def _without_fence(text: str) -> str:
    """Remove a Markdown code fence that was copied along. Lines keep their numbers."""
    fenced = re.match(r"(\s*+)```.*+", text)
    if fenced and (inside := text[fenced.end() :].rstrip()).endswith("```"):
        return fenced[1] + inside.removesuffix("```")
    return text


def shown(text: str) -> str:
    """A user's text for a message: quoted, and cut if it is long."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
