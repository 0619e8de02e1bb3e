"""What the text and the HTML of a result both say: the answer, the figures, then the notes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from histgof._util.phrases import counted
from histgof.binned import Binned
from histgof.display.places import Row, row_name
from histgof.display.tables import Block, Bullets, Column, Facts, Heading, Table
from histgof.display.text import (
    NO_VALUE,
    format_measurement,
    format_number,
    format_pvalue,
    format_statistic,
    state_measurement,
    state_pvalue,
)
from histgof.notes import Severity, Text, as_note
from histgof.result.fields import (
    STATUSES,
    FitFields,
    FittedParameter,
    Heuristic,
    ModelFields,
    Published,
    ResultFields,
    row_of,
    sigmas,
)
from histgof.result.sentences import ALPHA, NO_CHI2, answer, caveats, discrepancy, kind
from histgof.stats.corrections import rejects
from histgof.stats.tails import chi2_logsf

USUAL = "usual χ² (ROOT, PAW)"
USUAL_P = "usual χ² p"
_PARTS = {  # in the order in which they are printed
    "chi2": "overall χ²",
    "rate": "rate",
    "trend": "trend",
    "curvature": "curvature",
    "window": "window scan",
    "fine": "fine structure",
}
_NUMERIC = ("statistic", "ndf", "p-value", "toy error", "sigma", USUAL_P)
_OWN_PVALUES = "have their own p-values; the first row allows for trying them all"
_ROWS_OF_A_BATCH = 10
_ROWS_PER_METHOD = 4
_GAP = "..."
_LOG10_OF_CERTAINTY = -1e-7  # a p-value this close to 1 has no significance but that of rounding

_MOST_CHANNEL_ROWS = 20
_MOST_PULLS = 5
_NOTABLE_BIN_PULL = 3
_NUMERIC_OF_MODELS = ("bins", "observed", "fitted", "share of χ²", "value", "error", "pull")


def of_result(result: ResultFields, alpha: float = ALPHA) -> list[Block]:
    """One test of a histogram or a batch. It is called compatible at a p-value above `alpha`."""
    if result.data.batch_shape:
        rows = [
            {"row": _GAP} if row is None else _row_name(result.data, row) | figures(result, row)
            for row in _abridged(result.data.batch_shape, _ROWS_OF_A_BATCH)
        ]
        rows = [{k: v for k, v in row.items() if k != "method"} for row in rows]
        counts = Counter(np.ravel(result.status).tolist())
        statuses = ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
        facts = {"method": result.method, "hypothesis": result.hypothesis, "status": statuses}
    else:
        rows, facts = _test_rows(result), {"parts": _OWN_PVALUES} if result.components else {}
    fit = result if isinstance(result, FitFields) else None
    return [
        *([] if fit and not fit.valid else _opening(result, alpha)),
        *(_fit_tables(fit) if fit else []),
        Table.of_rows(rows, _NUMERIC),
        *(_model_tables(result) if isinstance(result, ModelFields) else []),
        Facts([*(facts | _facts(result)).items(), *_fractional_ndf([result])]),
        Bullets("Notes", printed_notes(result.notes)),
    ]


def of_results(
    results: Mapping[str, ResultFields], skipped: Mapping[str, str], alpha: float = ALPHA
) -> list[Block]:
    """Every method side by side, after the default's answer. What they say alike is said once."""
    rows = [
        {"method": _method_name(name)}
        | ({"row": _GAP} if row is None else _row_name(result.data, row) | _line(result, row))
        for name, result in results.items()
        for row in _abridged(result.data.batch_shape, _ROWS_PER_METHOD)
    ]
    by_method = {name: {"hypothesis": x.hypothesis} | _facts(x) for name, x in results.items()}
    facts = []
    for label in dict.fromkeys(label for said in by_method.values() for label in said):
        texts = _once(
            {name: [said[label]] if label in said else [] for name, said in by_method.items()}
        )
        facts += [("" if i else label, text) for i, text in enumerate(texts)]
    opening: list[Block] = [Heading("No method applies")]
    if "auto" in results:
        opening = [*_opening(results["auto"], alpha), "That is the answer of the default, auto."]
    elif results:
        opening = [Heading(f"{kind(next(iter(results.values())))} by each method")]
    return [
        *opening,
        Table.of_rows(rows, _NUMERIC),
        Facts([*facts, *_fractional_ndf(results.values())]),
        Bullets("Notes", _once({name: printed_notes(x.notes) for name, x in results.items()})),
        Bullets("Not applicable", _once({k: [why] for k, why in skipped.items()}, name_all=True)),
    ]


