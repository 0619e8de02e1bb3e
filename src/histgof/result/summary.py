"""What the text and the HTML of a result both say."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from histgof.binned import Binned
from histgof.display.rows import Row, row_name
from histgof.display.tables import Block, Bullets, Facts, Heading, Table
from histgof.display.text import NO_VALUE, format_number, format_pvalue
from histgof.notes import Text
from histgof.result import fit_summary
from histgof.result.fields import ResultFields
from histgof.result.fit_fields import FitFields

STATUS_WORDS = {
    "ok": "the test's validity rules hold",
    "doubtful": "a validity rule fails, so the p-value may be wrong",
    "untestable": "there is no p-value",
}
_NUMERIC = ("statistic", "ndf", "p-value", "toy error", "sigma", "heuristic p")
_ROWS_OF_A_BATCH = 10
_ROWS_PER_METHOD = 4
_GAP = "..."


def of_result(result: ResultFields) -> list[Block]:
    """One test, of a histogram or a batch, with the heuristic beside it."""
    facts = _facts(result)
    if result.data.batch_shape:
        lines = [
            {"row": _GAP}
            if row is None
            else _line(result, row) | {"heuristic p": _heuristic_line(result, row)["p-value"]}
            for row in _abridged(result.data.batch_shape, _ROWS_OF_A_BATCH)
        ]
        counts = Counter(np.ravel(result.status).tolist())
        status = "; ".join(f"{counts[word]} {word}" for word in STATUS_WORDS if counts[word])
        facts = {"method": result.method, "status": status, **_smallest(result), **facts}
    else:
        lines = [{"method": result.method} | _line(result, ())]
        if result.method != "heuristic":
            lines.append({"method": "(heuristic)"} | _heuristic_line(result, ()))
        facts = {"status": f"{result.status}: {STATUS_WORDS[result.status]}", **facts}
    return [
        *(fit_summary.of_parameters(result) if isinstance(result, FitFields) else []),
        Heading(_title(result)),
        Table.of_rows(lines, _NUMERIC),
        Facts(list(facts.items())),
        Bullets("Notes", result.notes),
    ]


def of_results(results: Mapping[str, ResultFields], skipped: Mapping[str, str]) -> list[Block]:
    """Every method side by side. What several methods say alike is said once."""
    lines = [
        {"method": name} | ({"row": _GAP} if row is None else _line(r, row))
        for name, r in results.items()
        for row in _abridged(r.data.batch_shape, _ROWS_PER_METHOD)
    ]
    by_method = {name: _facts(result) for name, result in results.items()}
    facts = []
    for label in dict.fromkeys(label for said in by_method.values() for label in said):
        texts = _once({name: [f[label]] if label in f else [] for name, f in by_method.items()})
        facts += [("" if i else label, text) for i, text in enumerate(texts)]
    return [
        Heading(_title(next(iter(results.values()))) if results else "No method applies"),
        Table.of_rows(lines, _NUMERIC),
        Facts(facts),
        Bullets("Notes", _once({name: result.notes for name, result in results.items()})),
        Bullets("Not applicable", _once({k: [why] for k, why in skipped.items()}, name_all=True)),
    ]


def figures(result: ResultFields, row: Row = ()) -> dict[str, str]:
    """The figures of one histogram's test as text, by the heading of their column."""
    usual = _heuristic_line(result, row)["p-value"]
    return {"method": result.method, **_line(result, row), "heuristic p": usual}


def at(values: Any, row: Row) -> Any:
    """One histogram's entry in a field of a result."""
    return np.asarray(values)[row].item()


def _title(result: ResultFields) -> str:
    data = result.data
    bins = f"{' x '.join(map(str, data.shape))} bin{'' if data.shape == (1,) else 's'}"
    if isinstance(result, FitFields) and not (used := np.isfinite(result.expected)).all():
        bins = f"{used.sum()} of {bins}"
    batch = " x ".join(map(str, data.batch_shape))
    return f"Goodness of fit in {bins}" + (f", for a batch of {batch}" if batch else "")


