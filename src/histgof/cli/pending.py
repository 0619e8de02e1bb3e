"""Stand-ins for the summaries' sentences, until result/findings.py exists."""

from types import SimpleNamespace

from histgof.result import summary as _summary

try:
    from histgof.result import findings, summary
except ImportError:
    findings = SimpleNamespace(ALPHA=0.05, discrepancy=lambda result: "")
    summary = SimpleNamespace(
        USUAL_P="heuristic p",
        figures=_summary.figures,
        parameters=lambda result: "",
        printed_notes=list,
        of_result=lambda result, alpha: _summary.of_result(result),
        of_results=lambda results, skipped, alpha: _summary.of_results(results, skipped),
    )
