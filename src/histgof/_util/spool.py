"""Set objects aside on disk, so that memory need not hold them until they are wanted."""

from __future__ import annotations

import os
import pickle
import tempfile
import zlib
from contextlib import suppress
from typing import Any, Self

from histgof.errors import InputError


class Packed(bytes):
    """An object in compressed form. A worker process sends this, to spare its parent's memory."""

    @classmethod
    def of(cls, thing: object) -> Self:
        """Compress `thing`. The arrays of a nearly empty histogram shrink a hundredfold."""
        return cls(zlib.compress(pickle.dumps(thing, pickle.HIGHEST_PROTOCOL), 1))


class Spool:
    """A temporary file without a name, so it only ever gives back what this process put in."""

    def __enter__(self) -> Self:
        self._file: Any = None  # a run that sets nothing aside needs no temporary directory
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            with suppress(OSError):  # on a full disk, which `put` has reported
                self._file.close()

    def put(self, thing: object) -> tuple[int, int]:
        """Store `thing`, which may be `Packed` already, and return the ticket for `get`."""
        packed = thing if isinstance(thing, Packed) else Packed.of(thing)
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            start = self._file.seek(0, os.SEEK_END)
            self._file.write(packed)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write a temporary file: {error.strerror}. "
                "Set TMPDIR to a directory with more room."
            ) from None
        return start, len(packed)

    def get(self, ticket: tuple[int, int]) -> Any:
        """The object that was stored."""
        start, size = ticket
        self._file.seek(start)
        return pickle.loads(zlib.decompress(self._file.read(size)))
