"""From a Combine datacard and its histograms to the likelihood that Combine would build."""

from __future__ import annotations

import math
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from histgof._util.arrays import Floats
from histgof._util.paths import local_path
from histgof._util.phrases import counted
from histgof.adapters.axes import in_range, without_flow
from histgof.adapters.readers import read_raw
from histgof.binned import Axis, Binned
from histgof.errors import HistgofError, InputError
from histgof.formats.models import card as grammar
from histgof.formats.models import formulas
from histgof.formats.models.card import (
    Card,
    CardLine,
    MCStats,
    NuisanceEffect,
    ProcessColumn,
    RateParam,
    apply_edit,
    at_line,
)
from histgof.formats.objects import StoredObject
from histgof.formats.reading import HistogramFile, open_file
from histgof.formats.root.keys import first_listed_cycle
from histgof.formats.root.listing import object_of_key
from histgof.notes import Note, Severity, Text, message_of
from histgof.prediction.description import (
    BinParameter,
    ChannelModel,
    Formula,
    ModelDescription,
    Parameter,
    Template,
    Variation,
)
from histgof.prediction.prediction import Model, PredictionFromFile
from histgof.prediction.yields import ChannelYields

_SIGNAL_STRENGTH = Parameter("r", 1.0, 0.0, 20.0)
_FLOOR = 1e-9


def read_datacard(text: str, path: Path, mass: str | None) -> Model:
    """The model of the card at `path`, which has this `text`."""
    card = _parse(text)
    parameters = _parameters(card)
    effects, factors = defaultdict(list), defaultdict(list)
    for effect in card.effects:
        effects[effect.column].append(effect)
    for rate_param in card.rate_params:
        with at_line(rate_param.line):
            factor = _factor(rate_param, card, parameters)
        for column in rate_param.columns:
            factors[column].append(factor)

    channels, data = [], {}
    with ExitStack() as resources:
        shapes = ShapeFiles(card, path.parent, mass, resources)
        for name, observation in card.observations.items():
            data[name] = _observed(name, observation, shapes)
            settings = card.mc_stats.get(name)
            processes = {}
            for column in (column for column in card.columns if column.channel == name):
                if process := _process(column, effects[column], settings, shapes):
                    process[0].factors += [*factors[column], *["r"] * column.signal]
                    processes[column] = process
            if not processes:
                raise InputError(f"Every rate in channel {name!r} is 0. Remove the channel.")
            channel = ChannelModel(name, [template for template, _ in processes.values()])
            if settings and settings.threshold >= 0:
                errors = np.array([errors for _, errors in processes.values()])
                counted = [settings.include_signal or not column.signal for column in processes]
                _add_mc_stats(channel, errors, counted, settings.threshold, parameters)
            channels.append(channel)
    prediction = PredictionFromFile(ModelDescription(channels, parameters), card.notes, path.name)
    return Model(data, prediction, (path, *shapes.paths))


def _parse(text: str) -> Card:
    card, lines = Card(), grammar.lines_of(text)
    kmax, rows = grammar.read_header(lines, card), 0
    for line in lines:
        with at_line(line):
            if line.words[1:2] == ["edit"]:
                apply_edit(line, card)
                kmax = None
            else:
                grammar.read_line(line, card)
                rows += line.words[1] in (*grammar.ROW_TYPES, "param")
    if kmax:
        grammar.check_count(kmax, rows, "systematics")
    return card


def _parameters(card: Card) -> dict[str, Parameter]:
    parameters = {"r": _SIGNAL_STRENGTH} | card.parameters | card.constraints
    for effect in card.effects:
        if effect.type == "gmN":
            new = Parameter(effect.name, effect.events + 1, 0.0, observed=effect.events, tau=1.0)
        elif effect.type in ("lnU", "shapeU"):
            new = Parameter(effect.name, 0.0, -1.0, 1.0)
        else:
            new = Parameter.standard_normal(effect.name, 4.0 if effect.type == "shape" else 7.0)
        old = parameters.setdefault(effect.name, new)
        if old._replace(lower=new.lower, upper=new.upper) != new:
            with at_line(effect.line):
                raise InputError(
                    f"{effect.name} is declared elsewhere with another constraint. Rename one."
                )
        if new.upper < old.upper:
            parameters[effect.name] = new
    for name in card.frozen & parameters.keys():
        start = parameters[name].start
        parameters[name] = Parameter(name, start).fixed_at(start)
    return parameters


