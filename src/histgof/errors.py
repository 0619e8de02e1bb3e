"""The exceptions that histgof raises on purpose."""

import re

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class HistgofError(Exception):
    """Base of every error that names a fault in the input and its remedy."""

    def __str__(self) -> str:
        # A message may quote a name from a file, which must not act on the terminal.
        return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], super().__str__())


class InputError(HistgofError, ValueError):
    """An argument has a value that cannot be used."""


class InputTypeError(HistgofError, TypeError):
    """An argument is the wrong kind of object."""
