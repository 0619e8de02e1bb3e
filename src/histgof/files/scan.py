"""Compare two files: test every object, then correct the p-values for their number."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from histgof._util.parallel import cut, run_in_order, until_abandoned, worker_processes
from histgof._util.paths import PathLike, local_path
from histgof.arguments import whole_number
from histgof.errors import InputError
from histgof.files.entry import VERDICTS, Entry, leaves_a_gap, with_figures
from histgof.files.objects import examine
from histgof.files.outcome import FileComparison
from histgof.files.pairing import Pairing, open_pairs
from histgof.files.run import Run
from histgof.files.settings import Settings, load_settings
from histgof.formats.objects import split_source
from histgof.stats.corrections import correct, rejects

T = TypeVar("T")
Sources = tuple[str, str]  # FILE[:PATTERN] of A and of B

_TASKS_PER_JOB = 4  # each task opens the files again
_TASKS_PER_EXECUTOR = 32


def compare_files(
    a: PathLike,
    b: PathLike,
    *,
    config: PathLike | None = None,
    method: str | None = None,
    alpha: float | None = None,
    flow: bool | None = None,
    ratio: float | None = None,
    correction: str | None = None,
    ignore: Sequence[str] | None = None,
    allow_missing: bool | None = None,
    allow_mismatched: bool | None = None,
    strict: bool | None = None,
    density: bool | None = None,
    jobs: int = 1,
    executor: Any = None,
) -> FileComparison:
    """Compare every histogram, profile and efficiency of two files.

    Objects are paired by their paths, and each pair is tested as `compare` would test it. The
    p-values are then corrected for their number, by the method of S. Holm, Scand. J. Statist. 6
    (1979) 65, so that the whole run has the false-alarm rate `alpha`.

    The comparison keeps every result in memory. The command `histgof compare` does not, and so
    suits very large files.

    Parameters
    ----------
    a, b
        Paths of ROOT, YODA or UHI files, each optionally followed by ":PATTERN". A pattern on one
        side applies to both.
    config
        A TOML file of settings. Arguments that are given replace those at its top level.
    method, flow, ratio, density
        As in `compare`. Profiles and efficiencies have their own tests, and use only `flow`.
    alpha
        The false-alarm rate of the whole run; 0.05 by default.
    correction
        "holm" (the default), or "bh" for Benjamini and Hochberg's false discovery rate.
    ignore
        Patterns of objects to leave out.
    allow_missing, allow_mismatched
        Whether the run may pass with objects that one file lacks, or that do not match.
    strict
        Whether an object fails the run if it is untestable, if its p-value is doubtful, or if its
        flow bins differ.
    jobs
        How many processes to use.
    executor
        In place of `jobs`, a `concurrent.futures` executor or a Dask client whose workers can
        open `a` and `b` as they are given; absolute paths are safest.

    Raises
    ------
    InputError
        If a file or a setting cannot be used. A fault in one object goes into its entry.

    Warns
    -----
    UserWarning
        If a pattern of the settings matches nothing, or if a file is truncated.

    Examples
    --------
    >>> from histgof import compare_files
    >>> run = compare_files("fixtures/example.root", "fixtures/example.root")
    >>> run.passed, run.entries[0].verdict
    (True, 'identical')
    """
    options = {
        "method": method,
        "alpha": alpha,
        "flow": flow,
        "ratio": ratio,
        "correction": correction,
        "ignore": ignore,
        "allow_missing": allow_missing,
        "allow_mismatched": allow_mismatched,
        "strict": strict,
        "density": density,
    }
    for source in (a, b):
        local_path(source)
    settings = load_settings(config, options)
    jobs = whole_number(jobs, "jobs", 1)
    if executor is not None and jobs > 1:
        raise InputError(f"jobs is {jobs}, but the executor has its own workers. Leave jobs out.")
    sources = os.fspath(a), os.fspath(b)
    with open_pairs(*sources) as pairing:
        entries = list(examine_files(sources, pairing, settings, with_figures, jobs, executor))
        run = judge(sources, pairing, settings, entries)
    for warning in run.warnings:
        warnings.warn(warning, stacklevel=2)
    inputs = tuple(split_source(source)[0].absolute() for source in sources)
    return FileComparison(**vars(run), _inputs=inputs)


def examine_files(
    sources: Sources,
    pairing: Pairing,
    settings: Settings,
    keep: Callable[[Entry], T],
    jobs: int,
    executor: Any = None,
) -> Generator[T]:
    """What `keep` makes of each object's entry, in the process that examined the object."""
    work = [(name, settings.for_object(name)) for name in pairing.pairs]
    if jobs == 1 and executor is None:
        yield from _examined(pairing, work, keep)
        return
    size = -(-len(work) // (jobs * _TASKS_PER_JOB if executor is None else _TASKS_PER_EXECUTOR))
    tasks = [partial(_task, sources, work[at], keep) for at in cut(len(work), size)]
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(worker_processes(min(jobs, len(tasks))))
        for kept in run_in_order(tasks, executor):
            yield from kept


def _task(
    sources: Sources, work: list[tuple[str, Settings]], keep: Callable[[Entry], T]
) -> list[T]:
    with open_pairs(*sources) as pairing:
        return list(_examined(pairing, until_abandoned(work), keep))


def _examined(
    pairing: Pairing, work: Iterable[tuple[str, Settings]], keep: Callable[[Entry], T]
) -> Iterable[T]:
    return map(keep, examine((name, *pairing.pairs[name], settings) for name, settings in work))


def judge(sources: Sources, pairing: Pairing, settings: Settings, entries: list[Entry]) -> Run:
    """Give each entry its verdict in the light of all others, and sort them, in place."""
    adjusted = correct({e.name: e.log10_pvalue for e in entries}, settings.correction)
    flow = correct({e.name: e.log10_flow_pvalue for e in entries}, settings.correction)
    for place, entry in enumerate(entries):
        name = entry.name
        entries[place] = _judged(
            entry, adjusted.get(name), flow.get(name), settings.for_object(name)
        )
    rank = {name: place for place, name in enumerate(adjusted)}
    entries.sort(key=lambda e: (VERDICTS.index(e.verdict), rank.get(e.name, 0)))
    files = pairing.file_a, pairing.file_b
    truncated = [f"{file.path}: {file.warning}" for file in files if file.warning]
    # A setting may well be meant for objects outside the selection.
    unmatched = settings.unmatched([*pairing.pairs, *files[0].objects, *files[1].objects])
    return Run(
        a=sources[0],
        b=sources[1],
        alpha=settings.alpha,
        correction=settings.correction,
        entries=tuple(entries),
        warnings=(*truncated, *unmatched),
    )


def _judged(entry: Entry, adjusted: float | None, flow: float | None, settings: Settings) -> Entry:
    """`adjusted` and `flow` are the corrected log10 p-values of the test and of the flow bins."""
    if flow is not None and rejects(flow, settings.alpha):
        entry = replace(entry, flow_differs=True)
    if adjusted is not None:
        entry = replace(entry, log10_adjusted_pvalue=adjusted)
        if rejects(adjusted, settings.alpha):
            entry = replace(entry, verdict="rejected", reason="")
    fails = {
        "rejected": True,
        "unreadable": True,
        "missing": not settings.allow_missing,
        "mismatched": not settings.allow_mismatched,
    }
    return replace(entry, fails=fails.get(entry.verdict, settings.strict and leaves_a_gap(entry)))
