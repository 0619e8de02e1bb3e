"""The studies that can be repeated by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from histgof.errors import InputError
from histgof.studies import almeida
from histgof.studies.calibration import calibration
from histgof.studies.gagunashvili import powers, sizes, tables
from histgof.studies.study import Study, StudyRunner


@dataclass(frozen=True)
class CatalogueEntry:
    """A study, and the number of runs at its full size."""

    description: str
    runs: int
    run: Callable[[StudyRunner], Study]


CATALOGUE = {
    "2015-tables": CatalogueEntry(
        "Gagunashvili 2015, Tables 1 to 4", 100_000, partial(tables, (1, 2, 3, 4))
    ),
    **{
        f"2015-table{k}": CatalogueEntry(f"Table {k} alone", 100_000, partial(tables, (k,)))
        for k in (1, 2, 3, 4)
    },
    "2008-sizes": CatalogueEntry("Gagunashvili 2008, figures 2 to 4", 10_000, sizes),
    "2008-powers": CatalogueEntry("Gagunashvili 2008, figure 6", 10_000, powers),
    "almeida-densities": CatalogueEntry(
        "Almeida et al. 2000, figure 1", 1, lambda _: almeida.densities()
    ),
    "almeida-fits": CatalogueEntry("Almeida et al. 2000, figures 2 to 13", 10_000, almeida.fits),
    "calibration": CatalogueEntry(
        "The default test of shape", 4000, partial(calibration, rate=False)
    ),
    "calibration-rate": CatalogueEntry(
        "The same, with the rate", 4000, partial(calibration, rate=True)
    ),
}


def reproduce(
    name: str,
    *,
    runs: int | None = None,
    rng: Any = 0,
    executor: Any = None,
    progress: bool = False,
) -> Study:
    """Repeat a published study, or the calibration of "auto". `histgof study --help` lists them.

    The defaults give the figures in the manual. The options are those of `size_and_power`.

    Examples
    --------
    >>> study = reproduce("2015-table1", runs=10)
    >>> print(study["method"][0], study["events"][0], study["printed_size"][0])
    pearson 200 0.057
    """
    if not isinstance(name, str) or name not in CATALOGUE:
        raise InputError(f"There is no study {name!r}. Choose from: {', '.join(CATALOGUE)}.")
    entry = CATALOGUE[name]
    return entry.run(
        StudyRunner.of(entry.runs if runs is None else runs, rng, executor, progress=progress)
    )
