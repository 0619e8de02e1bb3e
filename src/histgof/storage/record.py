"""The record: JSON text with a histogram's results, and a hash of its bins and contents.

Old files must open, so neither the keys nor the hash may ever change.
"""

from __future__ import annotations

import hashlib
import json
import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters.axes import in_range, without_flow
from histgof.adapters.raw import FillRecord, RawHistogram
from histgof.adapters.readers import read_raw
from histgof.binned import Axis, Binned
from histgof.display.text import format_pvalue, printable
from histgof.errors import InputError
from histgof.result import Result

FORMAT = "histgof-results"
FORMAT_VERSION = 2
ATTRIBUTE = "histgof"
DIGEST = re.compile("sha256:[0-9a-f]{64}")
_LONGEST_TITLE = 200

# Edges are rounded to about a millionth of a bin, since libraries differ in the last digits.
_EDGE_BITS = 20
# The rounding step jumps at powers of two. This factor moves common widths such as 0.25 off them.
_OFF_ROUND = 1.37


@dataclass(frozen=True)
class ResultsRecord:
    """Results, oldest first, and the digest of the histogram that they were computed from.

    `entries` are the same results as stored, with any keys that a later version has added.
    """

    digest: str
    results: tuple[Result, ...]
    entries: tuple[Any, ...]

    @staticmethod
    def of(digest: str, results: Iterable[Result]) -> ResultsRecord:
        """A record of new results."""
        results = tuple(results)
        return ResultsRecord(digest, results, tuple(result.to_dict() for result in results))

    def after(self, earlier: ResultsRecord | None) -> ResultsRecord:
        """The same record, preceded by the results of an earlier one for the same bin contents."""
        if earlier is None or earlier.digest != self.digest:
            return self
        kept = [i for i, entry in enumerate(earlier.entries) if entry not in self.entries]
        return ResultsRecord(
            self.digest,
            (*(earlier.results[i] for i in kept), *self.results),
            (*(earlier.entries[i] for i in kept), *self.entries),
        )

    def text(self) -> str:
        """The text that `parse` reads."""
        results = _compact(self.entries)
        head = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "digest": self.digest,
            "checksum": _checksum(self.digest, results),
        }
        return f'{_compact(head)[:-1]},"results":{results}}}'

    def title(self) -> str:
        """What ROOT's browser shows: each result's method and p-value, newest first."""
        title = printable("; ".join(map(_headline, reversed(self.results))))
        return title if len(title) <= _LONGEST_TITLE else title[: _LONGEST_TITLE - 3] + "..."

    @staticmethod
    def parse(text: object, where: str) -> ResultsRecord:
        """Read stored text. `where` names its place in error messages."""
        try:
            stored = json.loads(text) if isinstance(text, str) else None
            if not isinstance(stored, dict) or stored.get("format") != FORMAT:
                stored = None
            # Python reads NaN and 1e999, which are not JSON. Writing them again raises.
            as_written = _compact(stored and stored.get("results"))
        except (ValueError, RecursionError):
            raise _damaged(where, "it is not valid JSON") from None
        if stored is None:
            raise _damaged(where, "it is not a record of histgof results")
        version, digest, entries = map(stored.get, ("format_version", "digest", "results"))
        if type(version) is not int or version < 1:
            raise _damaged(where, f"its format_version is {reprlib.repr(version)}")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{where} has format_version {version}, and this histgof reads up to "
                f"{FORMAT_VERSION}. Upgrade histgof."
            )
        # A garbled digest would look like changed contents, and `attach` would drop the results.
        if not isinstance(digest, str) or not DIGEST.fullmatch(digest):
            raise _damaged(where, "it lacks its digest, or that is garbled")
        if not isinstance(entries, list) or not entries:
            raise _damaged(where, "it lacks its results")
        try:
            results = tuple(map(Result.from_dict, entries))
        except InputError as error:
            raise InputError(f"{where} cannot be read. {error}") from None
        has_checksum = version > 1 or "checksum" in stored
        if has_checksum and stored.get("checksum") != _checksum(digest, as_written):
            raise _damaged(where, "it was altered after it was stored, as its checksum shows")
        return ResultsRecord(digest, results, tuple(entries))


def _compact(value: object) -> str:
    return json.dumps(value, allow_nan=False, separators=(",", ":"))


