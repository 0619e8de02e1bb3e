"""Compare two files: test every object, then correct the p-values for their number."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

from histgof._util.executors import run_in_order
from histgof._util.paths import PathLike, local_path
from histgof._util.processes import until_abandoned, worker_processes
from histgof._util.threads import cut
from histgof.errors import InputError
from histgof.files.entry import VERDICTS, Entry
from histgof.files.objects import examine
from histgof.files.outcome import FileComparison
from histgof.files.pairing import open_pairs
from histgof.files.settings import Settings, load_settings
from histgof.formats.selection import split_source
from histgof.inference.arguments import whole_number
from histgof.stats.corrections import correct, rejects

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
    jobs: int = 1,
    executor: Any = None,
) -> FileComparison:
    """Compare every histogram, profile and efficiency of two ROOT files.

    Parameters
    ----------
    a, b
        Paths, each optionally followed by ":PATTERN". A pattern on one side applies to both.
    config
        A TOML file of settings. Arguments that are given replace those at its top level.
    method, flow, ratio
        As in `compare`. Profiles and efficiencies have their own tests, and use only `flow`.
    alpha
        The false-alarm rate of the whole run; 0.05 by default.
    correction
        "holm" (the default), or "bh" for Benjamini and Hochberg's false discovery rate.
    ignore
        Patterns of objects to leave out.
    allow_missing, allow_mismatched
        Whether the run may pass with objects that one file lacks, or that do not match.
    jobs
        How many processes to use.
    executor
        In place of `jobs`, a `concurrent.futures` executor or a Dask client whose workers can
        open `a` and `b` as they are given; absolute paths are safest.

    Raises
    ------
    InputError
        If a file or a setting cannot be used. A fault in one object goes into its entry.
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
    }
    for source in (a, b):
        local_path(source)
    settings = load_settings(config, options)
    jobs = whole_number(jobs, "jobs", 1)
    if executor is not None and jobs > 1:
        raise InputError(f"jobs is {jobs}, but the executor has its own workers. Leave jobs out.")
    return scan(os.fspath(a), os.fspath(b), settings, jobs, iter, executor)


def scan(
    a: str,
    b: str,
    settings: Settings,
    jobs: int,
    track: Callable[[Collection[str]], Iterable[str]],
    executor: Any = None,
) -> FileComparison:
    """Compare the files, passing the names of the objects through `track` to show progress."""
    with open_pairs(a, b) as pairs, closing(_closable(track(pairs))) as names:
        own = {name: settings.for_object(name) for name in pairs}
        if jobs == 1 and executor is None:
            entries = examine((name, *pairs[name], own[name]) for name in names)
        else:
            with closing(_examine_in_parallel(a, b, own, jobs, executor)) as found:
                entries = [entry for _, entry in zip(names, found, strict=True)]
    adjusted = correct({e.name: e.log10_pvalue for e in entries}, settings.correction)
    judged = [_judged(e, adjusted.get(e.name), own[e.name]) for e in entries]
    rank = {name: place for place, name in enumerate(adjusted)}
    judged.sort(key=lambda e: (VERDICTS.index(e.verdict), rank.get(e.name, 0)))
    return FileComparison(
        a=a,
        b=b,
        alpha=float(settings.alpha),
        correction=settings.correction,
        entries=tuple(judged),
        _inputs=(split_source(a)[0].absolute(), split_source(b)[0].absolute()),
    )


def _closable(names: Iterable[str]) -> Generator[str]:
    """Closing this takes down a progress bar, before an error is printed into it."""
    yield from names


def _judged(entry: Entry, adjusted: float | None, settings: Settings) -> Entry:
    if adjusted is not None:
        rejected = rejects(adjusted, settings.alpha)
        verdict = "rejected" if rejected else "compatible"
        return replace(entry, verdict=verdict, log10_adjusted_pvalue=adjusted, fails=rejected)
    allowed = {
        "missing": settings.allow_missing,
        "mismatched": settings.allow_mismatched,
        "unreadable": False,
    }
    return replace(entry, fails=not allowed.get(entry.verdict, True))


def _examine_in_parallel(
    a: str, b: str, own: dict[str, Settings], jobs: int, executor: Any
) -> Generator[Entry]:
    work = list(own.items())
    size = -(-len(work) // (jobs * _TASKS_PER_JOB if executor is None else _TASKS_PER_EXECUTOR))
    tasks = [partial(_task, a, b, work[at]) for at in cut(len(work), size)]
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(worker_processes(min(jobs, len(tasks))))
        for entries in run_in_order(tasks, executor):
            yield from entries


def _task(a: str, b: str, work: list[tuple[str, Settings]]) -> list[Entry]:
    with open_pairs(a, b) as pairs:
        return examine((name, *pairs[name], settings) for name, settings in until_abandoned(work))