def _abridged(batch: tuple[int, ...], limit: int) -> list[Row | None]:
    """The first and last rows of a batch, with None for those between."""
    size, half = math.prod(batch), limit // 2
    shown = [*range(size)] if size <= limit else [*range(half), None, *range(size - half, size)]
    return [None if i is None else _unravel(i, batch) for i in shown]


def _unravel(index: int, batch: tuple[int, ...]) -> Row:
    return tuple(map(int, np.unravel_index(index, batch)))


def _row_cells(data: Binned, row: Row) -> dict[str, str]:
    """The index, by which the notes know a row, and its name."""
    cells = {"row": ", ".join(map(str, row))}
    if data.batch_axes:
        # In brackets, no title can be taken for the heading of another column.
        titles = ", ".join(axis.title or "name" for axis in data.batch_axes)
        cells[f"[{titles}]"] = row_name(data, row)
    return cells


def _line(result: ResultFields, row: Row) -> dict[str, str]:
    line = _row_cells(result.data, row) if row else {}
    line["statistic"] = format_number(at(result.statistic, row))
    line["ndf"] = format_number(at(result.ndf, row), 4)
    line["p-value"] = format_pvalue(at(result.log10_pvalue, row))
    if result.pvalue_error is not None:
        line["toy error"] = format_number(at(result.pvalue_error, row), 2)
    sigma = at(result.significance, row)
    line["sigma"] = f"{sigma:z.2f}" if abs(sigma) < 1e3 else format_number(sigma, 4)
    line["status"] = at(result.status, row)
    return line


def _heuristic_line(result: ResultFields, row: Row) -> dict[str, str]:
    heuristic = result.heuristic
    statistic, ndf, pvalue = (
        at(values, row) for values in (heuristic.statistic, heuristic.ndf, heuristic.pvalue)
    )
    if pvalue < 1e-300 and math.isfinite(statistic):
        from histgof.stats.core.tails import chi2_logsf

        shown = format_pvalue(float(chi2_logsf(statistic, ndf)) / math.log(10))
    else:
        shown = format_pvalue(math.log10(pvalue) if pvalue else -math.inf)
    return {"statistic": format_number(statistic), "ndf": format_number(ndf, 4), "p-value": shown}


def _facts(result: ResultFields) -> dict[str, str]:
    events = NO_VALUE if result.n is None else _span(result.n, 9)
    source = f" ({result.n_source})" if result.n_source else ""
    spans = {name: _span(values, 5) for name, values in result.estimates.items()}
    facts = {
        "hypothesis": result.hypothesis,
        "events": ("n unknown" if events == NO_VALUE else f"n = {events}") + source,
        "estimates": ", ".join(f"{k} = {span}" for k, span in spans.items() if span != NO_VALUE),
        "toys": f"p-value from {result.toys} toys" if result.toys else "",
    }
    return {label: text for label, text in facts.items() if text}


def _span(values: Any, digits: int) -> str:
    """One number, or the range that the rows of a batch cover."""
    known = np.asarray(values, dtype=float)[~np.isnan(values)]
    if known.size == 0:
        return NO_VALUE
    low, high = format_number(known.min(), digits), format_number(known.max(), digits)
    return low if low == high else f"{low} to {high}"


def _smallest(result: ResultFields) -> dict[str, str]:
    """The worst row of a batch, which abridging could hide."""
    if np.isnan(result.log10_pvalue).all():
        return {}
    row = _unravel(int(np.nanargmin(result.log10_pvalue)), result.data.batch_shape)
    pvalue, name = format_pvalue(at(result.log10_pvalue, row)), row_name(result.data, row)
    return {"smallest p": f"{pvalue} in row {name}, not corrected for the number of rows"}


def _once(said: Mapping[str, Iterable[str]], *, name_all: bool = False) -> list[str]:
    """Each sentence once, after the methods that say it unless all do."""
    speakers: dict[str, list[str]] = {}
    for name, sentences in said.items():
        for sentence in dict.fromkeys(sentences):
            speakers.setdefault(sentence, []).append(name)
    return [
        sentence
        if len(names) == len(said) and not name_all
        else Text("{names}: {sentence}", names=", ".join(names), sentence=sentence)
        for sentence, names in speakers.items()
    ]
