"""Values that cannot be changed once they have been handed to the user."""

from __future__ import annotations

from typing import Any, NoReturn, TypeVar

import numpy as np

T = TypeVar("T")


class FrozenDict(dict[str, Any]):
    """A dict that refuses changes. Unlike a mapping proxy, it can be written as JSON."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("A result cannot be changed. Work on a copy: dict(...).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def frozen(value: Any) -> Any:
    """An array as a read-only view or a plain number, and a dict as a `FrozenDict`."""
    if isinstance(value, dict):
        return FrozenDict({name: frozen(item) for name, item in value.items()})
    if type(value) is tuple:
        return tuple(map(frozen, value))
    if not isinstance(value, np.ndarray | np.generic):
        return value
    if value.ndim == 0:
        return value.item()
    view = np.asarray(value).view()
    view.flags.writeable = False
    return view


class ReadOnly:
    """Keeps the arrays and dicts of a frozen dataclass read-only, also after pickling."""

    def __post_init__(self) -> None:
        vars(self).update({name: frozen(value) for name, value in vars(self).items()})

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


def altered(original: T, /, **fields: Any) -> T:
    """A copy of a frozen dataclass with other fields. Unlike `replace`, it checks nothing again.

    That makes it several times as fast, which counts where it runs for each histogram of a file.
    """
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **fields)
    return copy
