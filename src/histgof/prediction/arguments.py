"""Check the arguments of `Prediction`, and keep copies that later fills cannot change."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from histgof._util.arrays import Floats, as_floats
from histgof._util.phrases import first_few
from histgof.adapters.axes import without_flow
from histgof.adapters.raw import RawHistogram
from histgof.adapters.readers import is_histogram, members_of
from histgof.adapters.samples import snapshot, split_samples
from histgof.binned import Binned
from histgof.errors import InputError, InputTypeError
from histgof.notes import Note, Severity

SampleSource = Binned | RawHistogram | Floats
_SMALLEST_LIKELY_FACTOR = 0.4


class Effect(NamedTuple):
    """What one systematic does to one sample: both sides are factors, or both are histograms."""

    systematic: str
    down: float | SampleSource
    up: float | SampleSource


@dataclass(frozen=True)
class Arguments:
    """Samples by channel and name, and effects by (channel, sample). No channel is named ""."""

    samples: dict[str, dict[str, SampleSource]]
    effects: dict[tuple[str, str], list[Effect]]
    free: tuple[str, ...]
    covariance: Floats | None
    notes: list[Note]


def subject(channel: str, sample: str, systematic: str = "", side: str = "") -> str:
    """Name a template in a message."""
    parts = [f"channel {channel!r}"] * bool(channel) + [f"sample {sample!r}"]
    parts += [f"systematic {systematic!r}{f' ({side})' * bool(side)}"] * bool(systematic)
    text = ", ".join(parts)
    return text[0].upper() + text[1:]


def read_arguments(
    samples: Any,
    systematics: Mapping[str, Any] | None,
    free: Iterable[str] | str,
    covariance: ArrayLike | None,
    over: int | str | None,
) -> Arguments:
    """The arguments of `Prediction`."""
    by_channel = samples if _has_channels(samples, over) else {"": samples}
    channels = {str(name): _samples(x, str(name), over) for name, x in by_channel.items()}
    effects: dict[tuple[str, str], list[Effect]] = {
        (channel, sample): [] for channel, names in channels.items() for sample in names
    }
    if not isinstance(systematics, Mapping | None):
        raise InputTypeError("systematics must be a dict by name, such as {'lumi': 1.025}.")
    notes = []
    for name, given in (systematics or {}).items():
        for (channel, sample), value in _targets(str(name), given, list(effects)).items():
            effect = _effect(str(name), value, channel, sample)
            for side, source in zip(("down", "up"), effect[1:], strict=True):
                if not isinstance(source, float):
                    called = subject(channel, sample, str(name), side)
                    _check_bins(source, called, channels[channel][sample], "its nominal histogram")
            effects[channel, sample].append(effect)
            if isinstance(value, Real) and float(value) < _SMALLEST_LIKELY_FACTOR:
                notes.append(_fraction_for_factor(str(name), float(value)))

    if not isinstance(free, Iterable | None):
        raise InputTypeError(f"free is {free!r}. Give a list of names of samples.")
    names = tuple(dict.fromkeys(map(str, [free] if isinstance(free, str) else free or ())))
    for name in names:
        _check_known(name, [sample for _, sample in effects], "The free sample")
        if name in (systematics or {}):
            raise InputError(f"{name!r} is both a free sample and a systematic. Rename the latter.")
    matrix = None if covariance is None else _covariance(covariance)
    return Arguments(channels, effects, names, matrix, list(dict.fromkeys(notes)))


def _has_channels(samples: Any, over: int | str | None) -> bool:
    if not isinstance(samples, Mapping) or is_histogram(samples) or not samples:
        return False
    return over is not None or all(map(_is_collection, samples.values()))


def _is_collection(x: Any) -> bool:
    return (isinstance(x, Mapping) and not is_histogram(x)) or members_of(x) is not None


def _samples(given: Any, channel: str, over: int | str | None) -> dict[str, SampleSource]:
    if isinstance(given, Mapping) and not is_histogram(given):
        named = given
    elif members_of(given) is not None or over is not None:
        named = split_samples(given, over)
    else:
        source = _kept(given, "samples")
        axes = source.axes if isinstance(source, RawHistogram) else ()
        stacked = len(axes) > 1 and not all(axis.ordered for axis in axes)
        named = (
            split_samples(source) if stacked else {getattr(source, "name", "") or "total": source}
        )
    if not named or "" in named:
        where = f"Channel {channel!r}" if channel else "The prediction"
        raise InputError(f"{where} needs named samples, such as {{'ttbar': histogram}}.")
    samples = {str(name): _kept(x, subject(channel, str(name))) for name, x in named.items()}
    first = next(iter(samples))
    for name, source in samples.items():
        _check_bins(source, subject(channel, name), samples[first], f"sample {first!r}")
    return samples


def _kept(h: Any, called: str) -> SampleSource:
    if isinstance(h, Binned) or is_histogram(h) or _is_collection(h):
        return snapshot(h, called)
    if not np.isfinite(yields := np.atleast_1d(as_floats(h, called))).all():
        raise InputError(f"{called} has a yield that is not finite.")
    return yields


def _check_bins(source: SampleSource, called: str, other: SampleSource, other_called: str) -> None:
    """Refuse at once what can never match. Edges and labels are matched against the data's."""

    def sizes(x: SampleSource) -> list[int]:
        if not isinstance(x, RawHistogram):
            return [x.sumw.size if isinstance(x, Binned) else x.size]
        inner = math.prod(len(without_flow(axis)) for axis in x.axes)
        return [inner, x.values.size] if all(axis.ordered for axis in x.axes) else []

    own, others = sizes(source), sizes(other)
    if own and others and set(own).isdisjoint(others):
        raise InputError(
            f"{called} has {own[0]} bins, but {other_called} has {others[0]}. "
            "Give them the same binning."
        )