def _factor(rate_param: RateParam, card: Card, parameters: dict[str, Parameter]) -> str | Formula:
    definitions = {x.name: x for x in reversed(card.rate_params) if x.formula}

    def tree(name: str, within: tuple[str, ...] = ()) -> formulas.Tree:
        if name in within:
            raise InputError(f"The formula of {name} depends on itself.")
        if name in definitions:
            formula = definitions[name]
            return formulas.parse(
                formula.formula, formula.arguments, lambda x: tree(x, (*within, name))
            )
        if name not in parameters:
            raise InputError(f"{name!r} is not defined. Give it a rateParam, param or extArg line.")
        return name

    first = definitions.get(rate_param.name, rate_param)
    if (first.formula, first.arguments) != (rate_param.formula, rate_param.arguments):
        raise InputError(f"Line {first.line.number} defines {first.name} differently. Rename one.")
    if not rate_param.formula:
        return rate_param.name
    formula = formulas.as_formula(tree(rate_param.name))
    with np.errstate(all="ignore"):
        value = formula.function(*(np.array(parameters[x].start) for x in formula.parameters))
    if not np.isfinite(value):
        raise InputError(f"The formula gives {value} at the start values. Change those.")
    return formula


def _observed(channel: str, observation: float, shapes: ShapeFiles) -> Binned:
    if shapes.is_counting(channel, "data_obs"):
        if observation < 0:
            raise InputError(f"The counting channel {channel!r} needs an observation of 0 or more.")
        shapes.check_bins(channel, 1, "The observation")
        return Binned([observation], [observation])
    counts, _, axis = shapes.read(channel, "data_obs")
    if observation != -1 and abs(observation - counts.sum()) > 0.005 * abs(counts.sum()):
        raise InputError(
            f"Channel {channel!r} has the observation {observation:g}, but its data_obs holds "
            f"{counts.sum():g}. Correct it, or write -1."
        )
    return Binned(counts, np.abs(counts), axes=(axis,))


def _process(
    column: ProcessColumn,
    effects: list[NuisanceEffect],
    mc_stats: MCStats | None,
    shapes: ShapeFiles,
) -> tuple[Template, Floats] | None:
    """The template of a column and its Monte Carlo errors, or None if it is switched off."""
    channel, process, _, rate = column
    where = f"Channel {channel!r}, process {process!r}"
    sidebands = [effect for effect in effects if effect.type == "gmN"]
    if len(sidebands) > 1:
        raise InputError(f"{where} has two gmN rows, but only one can set its yield.")
    if rate == 0 and not sidebands:
        return None
    if shapes.is_counting(channel, process):
        if rate == -1 and not sidebands:
            raise InputError(f"{where} has the rate -1, but no template to take it from.")
        shapes.check_bins(channel, 1, f"The counting process {process!r}")
        template = Template(process, np.array([sidebands[0].values[0] if sidebands else rate]))
        errors, integral = np.zeros(1), 1.0
    else:
        contents, errors, _ = shapes.read(channel, process)
        integral = float(contents.sum())
        if not contents.any() and rate == -1:
            return None
        if integral <= 0:
            raise InputError(f"{where}: the template sums to {integral:g}. Set its rate to 0.")
        if mc_stats and not np.isfinite(errors).all():
            raise InputError(f"{where}: autoMCStats needs valid bin errors. Fill it again.")
        if sidebands:
            rate = sidebands[0].values[0]
        elif rate != -1 and abs(rate - integral) > 0.01 * max(1, rate):
            raise InputError(
                f"{where} has the rate {rate:g}, but its template holds {integral:g}. "
                "Correct it, or write -1."
            )
        elif rate == -1 or mc_stats:
            rate = integral
        template = Template(process, contents * (rate / integral))
        template.floor, template.total = (_FLOOR, None) if mc_stats else (_FLOOR * rate, rate)
        errors = errors * (rate / integral)
    template.factors += [effect.name for effect in sidebands]

    morphs = []
    for effect in effects:
        optional = effect.type.endswith("?")
        if effect.type.startswith("shape") and (
            not optional or shapes.has(channel, process, f"{effect.template}Up")
        ):
            morphs.append(effect)
        elif effect.type != "gmN":
            down, up = (
                effect.values if effect.values[1:] else (1 / effect.values[0], *effect.values)
            )
            template.log_factors.append(Variation.log_normal(effect.name, down, up))
    _add_morphs(template, morphs, integral, not mc_stats or mc_stats.normalise, shapes)
    return template, errors


