"""The `nuisance edit` lines of a datacard, which change what the lines above them said."""

from __future__ import annotations

import math
import re

from histgof.errors import InputError
from histgof.formats.models.card import ROW_TYPES, Card, Column, Effect, Line, entry

_FORMS = {
    "add": "add PROCESS CHANNEL NAME TYPE VALUE [addq|overwrite]",
    "drop": "drop PROCESS CHANNEL NAME [ifexists]",
    "rename": "rename [PROCESS CHANNEL] OLD NEW [ifexists]",
    "freeze": "freeze NAME [ifexists]",
}
_OPTIONS = {"ifexists", "addq", "overwrite"}


def apply_edit(line: Line, card: Card) -> None:
    """Carry out one edit."""
    action, *words = line.words[2:] or [""]
    options = _OPTIONS.intersection(words)
    match action, [word for word in words if word not in options]:
        case "add", [process, channel, name, kind, value]:
            columns = _columns(card, process, channel)
            for column in columns:
                _add(card, Effect(name, kind, column, entry(value, kind), name, line), options)
            changed = bool(columns)
        case "drop", [process, channel, name]:
            columns = _columns(card, process, channel)
            changed = any(_matches(name, effect.name) for effect in card.effects) and bool(columns)
            card.effects = [
                x for x in card.effects if not (x.column in columns and _matches(name, x.name))
            ]
        case "rename", [process, channel, old, new]:
            columns = _columns(card, process, channel)
            changed = _rename_effects(card, columns, old, new) and bool(columns)
        case "rename", [old, new]:
            changed = _rename_effects(card, set(card.columns), old, new)
            changed |= _rename_parameter(card, old, new)
        case "freeze", [name]:
            known = {*card.parameters, *card.constraints, *(x.name for x in card.effects)}
            card.frozen |= (found := {x for x in known if _matches(name, x)})
            changed = bool(found)
        case _ if action in _FORMS:
            raise InputError(f"Write: nuisance edit {_FORMS[action]}.")
        case _:
            raise InputError(
                f"The edit {action[:40]!r} is not supported, only {', '.join(_FORMS)}. "
                "Change the rows themselves."
            )
    if not changed and "ifexists" not in options:
        card.remark(line, "is an edit that matches nothing. Check its names.")


def _matches(pattern: str, name: str) -> bool:
    try:
        return pattern in ("*", name) or re.fullmatch(pattern, name) is not None
    except (re.error, OverflowError) as error:
        raise InputError(f"{pattern!r} is not a regular expression: {error}.") from None


def _columns(card: Card, process: str, channel: str) -> set[Column]:
    return {
        x for x in card.columns if _matches(process, x.process) and _matches(channel, x.channel)
    }


def _add(card: Card, new: Effect, options: set[str]) -> None:
    if new.type not in ROW_TYPES or new.type == "gmN":
        raise InputError(f"A systematic of type {new.type!r} cannot be added. Give it a row.")
    if not new.values:
        return
    for old in [x for x in card.effects if x[:3] == new[:3]]:
        if "addq" in options and new.type.startswith("ln"):
            new = new._replace(values=_in_quadrature(old.values, new.values))
        elif "overwrite" not in options:
            raise InputError(
                f"{new.name} acts on {new.column.process!r} in channel {new.column.channel!r} "
                "already. Add the option overwrite or, for lnN, addq."
            )
        card.effects.remove(old)
    card.effects.append(new)


def _in_quadrature(first: tuple[float, ...], second: tuple[float, ...]) -> tuple[float, ...]:
    """The (down, up) factors whose logarithms are those of two entries, added in quadrature."""
    pairs = [x if len(x) == 2 else (1 / x[0], x[0]) for x in (first, second)]
    logs = [(math.log(a), math.log(b)) for a, b in zip(*pairs, strict=True)]
    if any(a * b < 0 for a, b in logs):
        raise InputError("Effects of opposite sign cannot be added in quadrature.")
    return tuple(math.exp(math.copysign(math.hypot(a, b), a + b)) for a, b in logs)


def _rename_effects(card: Card, columns: set[Column], old: str, new: str) -> bool:
    known = any(_matches(old, effect.name) for effect in card.effects)
    card.effects = [
        x._replace(name=new) if x.column in columns and _matches(old, x.name) else x
        for x in card.effects
    ]
    return known


def _rename_parameter(card: Card, old: str, new: str) -> bool:
    tables = [table for table in (card.parameters, card.constraints) if old in table]
    for table in tables:
        table.setdefault(new, table.pop(old)._replace(name=new))
    card.rate_params = [
        x._replace(
            name=new if x.name == old else x.name,
            arguments=tuple(new if name == old else name for name in x.arguments),
        )
        for x in card.rate_params
    ]
    return bool(tables)