def _targets(name: str, given: Any, known: list[tuple[str, str]]) -> dict[tuple[str, str], Any]:
    """The value that a systematic has for each (channel, sample) that it acts on."""
    targets: dict[tuple[str, str], Any] = {}
    by_key = given if isinstance(given, Mapping) and not is_histogram(given) else {None: given}
    # A key that names the channel too overrides one that does not.
    for key, value in sorted(by_key.items(), key=lambda item: isinstance(item[0], tuple)):
        if isinstance(key, tuple) and len(key) == 2:
            channel, sample = map(str, key)
            _check_known(channel, [c for c, _ in known], f"Systematic {name!r}: the channel")
            in_channel = [s for c, s in known if c == channel]
            _check_known(
                sample, in_channel, f"Systematic {name!r}, channel {channel!r}: the sample"
            )
            affected = [(channel, sample)]
        elif key is None:
            affected = known
        else:
            _check_known(str(key), [s for _, s in known], f"Systematic {name!r}: the sample")
            affected = [target for target in known if target[1] == str(key)]
        if len(affected) > 1 and _factors(value) is None and not isinstance(value, str | None):
            example = affected[0] if affected[0][0] else affected[0][1]
            raise InputError(
                f"Systematic {name!r} has one pair of histograms for several samples or channels. "
                f"Give each its own, as in {{{example!r}: (down, up)}}."
            )
        targets |= dict.fromkeys(affected, value)
    return targets


def _factors(value: Any) -> list[float] | None:
    """The one or two numbers that `value` is, if it is no pair of histograms."""
    if isinstance(value, np.ndarray) and value.ndim < 2:
        value = value.tolist()
    values = value if isinstance(value, tuple | list) else [value]
    numbers = all(isinstance(x, Real) and not isinstance(x, bool) for x in values)
    return [float(x) for x in values] if numbers and len(values) in (1, 2) else None


def _effect(name: str, value: Any, channel: str, sample: str) -> Effect:
    where = subject(channel, sample, name)
    if factors := _factors(value):
        if not all(1e-100 < factor < 1e100 for factor in factors):
            raise InputError(f"{where}: {value} is no factor. Write 5% as 1.05 or (0.95, 1.05).")
        return Effect(name, factors[0] if factors[1:] else 1 / factors[0], factors[-1])
    if not (isinstance(value, tuple | list) and len(value) == 2) or is_histogram(value):
        raise InputTypeError(
            f"{where}: give a factor, (down, up) factors or (down, up) histograms. If only one "
            "side was simulated, give the nominal histogram as the other."
        )
    down, up = value
    if down is None or up is None:
        missing = "down" if down is None else "up"
        raise InputError(f"{where}: {missing} is missing. Give the nominal histogram in its place.")
    return Effect(
        name,
        _kept(down, subject(channel, sample, name, "down")),
        _kept(up, subject(channel, sample, name, "up")),
    )


def _fraction_for_factor(name: str, factor: float) -> Note:
    return Note(
        "fraction-for-factor",
        Severity.DOUBT,
        "The systematic {name!r} is {factor:g}, that is a factor of {inverse:.3g} at one sigma. "
        "For {percent:g}%, write {meant:g}. If it is meant, give it as (down, up) factors.",
        name=name,
        factor=factor,
        inverse=1 / factor,
        percent=100 * factor,
        meant=1 + factor,
    )


def _check_known(name: str, known: list[str], what: str) -> None:
    if name not in known:
        names = list(dict.fromkeys(known))
        close = difflib.get_close_matches(name, names, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has: {first_few(names, 30)}."
        raise InputError(f"{what} {name!r} is not in the prediction. {hint}")


def _covariance(given: ArrayLike) -> Floats:
    matrix = as_floats(given, "covariance")
    if matrix.ndim not in (1, 2) or len(set(matrix.shape)) != 1 or not np.isfinite(matrix).all():
        raise InputError(
            f"covariance has shape {matrix.shape}. Give a finite square matrix with a row for each "
            "tested bin, or one variance for each."
        )
    variances = matrix if matrix.ndim == 1 else matrix.diagonal()
    if (variances < 0).any():
        raise InputError(f"covariance has a negative variance in bin {variances.argmin()}.")
    if matrix.ndim == 1 or np.count_nonzero(matrix) == np.count_nonzero(variances):
        return variances
    sizes = np.sqrt(np.where(variances > 0, variances, 1e-300))
    correlations = matrix / sizes / sizes[:, None]
    # Published matrices are rounded, which can make small eigenvalues slightly negative.
    if not np.allclose(correlations, correlations.T, rtol=0, atol=1e-3) or (
        np.linalg.eigvalsh(correlations)[0] < -0.01
    ):
        raise InputError(
            "covariance is not symmetric and positive semidefinite. Give the whole matrix, in "
            "units of events squared."
        )
    return matrix