def _add_morphs(
    template: Template,
    effects: list[NuisanceEffect],
    integral: float,
    normalise: bool,
    shapes: ShapeFiles,
) -> None:
    """Add the shape systematics. `integral` is that of the nominal histogram in its file."""
    if not effects:
        return
    nominal, rate = template.nominal, float(template.nominal.sum())
    template.logarithmic = effects[0].type.startswith("shapeN")
    if template.logarithmic and normalise:
        template.total = rate
    width = min(1.0, *(effect.values[0] for effect in effects))
    for effect in effects:
        channel, process, *_ = effect.column
        where = f"Channel {channel!r}, process {process!r}, systematic {effect.name!r}"
        with at_line(effect.line):
            if effect.values[1:]:
                raise InputError(f"{where} has templates, so its entry must be one number.")
            if effect.type.startswith("shapeN") != template.logarithmic:
                raise InputError(f"{where}: shape and shapeN cannot be mixed on one process.")
            varied = [shapes.read(channel, process, effect.template + x)[0] for x in ("Down", "Up")]
            ratios = [float(x.sum()) / integral if normalise else 1.0 for x in varied]
            if min(ratios) <= 0:
                raise InputError(f"{where}: a varied template has no positive sum. Use lnN there.")
        scale = effect.values[0]
        varied = [x * (rate / integral / ratio) for x, ratio in zip(varied, ratios, strict=True)]
        down, up = (_log_ratio(x, nominal) if template.logarithmic else x - nominal for x in varied)
        template.shifts.append(Variation(effect.name, scale * down, scale * up, width / scale))
        if max(abs(ratio - 1) for ratio in ratios) >= 0.001:
            down_factor, up_factor = (ratio**scale for ratio in ratios)
            template.log_factors.append(Variation.log_normal(effect.name, down_factor, up_factor))


def _log_ratio(varied: Floats, nominal: Floats) -> Floats:
    both = (varied > 0) & (nominal > 0)
    return np.log(np.divide(varied, nominal, out=np.ones_like(nominal), where=both))


def _add_mc_stats(
    channel: ChannelModel,
    errors: Floats,
    counted: list[bool],
    threshold: float,
    parameters: dict[str, Parameter],
) -> None:
    """Give each bin the parameters of autoMCStats, judged by the `counted` processes."""
    start = np.array([[parameter.start for parameter in parameters.values()]])
    yields = ChannelYields(channel.templates, {x: i for i, x in enumerate(parameters)}).yields(
        start
    )
    contents = yields.contents[0]
    scaled_errors = errors * yields.normalisation[0][:, None]
    totals, variances = contents[counted].sum(axis=0), (scaled_errors[counted] ** 2).sum(axis=0)
    for at in np.flatnonzero(variances > 1e-100).tolist():
        name = f"prop_bin{channel.name}_bin{at}"
        uncertain = {i: error for i, error in enumerate(errors[:, at].tolist()) if error > 0}
        if math.floor(totals[at] ** 2 / variances[at] + 0.5) > threshold:
            shared = Parameter.standard_normal(name, 7.0)
            channel.bin_parameters.append(BinParameter(shared, at, 0.0, absolute=uncertain))
            continue
        for i, error in uncertain.items():
            own_name, ratio = f"{name}_{channel.templates[i].name}", contents[i, at]
            ratio /= scaled_errors[i, at]
            if ratio >= 0.999 and (events := float(math.floor(ratio**2 + 0.5))) <= threshold:
                count = Parameter(own_name, events, 0.0, 1e15, observed=events, tau=1.0)
                own = BinParameter(count, at, events, relative={i: 1 / events})
            else:
                shift = Parameter.standard_normal(own_name, 7.0)
                own = BinParameter(shift, at, 0.0, absolute={i: error})
            channel.bin_parameters.append(own)


class TemplateShape(NamedTuple):
    """A TH1 without its flow bins."""

    contents: Floats
    errors: Floats  # unchecked, since only autoMCStats uses them
    axis: Axis


