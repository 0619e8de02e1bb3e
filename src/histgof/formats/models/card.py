"""The grammar of a Combine datacard: from its text to what it says.

`nuisance edit` lines change what the lines above them said.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from histgof._util.phrases import first_few
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text, message_of
from histgof.prediction.description import Parameter

ROW_TYPES = ("lnN", "lnU", "gmN", "shape", "shapeN", "shapeU", "shape?", "shapeN?")
_LINE_TYPES = ("rateParam", "param", "extArg", "flatParam", "group", "autoMCStats", "edit")
_DASHES = str.maketrans("\u2010\u2011\u2012\u2013\u2014\u2212", "------")  # from word processors
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_ENTRY = re.compile(f"-+|{_NUMBER}(/{_NUMBER})?")

_FORMS = {
    "add": "add PROCESS CHANNEL NAME TYPE VALUE [addq|overwrite]",
    "drop": "drop PROCESS CHANNEL NAME [ifexists]",
    "rename": "rename [PROCESS CHANNEL] OLD NEW [ifexists]",
    "freeze": "freeze NAME [ifexists]",
}
_OPTIONS = {"ifexists", "addq", "overwrite"}


class CardLine(NamedTuple):
    """The words of a line of the card."""

    number: int
    words: list[str]


class ProcessColumn(NamedTuple):
    """One process in one channel."""

    channel: str
    process: str
    signal: bool
    rate: float


class NuisanceEffect(NamedTuple):
    """One entry of a row of systematics."""

    name: str
    type: str
    column: ProcessColumn
    values: tuple[float, ...]  # one number, or (down, up)
    template: str  # the systematic's name in the files, which renaming leaves alone
    line: CardLine
    events: float = 0.0  # the N of gmN


class RateParam(NamedTuple):
    """A factor on some columns: a parameter of that name, or else a formula of `arguments`."""

    name: str
    columns: list[ProcessColumn]
    line: CardLine
    formula: str = ""
    arguments: tuple[str, ...] = ()


class MCStats(NamedTuple):
    """The settings of autoMCStats for a channel."""

    threshold: float
    include_signal: bool
    normalise: bool  # whether templates are morphed at unit area


@dataclass
class Card:
    """What a card says. `shapes` is keyed by (channel, process)."""

    observations: dict[str, float] = field(default_factory=dict)  # −1 where data_obs decides
    columns: list[ProcessColumn] = field(default_factory=list)
    shapes: dict[tuple[str, str], CardLine] = field(default_factory=dict)
    effects: list[NuisanceEffect] = field(default_factory=list)
    rate_params: list[RateParam] = field(default_factory=list)
    parameters: dict[str, Parameter] = field(default_factory=dict)  # of rateParam and extArg lines
    constraints: dict[str, Parameter] = field(default_factory=dict)  # of param lines
    mc_stats: dict[str, MCStats] = field(default_factory=dict)
    frozen: set[str] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)

    def remark(self, line: CardLine, text: str) -> None:
        """Note something that Combine would pass over in silence."""
        self.notes.append(
            Note("card-line", Severity.REMARK, "Line {n} of the card {text}", n=line[0], text=text)
        )


@contextmanager
def at_line(line: CardLine) -> Iterator[None]:
    """Put the line's number and first words before the message of an error."""
    try:
        yield
    except InputError as error:
        start = " ".join(line.words[: 3 if line.words[1:2] == ["edit"] else 2])[:80]
        fields = {"number": line.number, "start": start, "why": message_of(error)}
        raise InputError(Text("Line {number} ({start}): {why}", **fields)) from None


def number(word: str) -> float:
    """The finite number that a word stands for."""
    if not re.fullmatch(_NUMBER, word) or not math.isfinite(float(word)):
        raise InputError(f"{word[:40]!r} is not a number. Write it as in 1.05 or 2e-3.")
    return float(word)


def entry(word: str, kind: str) -> tuple[float, ...]:
    """The numbers of an entry in a row of this type; none if it has no effect."""
    if not word.strip("-"):
        return ()
    values = tuple(map(number, word.split("/", 1)))
    if len(values) == 2 and not (kind.startswith("ln") or kind.endswith("?")):
        raise InputError(f"{word} gives two values, which only lnN, lnU and shape? rows take.")
    if values == (0.0,) or (kind.startswith("ln") and values == (1.0,)):
        return ()
    if min(values) <= 0:
        raise InputError(f"{word} is not positive. Write an uncertainty of 5% as the factor 1.05.")
    return values


