"""Lay the samples of a `Prediction` onto the bins of the data, and describe their likelihood."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters import Expectation, sample_on
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.notes import Note, as_note
from histgof.prediction.arguments import Arguments, Source, subject
from histgof.prediction.monte_carlo import monte_carlo_parameters, rough_factors
from histgof.stats.likelihood.description import (
    BinParameter,
    ChannelModel,
    Description,
    Parameter,
    Template,
    Variation,
)

_FLOOR = 1e-9  # of a bin's content, as a share of its nominal one
_MILD = 2.0  # the largest ratio of a varied content to its nominal one that counts as mild


def describe(
    given: Arguments, data: Mapping[str, Binned], fixed: Mapping[str, float]
) -> tuple[Description, list[Note]]:
    """The likelihood, and notes on the samples."""
    channels, variances, notes = [], [], list(given.notes)
    for channel, samples in given.samples.items():
        bins = data[channel]
        nominal = {x: _on(samples[x], bins, subject(channel, x)) for x in samples}
        for sample, found in nominal.items():
            notes += [as_note(note).about(subject(channel, sample)) for note in found.notes]
        templates = [_template(given, channel, x, nominal[x].yields, bins) for x in samples]
        channels.append(ChannelModel(channel, templates))
        none = np.zeros(bins.sumw.size)
        variances.append(np.array([none if x.sumw2 is None else x.sumw2 for x in nominal.values()]))
    factors = rough_factors(channels, given.free, [bins.sumw for bins in data.values()])
    factors |= {name: max(abs(fixed[name]), 1e-12) for name in given.free if name in fixed}
    for model, sumw2, bins in zip(channels, variances, data.values(), strict=True):
        model.bin_parameters = monte_carlo_parameters(model, sumw2, factors, bins)

    parameters = {name: Parameter(name, 1.0, 0.0) for name in given.free}
    for name in dict.fromkeys(x.systematic for effects in given.effects.values() for x in effects):
        parameters[name] = Parameter.standard_normal(name, np.inf)
    if given.covariance is not None:
        _add_covariance(given.covariance, channels, parameters)
    return Description(channels, parameters), notes


def _on(source: Source | float, bins: Binned, called: str) -> Expectation:
    found = sample_on(source, bins, name=called)
    if found.yields.shape != bins.sumw.shape:
        raise InputError(f"{called} is a batch. Give one histogram.")
    return found


def _template(
    given: Arguments, channel: str, sample: str, nominal: Floats, bins: Binned
) -> Template:
    template = Template(sample, nominal, floor=np.where(nominal > 0, _FLOOR * nominal, -np.inf))
    template.factors += [sample] * (sample in given.free)

    def varied(source: Source | float, systematic: str, side: str) -> Floats:
        # Large models have thousands of variations, and bare contents need no matching.
        plain = source.sumw if isinstance(source, Binned) and not source.axes else source
        if isinstance(plain, np.ndarray) and plain.shape == nominal.shape and bins.mask is None:
            return plain
        return _on(source, bins, subject(channel, sample, systematic, side)).yields

    shapes = {}
    for name, down, up in given.effects[channel, sample]:
        if isinstance(down, float) and isinstance(up, float):
            template.log_factors.append(Variation.log_normal(name, down, up))
        else:
            shapes[name] = np.array([varied(down, name, "down"), varied(up, name, "up")])
    if shapes:
        _add_shapes(template, shapes)
    return template


def _add_shapes(template: Template, shapes: Mapping[str, Floats]) -> None:
    """Interpolate between the (down, up) contents of each systematic."""
    nominal, varied = template.nominal, np.array(list(shapes.values()))
    ratios = np.divide(varied, nominal, out=1 + 1e300 * np.sign(varied), where=nominal != 0)
    # Factors on each bin are what reweighting does, but they blow up the noise of sparse bins.
    if ((ratios > 1 / _MILD) & (ratios < _MILD)).all():
        template.logarithmic, template.floor = True, -np.inf
        template.shifts = [
            Variation(x, *logs) for x, logs in zip(shapes, np.log(ratios), strict=True)
        ]
        return
    for name, (down, up) in shapes.items():
        sums = np.array([down.sum(), up.sum()])
        # Where contents cancel, or a variation leaves next to nothing, ratios of sums mean little.
        if nominal.sum() > 0.5 * np.abs(nominal).sum() and (sums > 0.01 * nominal.sum()).all():
            lower, higher = (sums / nominal.sum()).tolist()
            template.log_factors.append(Variation.log_normal(name, lower, higher))
            down, up = down / lower, up / higher
        template.shifts.append(Variation(name, down - nominal, up - nominal))


def _add_covariance(
    covariance: Floats, channels: list[ChannelModel], parameters: dict[str, Parameter]
) -> None:
    """Give each channel a nameless, empty sample, which independent Gaussian parameters shift."""
    sizes = [len(channel.templates[0].nominal) for channel in channels]
    if len(covariance) != sum(sizes):
        raise InputError(
            f"covariance is for {len(covariance)} bins, but {sum(sizes)} are tested. "
            "Give it for every bin, with those of several channels end to end."
        )
    errors = np.sqrt(covariance if covariance.ndim == 1 else covariance.diagonal())
    directions = np.zeros((0, len(errors)))
    if covariance.ndim == 2:
        units = np.where(errors > 0, errors, 1)
        variances, vectors = np.linalg.eigh(covariance / units / units[:, None])
        kept = np.flatnonzero(variances > 1e-10)[::-1]
        directions = (vectors[:, kept] * np.sqrt(variances[kept])).T * errors
    first = 0
    for channel, size in zip(channels, sizes, strict=True):
        template, sample = Template("", np.zeros(size)), len(channel.templates)
        channel.templates.append(template)
        for i, shift in enumerate(directions[:, first : first + size]):
            name = f"covariance[{i}]"
            parameters[name] = Parameter.standard_normal(name, np.inf)
            template.shifts.append(Variation(name, -shift, shift))
        for at, error in enumerate(errors[first : first + size].tolist()):
            if covariance.ndim == 1 and error > 0:
                own = Parameter.standard_normal(f"covariance[{first + at}]", np.inf)
                channel.bin_parameters.append(BinParameter(own, at, 0.0, absolute={sample: error}))
        first += size
