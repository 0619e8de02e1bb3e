"""Lay the samples of a `Prediction` onto the bins of the data, and describe their likelihood.

Monte Carlo errors become parameters of single bins.
A content W counts as k = W/φ simulated events of weight φ, and its parameter is the mean of that
Poisson count. So a bin without simulated events has an error too, and few events have a long tail.
The samples of a bin share one parameter, except those that their sum would describe badly.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from histgof._util.arrays import Bools, Floats
from histgof.adapters.expectation import Expectation, sample_on
from histgof.binned import Binned
from histgof.errors import InputError
from histgof.notes import Note, as_note
from histgof.prediction.arguments import Arguments, SampleSource, subject
from histgof.prediction.description import (
    BinParameter,
    ChannelModel,
    ModelDescription,
    Parameter,
    Template,
    Variation,
)

_FLOOR = 1e-9  # of a bin's content, as a share of its nominal one
_MILD = 2.0  # the largest ratio of a varied content to its nominal one that counts as mild

_ENOUGH_EVENTS = 30  # for V/W to be a fair estimate of φ
_BORROWED_EVENTS = 10  # the weight of the neighbours' φ against a bin's own events
_EVENTS_OF_AN_EDGE = 5
_HEAVY = 5  # times the weight of the other samples' events
_MOST_EVENTS = 1e12  # more leave no error that floating point could follow


def describe(
    given: Arguments, data: Mapping[str, Binned], fixed: Mapping[str, float]
) -> tuple[ModelDescription, list[Note]]:
    """The likelihood, and notes on the samples."""
    channels, variances, notes = [], [], list(given.notes)
    for channel, samples in given.samples.items():
        bins = data[channel]
        nominal = {x: _on(samples[x], bins, subject(channel, x)) for x in samples}
        for sample, expectation in nominal.items():
            notes += [as_note(note).about(subject(channel, sample)) for note in expectation.notes]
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
    return ModelDescription(channels, parameters), notes


def _on(source: SampleSource | float, bins: Binned, called: str) -> Expectation:
    expectation = sample_on(source, bins, name=called)
    if expectation.yields.shape != bins.sumw.shape:
        raise InputError(f"{called} is a batch. Give one histogram.")
    return expectation


def _template(
    given: Arguments, channel: str, sample: str, nominal: Floats, bins: Binned
) -> Template:
    template = Template(sample, nominal, floor=np.where(nominal > 0, _FLOOR * nominal, -np.inf))
    template.factors += [sample] * (sample in given.free)

    def varied(source: SampleSource | float, systematic: str, side: str) -> Floats:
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


def rough_factors(
    channels: Sequence[ChannelModel], free: Sequence[str], counts: Sequence[Floats]
) -> dict[str, float]:
    """About what the fit will multiply the free samples by, and so their errors too."""
    if not free:
        return {}
    from scipy.optimize import nnls  # slow to import, and every test would wait for it

    def total(names: Container[str], *, inside: bool = True) -> Floats:
        return np.concatenate(
            [sum(x.nominal * ((x.name in names) == inside) for x in c.templates) for c in channels]
        )

    observed, columns = np.concatenate(counts), np.array([total([name]) for name in free])
    sizes, errors = np.maximum(np.abs(columns).sum(axis=1), 1e-100), np.sqrt(observed + 1)
    left = observed - total(free, inside=False)
    events = nnls((columns / sizes[:, None] / errors).T, left / errors)[0]
    return dict(zip(free, (np.maximum(events, 1) / sizes).tolist(), strict=True))


def monte_carlo_parameters(
    channel: ChannelModel, sumw2: Floats, factors: Mapping[str, float], data: Binned
) -> list[BinParameter]:
    """The parameters of a channel. `sumw2` has a row for each of its samples."""
    if not sumw2.any():
        return []
    units = np.array([[factors.get(template.name, 1.0)] for template in channel.templates])
    sumw, sumw2 = np.array([x.nominal for x in channel.templates]) * units, sumw2 * units**2
    uncertain = (sumw2.sum(axis=1, keepdims=True) > 0) & ((sumw2 > 0) | (sumw == 0))
    size, prefix = np.abs(sumw), "_".join(filter(None, ["mc_stat", channel.name]))
    places, apart = _places(data)
    of_sum, _ = _weight_scales(size.sum(axis=0), sumw2.sum(axis=0), places, apart)
    alone, absent, scales = np.zeros_like(uncertain), np.zeros_like(uncertain), np.ones(sumw.shape)
    for i in np.flatnonzero(uncertain.any(axis=1)).tolist():
        scales[i], absent[i] = _weight_scales(sumw[i], sumw2[i], places, apart)
        others = (sumw2.sum() - sumw2[i].sum()) / max(size.sum() - size[i].sum(), 1e-300)
        # One event of a heavy sample is a step that shows against the spread of the whole bin.
        heavy = scales[i] > _HEAVY * np.minimum(others, of_sum)
        heavy &= 10 * scales[i] ** 2 > (size + sumw2).sum(axis=0)
        alone[i] = uncertain[i] & (heavy | (sumw[i].sum() < 0))

    parameters: list[BinParameter] = []
    shared = uncertain & ~alone
    if (sumw2 * shared).any():
        # Otherwise a heavy sample could explain any excess, however far from its own events.
        # But a bin always keeps one error, or a single event in a tail would refute it outright.
        lightest = np.arange(len(sumw))[:, None] == np.where(alone, scales, np.inf).argmin(axis=0)
        alone &= ~absent | (lightest & ~(shared | (alone & ~absent)).any(axis=0))
        contents, variances = ((x * shared).sum(axis=0) for x in (sumw, sumw2))
        pooled, _ = _weight_scales(contents, variances, places, apart)
        parameters += _of_group(prefix, shared, sumw, sumw2, pooled, units)
    else:
        alone |= shared
    for i in np.flatnonzero(alone.any(axis=1)).tolist():
        members = alone & (np.arange(len(sumw)) == i)[:, None]
        name = f"{prefix}_{channel.templates[i].name}"
        parameters += _of_group(name, members, sumw, sumw2, scales[i], units)
    return [x for x in parameters if data.mask is None or not data.mask[x.bin]]


def _of_group(
    name: str, members: Bools, sumw: Floats, sumw2: Floats, scales: Floats, units: Floats
) -> Iterator[BinParameter]:
    """A parameter for each bin, which the samples that are its `members` share."""
    sizes = np.abs(sumw).sum(axis=1) + 1e-100
    contents, variances = ((x * members).sum(axis=0) for x in (sumw, sumw2))
    # A content that is negative by chance is no count, and says as little as an empty bin.
    negative = (contents < 0) & ((contents.sum() < 0) | (contents**2 > 9 * variances))
    for at in np.flatnonzero(members.any(axis=0)).tolist():
        samples, scale = np.flatnonzero(members[:, at]).tolist(), float(scales[at])
        events = max(float(contents[at]) / scale, 0.0)
        mean = Parameter(f"{name}[{at}]", events, 0.0, 1e15, observed=events, tau=1.0)
        if negative[at]:
            errors = {i: float(sumw2[i, at] ** 0.5 / units[i, 0]) for i in samples}
            yield BinParameter(Parameter.standard_normal(mean.name, np.inf), at, 0.0, {}, errors)
        elif events < 0.01:  # the systematics of so little say nothing of what one event would add
            parts = scale * np.sqrt(sizes[samples] / sizes[samples].sum()) / units[samples, 0]
            yield BinParameter(mean, at, events, {}, dict(zip(samples, parts, strict=True)))
        elif events < _MOST_EVENTS:
            yield BinParameter(mean, at, events, relative=dict.fromkeys(samples, 1 / events))


def _places(data: Binned) -> tuple[Floats, float]:
    """The coordinates of the bins, and how far apart categories are: beyond any ordered bins."""
    apart = 2.0 * sum(data.shape)
    steps = [1.0 if axis.ordered else apart for axis in data.axes] or [1.0]
    return np.indices(data.shape, dtype=np.float64).reshape(len(steps), -1).T * np.array(
        steps
    ), apart


def _weight_scales(
    sumw: Floats, sumw2: Floats, places: Floats, apart: float
) -> tuple[Floats, Bools]:
    """φ in each bin of a sample, and the bins that lie well beyond the range of its events."""
    size, filled = np.abs(sumw), np.flatnonzero(sumw2)
    events = np.divide(size**2, sumw2, out=np.zeros_like(size), where=sumw2 > 0)
    scales = np.divide(sumw2, size, out=np.ones_like(size), where=size > 0)
    absent = np.zeros(len(size), dtype=bool)
    if not (sparse := np.flatnonzero(events < _ENOUGH_EVENTS)).size:
        return scales, absent

    from scipy.spatial import KDTree

    ranks = list(range(1, min(_ENOUGH_EVENTS, len(filled)) + 1))
    distances, nearest = KDTree(places[filled]).query(places[sparse], ranks)
    distances, nearest = np.asarray(distances), filled[nearest]
    gathered = events[nearest].cumsum(axis=1)
    pooled = gathered - events[nearest] < _ENOUGH_EVENTS
    squares, sizes = ((x[nearest] * pooled).sum(axis=1) for x in (sumw2, size))
    around = squares / np.where(sizes > 0, sizes, np.sqrt(squares))
    borrowed = _BORROWED_EVENTS * around
    scales[sparse] = (sumw2[sparse] + borrowed * around) / (size[sparse] + borrowed)

    # A gap is a sample's end if it is much wider than the room that its next few events take.
    gap = distances[:, 0]
    room = np.where(gathered >= _EVENTS_OF_AN_EDGE, distances, np.inf).min(axis=1) - gap
    absent[sparse] = (gap > 1 + 2 * room) & (gap < apart)
    return scales, absent