def read_header(lines: Iterator[CardLine], card: Card) -> CardLine | None:
    """Read up to and including `rate`. Returns the kmax line, which the caller checks."""
    by_keyword: dict[str, list[CardLine]] = {}
    for line in lines:
        key = line.words[0].replace("Observation", "observation")
        by_keyword.setdefault(key, []).append(line)
        if key == "rate":
            break
        typed = set(line.words[1:2]) & {*ROW_TYPES, *_LINE_TYPES} and key not in ("bin", "process")
        if typed and any(map(_ENTRY.fullmatch, line.words[2:])):
            card.remark(line, "stands above the rate line, where it has no effect. Move it below.")
    for key, count in (("rate", 1), ("bin", 1), ("process", 2)):
        if len(by_keyword.get(key, ())) < count:
            raise InputError(
                f"It has {'fewer than two' if count == 2 else 'no'} {key!r} line{'s' * (count - 1)}"
                f"{' above the rate line' * (key != 'rate')}. A datacard needs 'bin', two "
                "'process' lines and 'rate', and a pyhf workspace begins with '{'."
            )
    for key, most in (("bin", 2), ("process", 2), ("observation", 1)):
        for line in by_keyword.get(key, [])[most:]:
            with at_line(line):
                raise InputError(f"There are too many {key!r} lines. Remove one.")
    card.columns = _columns(by_keyword["bin"][-1], by_keyword["process"], by_keyword["rate"][0])
    card.observations = _observations(by_keyword, card.columns)
    for line in by_keyword.get("shapes", ()):
        with at_line(line):
            if len(line.words) < 5 and line.words[3:] != ["FAKE"]:
                raise InputError("Write: shapes PROCESS CHANNEL FILE NOMINAL [SYSTEMATIC].")
            if card.shapes.setdefault((line.words[2], line.words[1]), line) is not line:
                raise InputError("An earlier line has the same process and channel. Remove one.")
    processes = {column.process for column in card.columns}
    for line in by_keyword.get("imax", ()):
        check_count(line, len(card.observations), "channels")
    for line in by_keyword.get("jmax", ()):
        check_count(line, len(processes) - 1, "processes besides the first")
    return by_keyword["kmax"][-1] if "kmax" in by_keyword else None


def check_count(line: CardLine, actual: int, what: str) -> None:
    """Check an imax, jmax or kmax line."""
    with at_line(line):
        if line.words[1:2] != ["*"] and number("".join(line.words[1:2])) != actual:
            raise InputError(f"The card has {actual} {what}. Correct the number, or write *.")


def lines_of(text: str) -> Iterator[CardLine]:
    """The lines that are neither blank, comments nor separators."""
    for count, line in enumerate(text.translate(_DASHES).split("\n"), 1):
        words = line.partition("#")[0].split()
        if words and not re.match(r"--|-$", words[0]):
            yield CardLine(count, words)


def _columns(bins: CardLine, processes: list[CardLine], rates: CardLine) -> list[ProcessColumn]:
    names, ids = processes
    if _all_integers(names) and not _all_integers(ids):
        names, ids = ids, names
    for line in (names, ids, rates):
        with at_line(line):
            _check_length(line.words[1:], len(bins.words) - 1, f"the bin line {bins.number}")
    with at_line(ids):
        if not _all_integers(ids):
            raise InputError("One of the process lines must have a whole number in each column.")
    with at_line(rates):
        columns = [
            ProcessColumn(channel, process, float(index) <= 0, number(rate))
            for channel, process, index, rate in zip(
                bins.words[1:], names.words[1:], ids.words[1:], rates.words[1:], strict=True
            )
        ]
    with at_line(names):
        seen, signal = set(), {column.process: column.signal for column in columns}
        for column in columns:
            if column[:2] in seen:
                raise InputError(f"Channel {column.channel!r} has {column.process!r} twice.")
            if signal[column.process] != column.signal:
                raise InputError(f"{column.process!r} is signal in one channel, but not in all.")
            seen.add(column[:2])
    return columns


