"""The exceptions that histgof raises on purpose."""


class HistgofError(Exception):
    """Base of every error that names a fault in the input and its remedy."""


class InputError(HistgofError, ValueError):
    """An argument has a value that cannot be used."""


class InputTypeError(HistgofError, TypeError):
    """An argument is the wrong kind of object."""
