"""How two files are compared: the defaults, a TOML file, and the caller's options."""

from __future__ import annotations

import difflib
import math
import os
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from histgof._util.faults import cause
from histgof.errors import InputError, InputTypeError
from histgof.formats.selection import matches
from histgof.formats.text.decoding import shown
from histgof.formats.text.toml import read_toml
from histgof.notes import Text
from histgof.stats.corrections import CORRECTIONS
from histgof.stats.methods import PAIR_METHODS


@dataclass(frozen=True)
class Settings:
    """The settings of a run or, after `for_object`, of one object."""

    method: str = "auto"
    alpha: float = 0.05
    flow: bool = False
    ratio: float | None = None
    allow_missing: bool = False
    allow_mismatched: bool = False
    correction: str = "holm"
    ignore: tuple[str, ...] = ()
    rules: tuple[tuple[str, Mapping[str, Any]], ...] = ()

    def for_object(self, name: str) -> Settings:
        """These settings with every matching rule applied, in order."""
        settings = self
        for pattern, changes in self.rules:
            if _covers(pattern, name):
                settings = replace(settings, **changes)
        method = PAIR_METHODS.get(settings.method)
        if settings.ratio is not None and method and method.from_root:
            raise InputError(
                Text(
                    "{name} is given a ratio and the method {method!r}, which tests the shape "
                    "alone. Leave `ratio` out, or use `method='auto'`.",
                    name=name,
                    method=settings.method,
                )
            )
        return settings

    def ignoring(self, name: str) -> str | None:
        """The first pattern that says to ignore this object."""
        return next((pattern for pattern in self.ignore if _covers(pattern, name)), None)


def _covers(pattern: str, name: str) -> bool:
    pattern = pattern.strip("/")
    return name == pattern or matches(name, pattern)


def _between(high: float) -> Callable[[Any], bool]:
    def accepts(x: Any) -> bool:
        try:
            return not isinstance(x, bool) and isinstance(x, Real) and 0 < float(x) < high
        except OverflowError:
            return False

    return accepts


def _one_of(names: tuple[str, ...]) -> tuple[Callable[[Any], bool], str]:
    listed = ", ".join(f'"{name}"' for name in names)
    return lambda x: isinstance(x, str) and x in names, f"one of {listed}"


def _list_of(kind: type) -> Callable[[Any], bool]:
    return lambda x: isinstance(x, list | tuple) and all(isinstance(item, kind) for item in x)


_Keys = dict[str, tuple[Callable[[Any], bool], str]]
_SWITCH = (lambda x: isinstance(x, bool), "true or false")
_FOR_OBJECTS: _Keys = {
    "method": _one_of(tuple(PAIR_METHODS)),
    "alpha": (_between(1), "a number between 0 and 1, such as 0.05"),
    "flow": _SWITCH,
    "ratio": (_between(math.inf), "the expected A/B, a positive number"),
    "allow_missing": _SWITCH,
    "allow_mismatched": _SWITCH,
}
_FOR_RULES: _Keys = {
    "pattern": (lambda x: isinstance(x, str) and x != "", 'a pattern, such as "muons/*"'),
    **_FOR_OBJECTS,
}
_FOR_RUNS: _Keys = {
    **_FOR_OBJECTS,
    "correction": _one_of(tuple(CORRECTIONS)),
    "ignore": (_list_of(str), 'a list of patterns, such as ["debug/*"]'),
    "rule": (_list_of(dict), "each rule under a [[rule]] heading, with double brackets"),
}


def load_settings(config: str | os.PathLike[str] | None, options: Mapping[str, Any]) -> Settings:
    """Options that are not None replace the top level of the file; ignores add up."""
    stored = {} if config is None else _read(config)
    _check(stored, _FOR_RUNS, f"{config}: ")
    given = {key: value for key, value in options.items() if value is not None}
    _check(given, _FOR_RUNS, "")

    rules = []
    for number, rule in enumerate(stored.pop("rule", ()), start=1):
        _check(rule, _FOR_RULES, f"{config}, rule {number}: ")
        if "pattern" not in rule:
            raise InputError(f'{config}, rule {number} has no pattern. Add pattern = "...".')
        rules.append((rule.pop("pattern"), rule))
    ignore = (*stored.pop("ignore", ()), *given.pop("ignore", ()))
    if "" in ignore:
        raise InputError("ignore has an empty pattern, which would match everything. Remove it.")
    return Settings(**(stored | given), ignore=ignore, rules=tuple(rules))


def _check(table: Mapping[str, Any], keys: _Keys, where: str) -> None:
    for key, value in table.items():
        if key not in keys:
            advice = _advice(key, value, keys)
            raise InputError(f"{where}{shown(key)} is no setting here. {advice}")
        accepts, wanted = keys[key]
        if not accepts(value):
            raise InputError(f"{where}{key} is {_abridged(value)}. Give {wanted}.")


def _advice(key: str, value: Any, keys: _Keys) -> str:
    if key in _FOR_RUNS:
        return "It is for the whole run: move it above the first [[rule]]."
    if key in _FOR_RULES:
        return "Put it under a [[rule]] heading."
    if near := difflib.get_close_matches(key[:100].lower(), keys, 1):
        return f"Did you mean {near[0]}?"
    if isinstance(value, dict):
        return "Settings stand at the top, without a heading, or under [[rule]]."
    return f"Use {', '.join(keys)}."


def _abridged(value: Any) -> str:
    try:
        return reprlib.repr(value)
    except ValueError:  # Python refuses to print integers of thousands of digits
        return "far too large"


def _read(config: object) -> dict[str, Any]:
    if not isinstance(config, str | os.PathLike):
        raise InputTypeError(f"config is a {type(config).__name__}. Give the path of a TOML file.")
    try:
        with Path(config).open("rb") as stream:
            return read_toml(stream)
    except InputError as fault:
        raise InputError(f"Cannot use the configuration {config}. {fault}") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the configuration {config}: {cause(error)}. Check the path."
        ) from None
