"""How the objects of files are tested: the defaults, a TOML file, and the caller's options."""

from __future__ import annotations

import difflib
import math
import os
import reprlib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from histgof._util.paths import PathLike
from histgof._util.phrases import cause
from histgof.errors import InputError, InputTypeError
from histgof.formats.objects import matches
from histgof.formats.text.decoding import shown
from histgof.formats.text.toml import read_toml
from histgof.notes import Text
from histgof.stats.corrections import CORRECTIONS
from histgof.stats.methods import PAIR_METHODS, TotalUse


@dataclass(frozen=True)
class Settings:
    """The settings of a run or, after `for_object`, of one object."""

    method: str = "auto"
    alpha: float = 0.05
    flow: bool = False
    ratio: float | None = None
    density: bool = False
    allow_missing: bool = False
    allow_mismatched: bool = False
    strict: bool = False
    correction: str = "holm"
    ignore: tuple[str, ...] = ()
    rules: tuple[tuple[str, Mapping[str, Any]], ...] = ()

    def for_object(self, name: str) -> Settings:
        """These settings with every matching rule applied, in order."""
        settings = self
        for pattern, changes in self.rules:
            if _covers(pattern, name):
                settings = replace(settings, **changes)
        if settings.ratio is not None and PAIR_METHODS[settings.method].total is TotalUse.UNUSED:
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

    def unmatched(self, names: Collection[str], place: str) -> list[str]:
        """A warning for each pattern that matches none of these objects."""
        patterns = [("The ignore pattern", pattern) for pattern in self.ignore]
        patterns += [("The rule for", pattern) for pattern, _ in self.rules]
        return [
            f"{subject} {pattern!r} matches nothing in {place}.{_suggestion(pattern, names)}"
            for subject, pattern in dict.fromkeys(patterns)
            if not any(_covers(pattern, name) for name in names)
        ]


def _covers(pattern: str, name: str) -> bool:
    pattern = pattern.strip("/")
    return name == pattern or matches(name, pattern)


def _suggestion(pattern: str, names: Collection[str]) -> str:
    folders = {name.rpartition("/")[0] for name in names} - {""}
    known = [f"{folder}/*" for folder in folders] if "*" in pattern else [*folders, *names]
    near = difflib.get_close_matches(pattern[:100], known, 1, 0.75)
    return f" Did you mean {near[0]!r}?" if near else ""


# Each reader takes a value as a person may have typed it, and returns None if it will not do.


def _number_below(high: float, value: Any) -> float | None:
    with suppress(ValueError, OverflowError):
        if not isinstance(value, bool) and isinstance(value, Real | str):
            return float(value) if 0 < float(value) < high else None
    return None


def _word(meanings: Mapping[str, Any], value: Any) -> Any:
    return meanings.get(str(value).strip().lower()) if isinstance(value, str | bool) else None


def _list_of(kind: type, value: Any) -> list[Any] | None:
    items = [value] if isinstance(value, str) else value
    fits = isinstance(items, list | tuple) and all(isinstance(item, kind) for item in items)
    return list(items) if fits else None


def _pattern(value: Any) -> str | None:
    return value if isinstance(value, str) and value else None


_Key = tuple[Callable[[Any], Any], str]  # the reader of a setting, and what its error asks for


def _one_of(names: Collection[str]) -> _Key:
    listed = ", ".join(f'"{name}"' for name in names)
    return partial(_word, {name: name for name in names}), f"one of {listed}"


_SWITCH = (partial(_word, {"true": True, "false": False}), "true or false")
_COMMON: dict[str, _Key] = {
    "alpha": (partial(_number_below, 1), "a number between 0 and 1, such as 0.05"),
    "flow": _SWITCH,
    "density": _SWITCH,
}


class SettingKeys(NamedTuple):
    """The settings that a command takes: under a [[rule]], and for the whole run."""

    for_rules: dict[str, _Key]
    for_runs: dict[str, _Key]


def setting_keys(
    methods: Collection[str] = (),
    for_objects: Mapping[str, _Key] | None = None,
    for_runs: Mapping[str, _Key] | None = None,
) -> SettingKeys:
    """Those that every command has, the `methods` to choose from, and any of its own."""
    keys = {"method": _one_of(methods)} if methods else {}
    keys |= {**_COMMON, **(for_objects or {}), "strict": _SWITCH}
    return SettingKeys(
        {"pattern": (_pattern, 'a pattern, such as "muons/*"'), **keys},
        {
            **keys,
            **(for_runs or {}),
            "ignore": (partial(_list_of, str), 'a list of patterns, such as ["debug/*"]'),
            "rule": (
                partial(_list_of, dict),
                "each rule under a [[rule]] heading, with double brackets",
            ),
        },
    )


COMPARISON_KEYS = setting_keys(
    PAIR_METHODS,
    {
        "ratio": (partial(_number_below, math.inf), "the expected A/B, a positive number"),
        "allow_missing": _SWITCH,
        "allow_mismatched": _SWITCH,
    },
    {"correction": _one_of(CORRECTIONS)},
)


def load_settings(
    config: PathLike | None, options: Mapping[str, Any], keys: SettingKeys = COMPARISON_KEYS
) -> Settings:
    """Options that are not None replace the top level of the file; patterns to ignore add up."""
    checked = partial(_checked, all_keys=keys)
    stored = checked({} if config is None else _read(config), keys.for_runs, f"{config}: ")
    given = checked({k: x for k, x in options.items() if x is not None}, keys.for_runs, "")
    rules = []
    for number, written in enumerate(stored.pop("rule", ()), start=1):
        rule = checked(written, keys.for_rules, f"{config}, rule {number}: ")
        if "pattern" not in rule:
            raise InputError(f'{config}, rule {number} has no pattern. Add pattern = "...".')
        rules.append((rule.pop("pattern"), rule))
    ignore = (*stored.pop("ignore", ()), *given.pop("ignore", ()))
    if "" in ignore:
        raise InputError("ignore has an empty pattern, which would match everything. Remove it.")
    return Settings(**(stored | given), ignore=ignore, rules=tuple(rules))


def _checked(
    table: Mapping[str, Any], keys: dict[str, _Key], where: str, all_keys: SettingKeys
) -> dict[str, Any]:
    checked = {}
    for key, value in table.items():
        if key not in keys:
            advice = _advice(key, value, keys, all_keys)
            raise InputError(f"{where}{shown(key)} is no setting here. {advice}")
        read, wanted = keys[key]
        checked[key] = read(value)
        if checked[key] is None:
            raise InputError(f"{where}{key} is {_abridged(value)}. Give {wanted}.")
    return checked


def _advice(key: str, value: Any, keys: dict[str, _Key], all_keys: SettingKeys) -> str:
    if key in all_keys.for_runs:
        return "It is for the whole run: move it above the first [[rule]]."
    if key in all_keys.for_rules:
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