def _all_integers(line: CardLine) -> bool:
    return all(re.fullmatch(r"[-+]?\d+", word) for word in line.words[1:])


def _check_length(words: Sequence[str], wanted: int, other: str) -> None:
    if len(words) != wanted or not wanted:
        raise InputError(f"It has {len(words)} entries, but {other} has {wanted}.")


def _observations(
    by_keyword: dict[str, list[CardLine]], columns: list[ProcessColumn]
) -> dict[str, float]:
    channels = list(dict.fromkeys(column.channel for column in columns))
    if len(by_keyword["bin"]) == 2:
        with at_line(first := by_keyword["bin"][0]):
            if sorted(first.words[1:]) != sorted(channels):
                raise InputError(f"It must name each channel once: {', '.join(channels)}.")
        channels = first.words[1:]
    if "observation" not in by_keyword:
        return dict.fromkeys(channels, -1.0)
    with at_line(line := by_keyword["observation"][0]):
        _check_length(line.words[1:], len(channels), "the list of channels")
        return dict(zip(channels, map(number, line.words[1:]), strict=True))


def read_line(line: CardLine, card: Card) -> None:
    """Read a line below `rate` that is not an edit."""
    name, kind, *rest = line.words if len(line.words) > 1 else (*line.words, "")
    if "[" in name and kind != "autoMCStats":
        raise InputError(f"Options in brackets, as in {name}, are not supported. Remove them.")
    if kind in ROW_TYPES:
        _read_row(line, card)
    elif kind == "rateParam":
        _read_rate_param(line, card)
    elif kind == "extArg":
        start, bounds = _start_and_range(rest)
        parameter = Parameter(name, start, *(bounds or (start, start)))
        card.parameters.setdefault(name, parameter)
    elif kind == "param":
        if card.constraints.setdefault(name, new := _constraint(name, rest)) != new:
            raise InputError(f"An earlier line constrains {name} differently. Remove one.")
    elif kind == "autoMCStats":
        settings = _mc_stats(rest)
        card.mc_stats |= dict.fromkeys(_glob(name, list(card.observations), "channel"), settings)
    elif kind == "group":
        if rest[:1] not in (["="], ["+="]):
            raise InputError("Write: NAME group = a b, or NAME group += c.")
    elif kind == "discrete":
        raise InputError("Discrete profiling needs RooFit's functions. Use Combine for this card.")
    elif kind != "flatParam":  # which only marks a parameter that is free already
        raise InputError(
            f"{f'The type {kind[:40]!r} is not supported' if kind else 'It has no type'}. "
            f"The types are: {', '.join(ROW_TYPES + _LINE_TYPES[:-1])}. Begin a comment with #."
        )


def _read_row(line: CardLine, card: Card) -> None:
    name, kind, *words = line.words
    count = number(words.pop(0)) if kind == "gmN" and words else 0.0
    if count < 0:
        raise InputError(f"The number of events is {count:g}, but cannot be negative.")
    _check_length(words[: len(card.columns)], len(card.columns), "the rate line")
    if (rest := words[len(card.columns) :]) and all(map(_ENTRY.fullmatch, rest)):
        card.remark(line, "has more entries than there are columns. The last are not used.")
    for column, word in zip(card.columns, words, strict=False):  # any text may follow
        if values := entry(word, kind):
            card.effects.append(NuisanceEffect(name, kind, column, values, name, line, count))


def _read_rate_param(line: CardLine, card: Card) -> None:
    if len(line.words) < 5:
        raise InputError("Write: NAME rateParam CHANNEL PROCESS START [low,high].")
    name, _, channel, process, *rest = line.words
    channels = _glob(channel, list(card.observations), "channel")
    processes = _glob(process, [column.process for column in card.columns], "process")
    columns = [x for x in card.columns if x.channel in channels and x.process in processes]
    if len(rest) > 1 and not rest[1].startswith("[") and not re.fullmatch(_NUMBER, rest[0]):
        arguments = tuple("".join(rest[1:]).split(","))
        card.rate_params.append(RateParam(name, columns, line, rest[0], arguments))
        return
    start, bounds = _start_and_range(rest)
    parameter = Parameter(name, start, *(bounds or (-math.inf, math.inf)))
    if card.parameters.setdefault(name, parameter) != parameter:
        card.remark(line, f"gives {name} another start or range than before. The first is used.")
    card.rate_params.append(RateParam(name, columns, line))


