"""Objects whose bins depend on what they are tested against."""

from __future__ import annotations

from typing import Any

from histgof.adapters.histograms.from_graph import is_graph, read_graph_on
from histgof.adapters.histograms.from_thn import dimensions, is_sparse, is_thn
from histgof.adapters.histograms.read import is_histogram, read_cells
from histgof.adapters.histograms.sparse_pair import on_filled_bins
from histgof.errors import HistgofError


def on_common_bins(a: Any, b: Any, *, flow: bool) -> tuple[Any, Any]:
    """Two THn or THnSparse on their filled bins, and a graph on the bins of a histogram.

    Anything else is returned as it is, and so are THn that could as well be a TH1, TH2 or TH3.
    """
    if is_thn(a) and is_thn(b) and (is_sparse(a) or is_sparse(b) or dimensions(a) > 3):
        return on_filled_bins(a, b, flow=flow)
    if is_graph(a) != is_graph(b):
        return (_graph_beside(a, b), b) if is_graph(a) else (a, _graph_beside(b, a))
    return a, b


def _graph_beside(graph: Any, other: Any) -> Any:
    try:
        cells = read_cells(other) if is_histogram(other) else None
    except HistgofError:  # raised again where it can be said which argument is at fault
        return graph
    if cells is None or len(cells.axes) != 1 or not cells.axes[0].ordered:
        return graph
    return read_graph_on(graph, cells.axes[0], cells.values == 0)
