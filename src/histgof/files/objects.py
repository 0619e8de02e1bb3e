"""Compare objects of A with their counterparts in B."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from histgof._util.faults import own_fault
from histgof.adapters import binned_from_cells
from histgof.binned import Binned
from histgof.errors import HistgofError, InputError
from histgof.files.binwise import compare_binwise, is_well_filled
from histgof.files.contents import Contents, Kind, read_contents
from histgof.files.entry import Entry
from histgof.files.settings import Settings
from histgof.formats.objects import Kind as StoredKind
from histgof.inference.comparison import compare_each
from histgof.notes import Text, message_of
from histgof.result import Result

# Histograms are tested in batches of up to this size. Larger ones would be no faster.
_CHUNK_PAIRS, _CHUNK_BINS = 512, 2**17


class _NotTested(Exception):
    """Raised with the verdict and the reason when an object cannot, or need not, be tested."""


@dataclass(frozen=True)
class _ReadyPair:
    """Two histograms that are ready for their test, and how to make their entry."""

    entry: Callable[..., Entry]
    pair: tuple[Binned, Binned]


def examine(objects: Iterable[tuple[str, Any, Any, Settings]]) -> list[Entry]:
    """Compare each object, given as its name, what A and B hold (or None) and its settings.

    A failure goes into the object's entry. Every tested object is "compatible" at this stage,
    because rejecting one takes the p-values of all.
    """
    entries: dict[int, Entry] = {}
    chunks: dict[tuple[str, float | None], dict[int, _ReadyPair]] = {}
    pairs = bins = 0

    def test_chunks() -> None:
        for (method, ratio), chunk in chunks.items():
            entries.update(
                zip(chunk, _test_chunk(list(chunk.values()), method, ratio), strict=True)
            )
        chunks.clear()

    for place, (name, a, b, settings) in enumerate(objects):
        found = _prepare(name, a, b, settings)
        if isinstance(found, Entry):
            entries[place] = found
            continue
        chunks.setdefault((settings.method, settings.ratio), {})[place] = found
        pairs, bins = pairs + 1, bins + found.pair[0].sumw.size
        if pairs >= _CHUNK_PAIRS or bins >= _CHUNK_BINS:
            test_chunks()
            pairs = bins = 0
    test_chunks()
    return [entries[place] for place in range(len(entries))]


def _prepare(name: str, a: Any, b: Any, settings: Settings) -> Entry | _ReadyPair:
    stored = b if a is None else a
    entry = partial(Entry, name=name, title=stored.title, classname=stored.classname)
    try:
        if pattern := settings.ignoring(name):
            raise _NotTested("ignored", f"It matches {pattern!r}.")
        _check_classes(a, b)
        with np.errstate(all="ignore"):
            return _compare(entry, {"A": _read("A", a), "B": _read("B", b)}, settings)
    except Exception as error:  # noqa: BLE001
        return _entry_for(entry, error)


def _test_chunk(chunk: list[_ReadyPair], method: str, ratio: float | None) -> list[Entry]:
    try:
        found = compare_each([waiting.pair for waiting in chunk], method=method, ratio=ratio)
        return [_entry_for(w.entry, outcome) for w, outcome in zip(chunk, found, strict=True)]
    except Exception as error:  # noqa: BLE001
        if len(chunk) == 1:
            return [_entry_for(chunk[0].entry, error)]
    # Test the pairs one by one, so that only those that cause the error are blamed for it.
    return [entry for waiting in chunk for entry in _test_chunk([waiting], method, ratio)]


def _entry_for(entry: Callable[..., Entry], outcome: Result | Exception) -> Entry:
    if isinstance(outcome, Result):
        if outcome.status == "untestable":
            return entry(verdict="untestable", reason=outcome.notes[0], result=outcome)
        return entry(verdict="compatible", result=outcome)
    if isinstance(outcome, _NotTested):
        verdict, reason = outcome.args
    elif isinstance(outcome, HistgofError):
        verdict, reason = "untestable", message_of(outcome)
    else:
        verdict, reason = "unreadable", own_fault(outcome)
    return entry(verdict=verdict, reason=reason)


def _check_classes(a: Any, b: Any) -> None:
    present = [stored for stored in (a, b) if stored is not None]
    for side, stored in ("A", a), ("B", b):
        if stored is not None and stored.kind is StoredKind.DAMAGED:
            _read(side, stored)  # raises, with the cause
    if not any(stored.kind.has_bins for stored in present):
        only = "" if len(present) == 2 else f" It is only in {'B' if a is None else 'A'}."
        raise _NotTested("untestable", f"A {present[0].classname} is not a histogram.{only}")
    if len(present) == 1:
        raise _NotTested("missing", f"It is missing from {'A' if a is None else 'B'}.")
    if a.kind is not b.kind:
        raise _NotTested("mismatched", f"It is a {a.classname} in A and a {b.classname} in B.")


def _read(side: str, stored: Any) -> Any:
    try:
        return stored.read()
    except InputError as error:
        raise _NotTested(
            "unreadable", Text("{side}: {why}", side=side, why=message_of(error))
        ) from None


def _on_both(step: Callable[[Any], Any], sides: dict[str, Any]) -> list[Any]:
    """Apply `step` to both sides. If it fails on one side only, the files differ."""
    done, faults = [], {}
    for side, value in sides.items():
        try:
            done.append(step(value))
        except HistgofError as error:
            faults[side] = message_of(error)
    if len(faults) == 1:
        ((side, fault),) = faults.items()
        raise _NotTested(
            "mismatched", Text("{side} alone cannot be used. {why}", side=side, why=fault)
        )
    if faults:
        raise _NotTested("untestable", faults["A"])
    return done


def _compare(
    entry: Callable[..., Entry], objects: dict[str, Any], settings: Settings
) -> Entry | _ReadyPair:
    whole_a, whole_b = _on_both(read_contents, objects)
    try:
        whole_b = whole_b.aligned_with(whole_a)
    except InputError as error:
        raise _NotTested("mismatched", message_of(error)) from None
    a, b = (whole.tested(flow=settings.flow) for whole in (whole_a, whole_b))
    entry = partial(entry, _sides=(a, b))

    if not whole_a.sums.any() and not whole_b.sums.any():
        raise _NotTested("untestable", "It is empty in both files.")
    rescaled = a.kind is Kind.HISTOGRAM and settings.ratio not in (None, 1)
    if np.array_equal(whole_a.sums, whole_b.sums, equal_nan=True) and not rescaled:
        return entry(verdict="identical", reason="Every bin is the same, so no test is needed.")
    for side, one, other in ("A", a, b), ("B", b, a):
        if not one.sums.any() and is_well_filled(other):
            return entry(verdict="mismatched", reason=f"It is empty in {side} alone.")

    if a.kind is Kind.HISTOGRAM:
        cells = {"A": whole_a.cells, "B": whole_b.cells}
        first, second = _on_both(partial(binned_from_cells, flow=settings.flow), cells)
        return _ReadyPair(entry, (first, second))
    _on_both(_check_finite, {"A": a, "B": b})
    return _entry_for(entry, compare_binwise(a, b))


def _check_finite(contents: Contents) -> None:
    if not np.isfinite(contents.sums).all():
        raise InputError("It holds NaN or infinity. Check the values and weights filled in.")