def _start_and_range(words: list[str]) -> tuple[float, tuple[float, float] | None]:
    first = "".join(words[:1])
    if ":" in first:
        raise InputError(
            f"{first} points into a RooWorkspace, which needs ROOT. Write its value or formula."
        )
    start, bounds = number(first), _range(words[1:])
    return (min(max(start, bounds[0]), bounds[1]) if bounds else start), bounds


def _range(words: list[str]) -> tuple[float, float] | None:
    if not words:
        return None
    match = re.fullmatch(r"\[([^,]+),([^,]+)\]", "".join(words))
    if not match or number(match[1]) > number(match[2]):
        raise InputError(f"{' '.join(words)[:60]!r} is not a range. Write it as [low,high].")
    return number(match[1]), number(match[2])


def _constraint(name: str, words: list[str]) -> Parameter:
    widths = [abs(number(word)) for word in words[1].split("/", 1)] if len(words) > 1 else [0]
    if not all(widths):
        raise InputError("Write: NAME param MEAN SIGMA [low,high], with a sigma that is not zero.")
    mean, below, above = number(words[0]), widths[0], widths[-1]
    lower, upper = _range(words[2:]) or (mean - 4 * below, mean + 4 * above)
    return Parameter(name, min(max(mean, lower), upper), lower, upper, mean, below, above)


def _mc_stats(words: list[str]) -> MCStats:
    if not 1 <= len(words) <= 3:
        raise InputError("Write: CHANNEL autoMCStats THRESHOLD [INCLUDE-SIGNAL] [HIST-MODE].")
    values = [*map(number, words), *[0.0, 1.0][len(words) - 1 :]]
    threshold, include_signal, mode = values
    if mode not in (1, 2):
        raise InputError(f"The hist-mode {mode:g} is not supported. Give 1 or 2.")
    return MCStats(threshold, bool(include_signal), normalise=mode == 1)


def _glob(pattern: str, names: list[str], what: str) -> set[str]:
    matching = {x for x in names if (fnmatchcase(x, pattern) if "*" in pattern else x == pattern)}
    if not matching:
        known = first_few(list(dict.fromkeys(names)), 30)
        raise InputError(f"No {what} matches {pattern!r}. The card has: {known}.")
    return matching


def apply_edit(line: CardLine, card: Card) -> None:
    """Carry out one edit."""
    action, *words = line.words[2:] or [""]
    options = _OPTIONS.intersection(words)
    match action, [word for word in words if word not in options]:
        case "add", [process, channel, name, kind, value]:
            columns = _edited_columns(card, process, channel)
            for column in columns:
                _add(
                    card,
                    NuisanceEffect(name, kind, column, entry(value, kind), name, line),
                    options,
                )
            changed = bool(columns)
        case "drop", [process, channel, name]:
            columns = _edited_columns(card, process, channel)
            changed = any(_matches(name, effect.name) for effect in card.effects) and bool(columns)
            card.effects = [
                x for x in card.effects if not (x.column in columns and _matches(name, x.name))
            ]
        case "rename", [process, channel, old, new]:
            columns = _edited_columns(card, process, channel)
            changed = _rename_effects(card, columns, old, new) and bool(columns)
        case "rename", [old, new]:
            changed = _rename_effects(card, set(card.columns), old, new)
            changed |= _rename_parameter(card, old, new)
        case "freeze", [name]:
            known = {*card.parameters, *card.constraints, *(x.name for x in card.effects)}
            card.frozen |= (matching := {x for x in known if _matches(name, x)})
            changed = bool(matching)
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


def _edited_columns(card: Card, process: str, channel: str) -> set[ProcessColumn]:
    return {
        x for x in card.columns if _matches(process, x.process) and _matches(channel, x.channel)
    }


def _add(card: Card, new: NuisanceEffect, options: set[str]) -> None:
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


def _rename_effects(card: Card, columns: set[ProcessColumn], old: str, new: str) -> bool:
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
