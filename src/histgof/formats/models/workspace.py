"""Read a pyhf workspace: the HistFactory likelihood, written as JSON."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.prediction.description import (
    BinParameter,
    ChannelModel,
    ModelDescription,
    Parameter,
    Template,
    Variation,
)
from histgof.prediction.prediction import Model, PredictionFromFile

# Modifiers of one family may share a name, and then a parameter.
_FAMILIES = {"histosys": "normsys"} | {
    kind: kind for kind in ("normsys", "normfactor", "shapefactor", "staterror", "shapesys", "lumi")
}
_GAMMA_BOUNDS = 1e-10, 10.0


class _Errors(NamedTuple):
    """A staterror or shapesys modifier on one sample."""

    sample: int
    errors: Floats


def read_workspace(spec: Any, path: Path | None = None) -> Model:
    """The model of the workspace's first measurement. `path` is where it was read from."""
    if isinstance(spec, list) or (isinstance(spec, Mapping) and "patches" in spec):
        raise InputError(
            "It is a patch, not a workspace. Give the background-only workspace, or apply the "
            "patch to it first with pyhf patchset apply."
        )
    reader = _Reader(_settings(spec))
    channels = _by_name(_field(spec, "channels", list, "The workspace"), "channel")
    observations = _by_name(_field(spec, "observations", list, "The workspace"), "observation")
    if not channels:
        raise InputError("The workspace has no channels.")
    # pyhf numbers the bins of a modifier that spans several channels in alphabetical order.
    models = {name: reader.channel(name, channels[name]) for name in sorted(channels)}
    data = {}
    for name in channels:
        if name not in observations:
            raise InputError(f"Channel {name!r} has no entry in 'observations'. Add its data.")
        bins = len(models[name].templates[0].nominal)
        counts = _numbers(observations[name], "data", bins, f"The observation of channel {name!r}")
        data[name] = Binned(counts, np.abs(counts))
    reader.declare_unused_interest(spec)
    description = ModelDescription([models[name] for name in channels], reader.parameters)
    prediction = PredictionFromFile(description, [], path.name if path else "workspace")
    return Model(data, prediction, (path,) if path else ())