def _checksum(digest: str, results: str) -> str:
    return f"sha256:{hashlib.sha256((digest + results).encode()).hexdigest()}"


def _headline(result: Result) -> str:
    smallest = float(np.fmin.reduce(result.log10_pvalue, axis=None))
    shown = format_pvalue(smallest, sigmas=False)  # ROOT's browser may lack the letter sigma
    pvalue = f"p {shown}" if shown.startswith("<") else f"p = {shown}"
    pvalue = f"smallest {pvalue}" if result.data.batch_shape else pvalue
    outcome = "untestable" if np.isnan(smallest) else pvalue
    doubt = " (doubtful)" if np.any(np.asarray(result.status) == "doubtful") else ""
    against = f" against {result.label}" if result.label else ""
    return f"{result.method}: {outcome}{doubt}{against}"


def _damaged(where: str, fault: str) -> InputError:
    return InputError(f"{where} is damaged: {fault}. Delete it, and run the test again.")


@dataclass(frozen=True)
class RootLayout:
    """A histogram in ROOT's layout: the arrays have underflow and overflow bins on every axis."""

    axes: tuple[Axis, ...]
    sumw: Floats
    sumw2: Floats | None
    record: FillRecord | None
    title: str

    @staticmethod
    def of(h: Any) -> RootLayout:
        """Read a histogram object or a `Binned`. Flow bins that it lacks are zero."""
        raw = raw_of(h)
        missing = [(int(not axis.underflow), int(not axis.overflow)) for axis in raw.axes]
        return RootLayout(
            tuple(map(without_flow, raw.axes)),
            np.pad(raw.sumw, missing),
            None if raw.sumw2 is None else np.pad(raw.sumw2, missing),
            raw.record or _counted_fills(raw),
            raw.title,
        )


def _counted_fills(raw: RawHistogram) -> FillRecord | None:
    """ROOT's totals for a format that counts the fills of each bin, as YODA does."""
    if raw.fills is None:
        return None
    inner = tuple(map(in_range, raw.axes))
    return FillRecord(raw.fills.sum(), raw.sumw[inner].sum(), raw.variances[inner].sum())


def raw_of(h: Any) -> RawHistogram:
    """As `read_raw`, but also for a `Binned`, whose bins are numbered if it has no axes."""
    if not isinstance(h, Binned):
        return read_raw(h)
    shape, axes = h.batch_shape + h.shape, h.batch_axes + h.axes
    if len(axes) != len(shape):
        axes = tuple(Axis(tuple(range(bins + 1))) for bins in shape)
    record = None
    if h.n is not None and not h.batch_shape:
        record = FillRecord(float(h.n), h.sumw.sum(), h.sumw2.sum())
    return RawHistogram(h.sumw.reshape(shape), h.sumw2.reshape(shape), axes, record=record)


def digest(h: Any) -> str:
    """SHA-256 of the edges or labels, sums of weights and sums of squared weights of `h`."""
    grid = RootLayout.of(h)
    state = hashlib.sha256(json.dumps([binning(axis) for axis in grid.axes]).encode())
    for values in (grid.sumw, grid.sumw if grid.sumw2 is None else grid.sumw2):
        # Adding zero turns -0 into 0; NaN has many bit patterns too.
        state.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())
    return f"sha256:{state.hexdigest()}"


def digest_of_bytes(data: bytes) -> str:
    """SHA-256 of a serialised object that holds no sums of weights, such as a profile."""
    return f"sha256:{hashlib.sha256(data).hexdigest()}"


def binning(axis: Axis) -> dict[str, list[str]]:
    """What identifies the bins of an axis, whichever library holds it."""
    if axis.edges is None:
        return {"labels": list(axis.labels or ())}
    edges = np.array(axis.edges, dtype=np.float64)
    with np.errstate(all="ignore"):
        widths = np.diff(edges)
        narrower = np.fmin(np.append(widths, np.inf), np.append(np.inf, widths))
        step = np.ldexp(1.0, np.frexp(narrower * _OFF_ROUND)[1] - _EDGE_BITS)
        rounded = np.where(np.isfinite(narrower), np.rint(edges / step) * step, edges) + 0.0
    return {"edges": [edge.hex() for edge in rounded.tolist()]}