def figures(result: ResultFields, row: Row = ()) -> dict[str, str]:
    """The figures of one histogram's test as text, by the heading of their column."""
    return {
        "method": result.method,
        **_line(result, row),
        USUAL_P: _chi2_cells(result.heuristic, row)["p-value"],
    }


def parameters(result: ResultFields) -> str:
    """The parameters of a fit, or the free and fixed ones of a model, on one line."""
    if isinstance(result, FitFields):
        return ", ".join(fit_statements(result))
    return ", ".join(model_statements(result)) if isinstance(result, ModelFields) else ""


def printed_notes(notes: Iterable[str]) -> list[str]:
    """The notes that could change a decision."""
    return [note for note in notes if as_note(note).severity is not Severity.DETAIL]


def _opening(result: ResultFields, alpha: float) -> list[Block]:
    """The answer and, if it is a rejection, what is wrong. A batch tells of its worst row."""
    if not result.data.batch_shape:
        wrong = rejects(result.log10_pvalue, alpha) or result.method == "window"
        return [
            Heading(answer(result, alpha)),
            discrepancy(result) if wrong else "",
        ]
    size = math.prod(result.data.batch_shape)
    against = f" against {result.label}" if result.label else ""
    opening = f"{kind(result)} of {counted(size, 'histogram')}{against}"
    if np.isnan(result.log10_pvalue).all():
        return [Heading(f"{opening}: none could be tested.")]
    row = _unravel(int(np.nanargmin(result.log10_pvalue)), result.data.batch_shape)
    worst, name = row_of(result, row), row_name(result.data, row)
    tested = np.count_nonzero(~np.isnan(result.log10_pvalue))
    name = name if result.data.batch_axes else f"row {name}"
    sentence = f"{opening}: the worst is {name}, with {state_pvalue(worst.log10_pvalue)}"
    sentence += f" before correcting for {tested} tests." if tested > 1 else "."
    wrong = rejects(worst.log10_pvalue, alpha / tested)
    return [
        Heading(sentence + caveats(worst)),
        discrepancy(worst) if wrong else "",
    ]


def _test_rows(result: ResultFields) -> list[dict[str, str]]:
    """The test, its parts, and the other tests that a reader may want to quote."""
    rows = [{"test": _method_name(result.method)} | _line(result, ())]
    if result.status == "untestable":
        return rows
    for name in _PARTS | dict.fromkeys(result.components, ""):
        if (part := result.components.get(name)) and not math.isnan(part.log10_pvalue):
            rows.append({"test": f"  {_PARTS.get(name, name)}"} | _pvalue_cells(part.log10_pvalue))
            if name == "chi2":  # beside the combined p-value, its χ² and ndf would mislead
                for heading in ("statistic", "ndf"):
                    rows[-1][heading], rows[0][heading] = rows[0][heading], ""
    others: dict[str, Heuristic | Published] = {}
    if result.published:
        others[f"{result.published.method} (published)"] = result.published
    if result.method != "heuristic":
        others[USUAL] = result.heuristic
    for name, other in others.items():
        if math.isnan(other.pvalue):
            continue
        if other.hypothesis not in ("", result.hypothesis):
            name += ", shape only" if other.hypothesis == "shape" else f", {other.hypothesis}"
        status = other.status if isinstance(other, Published) else ""
        rows.append({"test": name, **_chi2_cells(other, ()), "status": status})
    return rows


def _method_name(method: str) -> str:
    return USUAL if method == "heuristic" else method


def _line(result: ResultFields, row: Row) -> dict[str, str]:
    line = _cells(*(_at(x, row) for x in (result.statistic, result.ndf, result.log10_pvalue)))
    if result.method in NO_CHI2:
        line["ndf"] = NO_VALUE
    if result.pvalue_error is not None:
        line["toy error"] = format_number(_at(result.pvalue_error, row), 2)
    return line | {"status": _at(result.status, row)}


