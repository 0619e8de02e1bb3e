"""`histgof gof --sample`: a `Prediction` from a file of templates, with no datacard."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from histgof.adapters.conversion import to_binned
from histgof.adapters.raw import ObjectKind
from histgof.adapters.readers import read_raw
from histgof.adapters.samples import holds_plain_sums
from histgof.errors import InputError
from histgof.formats.objects import split_source
from histgof.formats.reading import HistogramFile, open_file
from histgof.prediction import Prediction

_VARIED = re.compile(r"(.+)(Down|Up)")


class _SamplePlace(NamedTuple):
    """A sample's file, and its path in that."""

    file: Path
    path: str


def read_samples(
    specs: Sequence[str], free: Sequence[str], variations: bool, source: str, *, density: bool
) -> tuple[Prediction, list[Path]]:
    """The prediction, and the files that it came from. `source` names the data under test."""

    def in_events(h: Any) -> Any:
        """With --density, a sample that is per bin width too is multiplied by the widths."""
        return to_binned(h, density=True) if density and not holds_plain_sums(read_raw(h)) else h

    with ExitStack() as resources:
        files: dict[Path, HistogramFile] = {}

        def opened(spec: str) -> tuple[HistogramFile, str]:
            path, pattern = split_source(spec)
            file = resources.enter_context(open_file(path))
            return files.setdefault(file.path.resolve(), file), pattern

        data_file, data_pattern = opened(source)
        data = {
            _SamplePlace(data_file.path.resolve(), path) for path in data_file.select(data_pattern)
        }
        histograms: dict[_SamplePlace, Any] = {}
        for spec in specs:
            histograms |= _selected(*opened(spec), data)
        names = _names(list(histograms))
        systematics: dict[str, dict[str, Any]] = defaultdict(dict)
        for place, name in names.items() if variations else ():
            for systematic, pair in _variations(files[place.file], place.path).items():
                systematics[systematic][name] = tuple(map(in_events, pair))
        if variations and not systematics:
            raise InputError(
                "--variations finds no histograms such as "
                f"{next(iter(names)).path}_xUp beside the samples. Leave it out."
            )
        by_path = {place.path: name for place, name in names.items()}
        prediction = Prediction(
            {names[place]: in_events(histogram) for place, histogram in histograms.items()},
            systematics,
            [name if name in names.values() else by_path.get(name, name) for name in free],
        )
    return prediction, list(files)


def _selected(
    file: HistogramFile, pattern: str, data: set[_SamplePlace]
) -> dict[_SamplePlace, Any]:
    """The histograms of one --sample. Only its exact name makes a sample of a variation or data."""
    selected = {}
    for path, stored in file.select(pattern, samples=True).items():
        place = _SamplePlace(file.path.resolve(), path)
        plain = stored.kind in (ObjectKind.HISTOGRAM, ObjectKind.DAMAGED) and not _variation_of(
            file, path
        )
        if path == pattern.strip("/") or (plain and place not in data):
            selected[place] = stored.read()
    if not selected:
        raise InputError(
            f"{file.path} has no sample that matches {pattern!r}, apart from variations and the "
            "data under test. Name the data and the samples separately, as FILE:NAME."
        )
    return selected


def _names(samples: list[_SamplePlace]) -> dict[_SamplePlace, str]:
    """The shortest way of naming the samples that tells them all apart."""
    for spelling in ("{last}", "{path}", "{stem}", "{stem}:{path}"):
        names = [
            spelling.format(last=_last_part(x), path=x.path, stem=x.file.stem) for x in samples
        ]
        if max(Counter(names).values()) == 1:
            return dict(zip(samples, names, strict=True))
    return {x: f"{x.file}:{x.path}" for x in samples}


def _last_part(place: _SamplePlace) -> str:
    """A name without its directories. Only ROOT files have those: a table's may hold a slash."""
    return place.path.rpartition("/")[2] if place.file.suffix == ".root" else place.path


def _variation_of(file: HistogramFile, path: str) -> tuple[str, str] | None:
    """The sample and systematic of NAME_xUp or NAME_xDown: the longest NAME that is in the file."""
    if not (varied := _VARIED.fullmatch(path)):
        return None
    sample = varied[1]
    while "_" in sample.rpartition("/")[2]:
        sample = sample.rpartition("_")[0]
        if sample in file.objects:
            return sample, varied[1][len(sample) + 1 :]
    return None


def _variations(file: HistogramFile, sample: str) -> dict[str, tuple[Any, Any]]:
    """The (down, up) histograms of a sample, by systematic."""
    pairs = {}
    beside = (_variation_of(file, path) for path in file.objects if path.startswith(sample))
    for systematic in dict.fromkeys(x[1] for x in beside if x and x[0] == sample):
        down, up = (f"{sample}_{systematic}{side}" for side in ("Down", "Up"))
        for path in (down, up):
            if path not in file.objects:
                raise InputError(
                    f"Sample {sample!r}, systematic {systematic!r}: {file.path} has no "
                    f"{path}. Add it; for a one-sided variation, it is a copy of the nominal."
                )
        pairs[systematic] = file[down], file[up]
    return pairs
