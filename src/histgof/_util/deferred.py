"""Values that are worked out when they are first read."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class cached(Generic[T]):
    """`functools.cached_property` without the lock that, in Python 3.11, all instances share."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._name] = self._compute(instance)
        return value


class Later:
    """Stands for the value of a field until that is read."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self.compute = compute


def later(compute: Callable[[], Any]) -> Any:
    """A value for a `LaterField`, of whatever type that has."""
    return Later(compute)


class LaterField:
    """A field that may be given as `later(...)`. It keeps what `finish` makes of the value."""

    def __init__(self, name: str, finish: Callable[[Any], Any]) -> None:
        self._name, self._finish = name, finish

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self._name]
        if isinstance(value, Later):
            value = instance.__dict__[self._name] = self._finish(value.compute())
        return value

    def __set__(self, instance: object, value: Any) -> None:
        instance.__dict__[self._name] = value
