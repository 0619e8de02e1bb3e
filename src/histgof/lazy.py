"""Packages that import their contents on first use, so that a program pays for no more."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from importlib import import_module
from importlib.util import find_spec


def import_on_access(package: str, exports: Mapping[str, Iterable[str]] | None = None) -> None:
    """Let `package` import a submodule, or a name that one `exports`, when it is asked for.

    Type checkers do not see this `__getattr__`, and so still report a misspelt name.
    """
    namespace = vars(sys.modules[package])
    homes = {name: home for home, names in (exports or {}).items() for name in names}

    def find(name: str) -> object:
        if name in homes:
            home = import_module(f"{package}.{homes[name]}")
            return namespace.setdefault(name, getattr(home, name))
        # Asking for `__main__` must not run the command.
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    def names() -> Iterable[str]:
        return {*namespace, *homes, *namespace.get("__all__", ())}

    namespace.update(__getattr__=find, __dir__=names)