def _chi2_cells(test: Heuristic | Published, row: Row) -> dict[str, str]:
    statistic, ndf, pvalue = (_at(x, row) for x in (test.statistic, test.ndf, test.pvalue))
    log_pvalue = float(chi2_logsf(statistic, ndf)) if pvalue < 1e-300 else math.log(pvalue)
    return _cells(statistic, ndf, log_pvalue / math.log(10))


def _cells(statistic: float, ndf: float, log10_pvalue: float) -> dict[str, str]:
    cells = {"statistic": format_statistic(statistic), "ndf": format_number(ndf, 4)}
    return cells | _pvalue_cells(log10_pvalue)


def _pvalue_cells(log10_pvalue: float) -> dict[str, str]:
    sigma = sigmas(log10_pvalue) if log10_pvalue < _LOG10_OF_CERTAINTY else math.nan
    return {
        "p-value": format_pvalue(log10_pvalue, sigmas=False),
        "sigma": f"{sigma:z.2f}" if abs(sigma) < 1e3 else format_number(sigma, 4),
    }


def _at(values: Any, row: Row) -> Any:
    return np.asarray(values)[row].item()


def _abridged(batch: tuple[int, ...], limit: int) -> list[Row | None]:
    """The first and last rows of a batch, with None for those between."""
    size, half = math.prod(batch), limit // 2
    shown = [*range(size)] if size <= limit else [*range(half), None, *range(size - half, size)]
    return [None if i is None else _unravel(i, batch) for i in shown]


def _unravel(index: int, batch: tuple[int, ...]) -> Row:
    return tuple(map(int, np.unravel_index(index, batch)))


def _row_name(data: Binned, row: Row) -> dict[str, str]:
    return {"row": row_name(data, row)} if row else {}


def _facts(result: ResultFields) -> dict[str, str]:
    bins = " x ".join(map(str, result.data.shape))
    if isinstance(result, FitFields) and not (used := np.isfinite(result.expected)).all():
        bins = f"{used.sum()} of {bins} fitted"
    events = NO_VALUE if result.n is None else _span(result.n, 9)
    source = f" ({result.n_source})" if result.n_source else ""
    spans = {name: _span(values, 5) for name, values in result.estimates.items()}
    facts = {
        "bins": bins,
        "events": "" if events == NO_VALUE else f"n = {events}{source}",
        "estimates": ", ".join(f"{k} = {span}" for k, span in spans.items() if span != NO_VALUE),
        "toys": f"p-value from {result.toys} toys" if result.toys else "",
    }
    return {label: text for label, text in facts.items() if text}


def _fractional_ndf(results: Iterable[ResultFields]) -> list[tuple[str, str]]:
    if not any(np.any(np.round(result.ndf, 3) % 1) for result in results):
        return []
    return [("ndf", "can be fractional: it is matched to the variance of the statistic")]


def _span(values: Any, digits: int) -> str:
    """One number, or the range that the rows of a batch cover."""
    known = np.asarray(values, dtype=float)[~np.isnan(values)]
    if known.size == 0:
        return NO_VALUE
    low, high = format_number(known.min(), digits), format_number(known.max(), digits)
    return low if low == high else f"{low} to {high}"


def _once(said: Mapping[str, Iterable[str]], *, name_all: bool = False) -> list[str]:
    """Each sentence once, after the methods that say it unless all do."""
    speakers: dict[str, list[str]] = {}
    for name, sentences in said.items():
        for sentence in dict.fromkeys(sentences):
            speakers.setdefault(sentence, []).append("usual χ²" if name == "heuristic" else name)
    return [
        sentence
        if len(names) == len(said) and not name_all
        else Text("{names}: {sentence}", names=", ".join(names), sentence=sentence)
        for sentence, names in speakers.items()
    ]


def _fit_tables(result: FitFields) -> list[Block]:
    """What was fitted, how, whether it worked, and the table of the parameters."""
    values, errors = zip(*_measurements(result).values(), strict=True)
    columns = [
        Column("parameter", list(result.values), numeric=False),
        Column("value" if result.valid else "stopped at", values, numeric=True),
        Column("error", errors, numeric=True),
    ]
    what = "Fit" if result.trials is None else "Efficiency fit"
    outcome = "valid" if result.valid else "FAILED"
    return [Heading(f"{what} of {result.model} by {result.cost}: {outcome}"), Table(columns)]