class _Reader:
    """Turns channels into templates, and collects their parameters."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        self.parameters: dict[str, Parameter] = {}
        self._families: dict[str, str] = {}
        self._bins_numbered: Counter[str] = Counter()

    def channel(self, name: str, spec: Any) -> ChannelModel:
        samples = _by_name(_field(spec, "samples", list, f"Channel {name!r}"), "sample")
        if not samples:
            raise InputError(f"Channel {name!r} has no samples.")
        channel = ChannelModel(name, [])
        errors: dict[tuple[str, str], list[_Errors]] = defaultdict(list)
        for i, (sample, entry) in enumerate(samples.items()):
            where = f"Channel {name!r}, sample {sample!r}"
            bins = len(channel.templates[0].nominal) if i else None
            template = Template(sample, _numbers(entry, "data", bins, where))
            channel.templates.append(template)
            for (kind, modifier), given in self._modifiers(entry, where).items():
                here = f"{where}, {kind} {modifier!r}"
                if kind in ("staterror", "shapesys"):
                    sizes = _numbers(given, "data", len(template.nominal), here)
                    errors[kind, modifier].append(_Errors(i, sizes))
                else:
                    self._modify(template, kind, modifier, given, here)
        taken: set[tuple[int, int]] = set()
        for kind, modifier in sorted(errors, reverse=True):
            self._add_gammas(channel, kind, modifier, errors[kind, modifier], taken)
        return channel

    def declare_unused_interest(self, spec: Mapping[str, Any]) -> None:
        """Background-only workspaces name a signal strength that no sample has. Let it be fixed."""
        interest = spec["measurements"][0]["config"].get("poi")
        if isinstance(interest, str) and interest and interest not in self._families:
            self.parameters[interest] = Parameter(interest, 1.0)

    def _modifiers(self, sample: Any, where: str) -> dict[tuple[str, str], Any]:
        by_type = {}
        for modifier in _field(sample, "modifiers", list, where):
            name = _field(modifier, "name", str, f"{where}: a modifier")
            kind = _field(modifier, "type", str, f"{where}, modifier {name!r}")
            if kind not in _FAMILIES:
                raise InputError(
                    f"{where}: modifier {name!r} has the unknown type {kind!r}. "
                    f"The types are: {', '.join(_FAMILIES)}."
                )
            if (earlier := self._families.setdefault(name, _FAMILIES[kind])) != _FAMILIES[kind]:
                raise InputError(
                    f"{where}: {name!r} is a {kind} here and a {earlier} elsewhere, and these "
                    "cannot share a parameter. Rename one."
                )
            by_type[kind, name] = modifier  # of two that are alike, pyhf also takes the last
        return by_type

    def _modify(self, template: Template, kind: str, name: str, given: Any, where: str) -> None:
        nominal = template.nominal
        if kind == "histosys":
            data = _field(given, "data", Mapping, where)
            down, up = (_numbers(data, key, len(nominal), where) for key in ("lo_data", "hi_data"))
            template.shifts.append(Variation(name, down - nominal, up - nominal))
            self._declare(Parameter.standard_normal(name, 5.0), name)
        elif kind == "normsys":
            data = _field(given, "data", Mapping, where)
            factors = [_field(data, key, int | float, where) for key in ("lo", "hi")]
            if not all(0 < factor < math.inf for factor in factors):
                raise InputError(f"{where}: 'lo' and 'hi' are {factors}. Both must be positive.")
            template.normsys.append(Variation(name, *map(math.log, factors)))
            self._declare(Parameter.standard_normal(name, 5.0), name)
        elif kind == "shapefactor":
            for at in range(len(nominal)):
                template.bin_factors.append((at, f"{name}[{at}]"))
                self._declare(Parameter(f"{name}[{at}]", 1.0, 0.0, 10.0), name, at)
        else:
            if kind == "lumi" and not {"auxdata", "sigmas"} <= set(self.settings.get(name, ())):
                raise InputError(
                    f"{where}: the measurement does not give its 'auxdata' and 'sigmas'. "
                    "Add them under config.parameters."
                )
            template.factors.append(name)
            self._declare(Parameter(name, 1.0, 0.0, 10.0), name)

    def _add_gammas(
        self,
        channel: ChannelModel,
        kind: str,
        name: str,
        carriers: list[_Errors],
        taken: set[tuple[int, int]],
    ) -> None:
        """Add a factor γ for each bin. `taken` holds the (sample, bin) that have one already."""
        if kind == "shapesys" and (len(carriers) > 1 or self._bins_numbered[name]):
            raise InputError(
                f"Channel {channel.name!r}: the shapesys {name!r} is on more than one sample. "
                "Give each its own name, or use a staterror."
            )
        samples = [carrier.sample for carrier in carriers]
        totals = np.sum([channel.templates[i].nominal for i in samples], axis=0)
        errors = np.linalg.norm([carrier.errors for carrier in carriers], axis=0)
        if kind == "shapesys":
            errors = carriers[0].errors
        for at, (total, error) in enumerate(zip(totals.tolist(), errors.tolist(), strict=True)):
            index = self._bins_numbered[name]
            self._bins_numbered[name] += 1
            if total <= 0 or error <= 0:
                continue
            gamma, sigma = Parameter(f"{name}[{index}]", 1.0, *_GAMMA_BOUNDS), error / total
            if kind == "staterror":
                gamma = gamma._replace(observed=1.0, sigma_below=sigma, sigma_above=sigma)
            else:
                gamma = gamma._replace(observed=sigma**-2, tau=sigma**-2)
            gamma = self._configured(gamma, name, index)
            cells = {(sample, at) for sample in samples}
            if taken.isdisjoint(cells):
                taken |= cells
                relative = dict.fromkeys(samples, 1.0)
                channel.bin_parameters.append(BinParameter(gamma, at, 1.0, relative))
                continue
            # A product of two γ cannot be solved bin by bin, so the minimiser gets the second.
            self.parameters[gamma.name] = gamma
            for sample in samples:
                channel.templates[sample].bin_factors.append((at, gamma.name))

    def _declare(self, default: Parameter, modifier: str, index: int = 0) -> None:
        if default.name not in self.parameters:
            self.parameters[default.name] = self._configured(default, modifier, index)

    def _configured(self, parameter: Parameter, modifier: str, index: int) -> Parameter:
        """`parameter` with the settings that the measurement gives its modifier."""
        given = self.settings.get(modifier, {})
        where = f"The measurement's settings of {modifier!r}"
        fields: dict[str, Any] = {}
        for key, names in {
            "inits": ["start"],
            "bounds": ["lower", "upper"],
            "auxdata": ["observed"],
            "sigmas": ["sigma_below", "sigma_above"],
            "factors": ["tau"],
        }.items():
            if key in given:
                try:
                    values = np.broadcast_to(np.array(given[key][index], dtype=float), len(names))
                except (TypeError, ValueError, LookupError, OverflowError):
                    values = np.array([np.nan])
                if np.isnan(values).any() or (key in ("sigmas", "factors") and values[0] <= 0):
                    raise InputError(f"{where}: '{key}' has no valid entry {index}.")
                fields |= zip(names, values.tolist(), strict=True)
        parameter = parameter._replace(**fields)
        if given.get("fixed"):
            return parameter.fixed_at(parameter.start)
        if not parameter.lower <= parameter.start <= parameter.upper:
            raise InputError(
                f"{where}: it starts at {parameter.start:g}, outside its bounds "
                f"[{parameter.lower:g}, {parameter.upper:g}]. Change 'inits' or 'bounds'."
            )
        return parameter


def _settings(spec: Any) -> dict[str, Any]:
    """What the first measurement says about parameters, by name."""
    _field(spec, "channels", list, "The workspace")
    if not (measurements := _field(spec, "measurements", list, "The workspace")):
        raise InputError("The workspace has no measurement.")
    config = _field(measurements[0], "config", Mapping, "The first measurement")
    return _by_name(_field(config, "parameters", list, "Its config"), "parameter setting")


def _field(entry: Any, key: str, kind: Any, where: str) -> Any:
    if not isinstance(entry, Mapping) or key not in entry:
        raise InputError(f"{where} has no '{key}', which a pyhf workspace needs.")
    if not isinstance(entry[key], kind):
        raise InputError(f"{where}: '{key}' cannot be a {type(entry[key]).__name__}.")
    return entry[key]


def _by_name(entries: list[Any], what: str) -> dict[str, Any]:
    named = {}
    for entry in entries:
        if (name := _field(entry, "name", str, f"One {what}")) in named:
            raise InputError(f"The {what} {name!r} is given twice. Remove or rename one.")
        named[name] = entry
    return named


def _numbers(entry: Any, key: str, bins: int | None, where: str) -> Floats:
    """The finite numbers under `key`: `bins` of them, if that is known yet."""
    given = _field(entry, key, list | tuple | np.ndarray, where)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        values = np.array([np.nan])
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{where}: '{key}' must be a list of finite numbers, one for each bin.")
    if bins is not None and len(values) != bins:
        raise InputError(
            f"{where}: '{key}' has {len(values)} bins, but the channel has {bins}. "
            "Give them all the same binning."
        )
    return values