class ShapeFiles:
    """The templates of a card. Its files stay open as long as `resources`."""

    def __init__(self, card: Card, folder: Path, mass: str | None, resources: ExitStack) -> None:
        self._card, self._folder, self._mass, self._resources = card, folder, mass, resources
        self._files: dict[str, HistogramFile] = {}
        self._bins: dict[str, int] = {}  # by channel

    @property
    def paths(self) -> list[Path]:
        """The files that have been read."""
        return [file.path for file in self._files.values()]

    def is_counting(self, channel: str, process: str) -> bool:
        """Whether the process is one number in this channel, and not a histogram."""
        return not self._card.shapes or self._line(channel, process).words[3] == "FAKE"

    def has(self, channel: str, process: str, variation: str) -> bool:
        """Whether there is a template for this variation, such as "jesUp"."""
        if self.is_counting(channel, process) or len(self._line(channel, process).words) < 6:
            return False
        with at_line(line := self._line(channel, process)):
            file, name = self._locate(line, channel, process, variation)
        return name in file.objects

    def read(self, channel: str, process: str, variation: str = "") -> TemplateShape:
        """The nominal template, or that of a variation."""
        subject = f"Channel {channel!r}, process {process!r}"
        subject += f", variation {variation!r}" if variation else ""
        if self.is_counting(channel, process):
            raise InputError(f"{subject}: a shape needs templates. Add a shapes line, or use lnN.")
        with at_line(line := self._line(channel, process)):
            try:
                file, name = self._locate(line, channel, process, variation)
                shape = _shape(self._stored(file, name), name)
                self.check_bins(channel, len(shape.contents), name)
            except HistgofError as error:
                why = message_of(error)
                raise InputError(Text("{subject}: {why}", subject=subject, why=why)) from None
        return shape

    def check_bins(self, channel: str, bins: int, name: str) -> None:
        """Refuse a number of bins that differs from the first in this channel, its data's."""
        if (wanted := self._bins.setdefault(channel, bins)) != bins:
            raise InputError(
                f"{name} has {counted(bins, 'bin')}, but the data of channel {channel!r} "
                f"have {wanted}. Give them the same binning."
            )

    def _line(self, channel: str, process: str) -> CardLine:
        for key in ((channel, process), (channel, "*"), ("*", process), ("*", "*")):
            if key in self._card.shapes:
                return self._card.shapes[key]
        raise InputError(
            f"No shapes line covers {process!r} in channel {channel!r}. Add one; for a counting "
            f"channel it is: shapes * {channel} FAKE"
        )

    def _locate(
        self, line: CardLine, channel: str, process: str, variation: str
    ) -> tuple[HistogramFile, str]:
        if variation and len(line.words) < 6:
            raise InputError("The line has no name for variations. Add $PROCESS_$SYSTEMATIC.")
        texts = [line.words[3], line.words[5 if variation else 4]]
        if ":" in texts[1]:
            raise InputError(
                f"{texts[1]} is in a RooWorkspace, which needs ROOT. Write TH1 templates instead."
            )
        if self._mass is None and "$MASS" in "".join(texts):
            raise InputError(Text("The line uses $MASS. Give `mass`."))
        values = {"CHANNEL": channel, "PROCESS": process, "SYSTEMATIC": variation}
        for key, value in (values | {"MASS": self._mass or ""}).items():
            texts = [text.replace(f"${key}", value) for text in texts]
        file, name = texts
        if file not in self._files:
            path = local_path(file)
            path = path if path.is_file() else self._folder / path
            self._files[file] = self._resources.enter_context(open_file(path))
        return self._files[file], name.strip("/")

    def _stored(self, file: HistogramFile, name: str) -> StoredObject:
        if name not in file.objects:
            raise InputError(
                f"{file.path} has no histogram {name!r}. Add it, or correct the names in the card."
            )
        stored = file.objects[name]
        if stored.key is None or (first := first_listed_cycle(stored.key)) is stored.key:
            return stored
        if not any(note.code == "older-cycle" for note in self._card.notes):
            template = (
                "{file} holds several versions of some templates, such as {name!r}. As in Combine, "
                "the one listed first is used, which is not the newest."
            )
            fields = {"file": file.path.name, "name": name}
            self._card.notes.append(Note("older-cycle", Severity.REMARK, template, **fields))
        return object_of_key(first)


def _shape(stored: StoredObject, name: str) -> TemplateShape:
    raw = read_raw(stored.read())
    if len(raw.axes) != 1:
        raise InputError(f"{name} is a {stored.classname}. Unroll it into a TH1.")
    inside = in_range(raw.axes[0])
    # Combine works on copies in single precision, which large yields make visible.
    contents = raw.sumw[inside].astype(np.float32).astype(float)
    variances = np.abs(contents) if raw.sumw2 is None else raw.sumw2[inside]
    if (broken := ~np.isfinite(contents)).any():
        raise InputError(f"{name} has no valid number in bin {broken.argmax()}. Fill it again.")
    errors = np.sqrt(np.where(variances >= 0, variances, np.nan))
    return TemplateShape(contents, errors, without_flow(raw.axes[0]))