def fit_statements(result: FitFields) -> list[str]:
    """Each parameter as in "mu = 91.02 ± 0.05"."""
    return [state_measurement(name, *shown) for name, shown in _measurements(result).items()]


def _measurements(result: FitFields) -> dict[str, tuple[str, str]]:
    return {
        name: format_measurement(result.values[name], error, fixed=name in result.fixed)
        for name, error in result.errors.items()
    }


def _model_tables(result: ModelFields) -> list[Block]:
    """Where the statistic comes from, and what the fit did to the parameters."""
    return [_channel_table(result) if len(result.channels) > 1 else "", _parameter_table(result)]


def model_statements(result: ModelFields) -> list[str]:
    """The free and the fixed parameters, as in "r = 1.2 ± 0.3"."""
    return [
        state_measurement(name, *_measurement(parameter))
        for name, parameter in result.parameters.items()
        if parameter.kind in ("free", "fixed")
    ]


def most_discrepant(result: ModelFields, most: int) -> list[str]:
    """The channel of the window and those with the largest statistic for their size, in order."""

    def excess(name: str) -> float:
        bins = result.channels[name].data.sumw.size
        sigmas = np.nan_to_num((result.channels[name].statistic - bins) / math.sqrt(2 * bins))
        return math.inf if name == result.window_channel else float(sigmas)

    chosen = set(sorted(result.channels, key=excess, reverse=True)[:most])
    return [name for name in result.channels if name in chosen]


def largest_pulls(result: ModelFields) -> dict[str, FittedParameter]:
    """The systematics by the size of their pulls, and any Monte Carlo error pulled far."""
    pulled = {
        name: x
        for name, x in result.parameters.items()
        if math.isfinite(x.pull)
        and (x.kind == "systematic" or (x.kind == "bin" and abs(x.pull) > _NOTABLE_BIN_PULL))
    }
    return dict(sorted(pulled.items(), key=lambda item: -abs(item[1].pull)))


def _channel_table(result: ModelFields) -> Table:
    shown = most_discrepant(result, _MOST_CHANNEL_ROWS)
    rows = [_channel_row(result, name, [name]) for name in shown]
    if others := [name for name in result.channels if name not in shown]:
        rows.append(_channel_row(result, f"({len(others)} others)", others))
    if result.constraint_term:
        rows.append(
            {"channel": "(pulls of systematics)", "share of χ²": f"{result.constraint_term:.2f}"}
        )
    return Table.of_rows(rows, _NUMERIC_OF_MODELS)


def _channel_row(result: ModelFields, heading: str, names: list[str]) -> dict[str, str]:
    totals = np.zeros(4)
    for channel in map(result.channels.__getitem__, names):
        tested = ~np.isnan(channel.residuals.ravel())
        sums = channel.data.sumw[tested].sum(), channel.expected.ravel()[tested].sum()
        totals += [tested.sum(), *sums, channel.statistic]
    bins, observed, fitted = map(format_number, totals[:3])
    share = f"{totals[3]:.2f}" if np.isfinite(totals[3]) else format_number(totals[3])
    return {
        "channel": heading,
        "bins": bins,
        "observed": observed,
        "fitted": fitted,
        "share of χ²": share,
    }


def _parameter_table(result: ModelFields) -> Table:
    pulled = largest_pulls(result)
    free = [name for name, x in result.parameters.items() if x.kind in ("free", "fixed")]
    rows = []
    for name in [*free[:_MOST_CHANNEL_ROWS], *list(pulled)[:_MOST_PULLS]]:
        value, error = _measurement(result.parameters[name])
        pull = f"{pulled[name].pull:+z.2f}" if name in pulled else NO_VALUE
        rows.append({"parameter": name, "value": value, "error": error, "pull": pull})
    if (hidden := len(free) - _MOST_CHANNEL_ROWS) > 0:
        rows.append({"parameter": f"({hidden} more free or fixed)"})
    if (hidden := len(pulled) - _MOST_PULLS) > 0:
        rows.append({"parameter": f"({hidden} with smaller pulls)"})
    return Table.of_rows(rows, _NUMERIC_OF_MODELS)


def _measurement(parameter: FittedParameter) -> tuple[str, str]:
    return format_measurement(parameter.value, parameter.error, fixed=parameter.kind == "fixed")
