"""`Prediction`: a sum of simulated samples with their uncertainties, as the user gives it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from histgof._util.phrases import name_of_sum
from histgof.adapters.samples import has_flow_bins
from histgof.binned import Binned
from histgof.display.text import printable
from histgof.errors import InputError
from histgof.notes import Note
from histgof.prediction.arguments import read_arguments
from histgof.prediction.assembly import describe
from histgof.prediction.description import ModelDescription


class Prediction:
    """A sum of samples with Monte Carlo and systematic uncertainties, for `gof` to test against.

    A bin expects ν = Σ (nominal + shifts) × factors, summed over the samples. Each systematic is
    one parameter θ, measured as 0 ± 1, in every sample and channel that names it. Factors act as
    Combine's lnN. Histograms are interpolated in their logarithms or, if they differ by a factor of
    2 or more, as by Combine's shape. Monte Carlo errors are treated as by Barlow and Beeston.

    Parameters
    ----------
    samples
        Histograms by name, a hist.Stack, or a histogram with a category axis. A plain array of
        yields is taken as exact. For several channels, give a dict of such collections by channel,
        and the data as a dict with the same keys.
    systematics
        By name: a factor at one sigma such as 1.025, or (down, up) factors, on every sample. Or a
        dict that gives a factor, (down, up) factors or (down, up) histograms to some samples. Its
        keys are names of samples, or (channel, sample).
    free
        The samples whose normalisation the data decide: one factor each, for all channels.
    covariance
        A further uncertainty on the total: a matrix over the tested bins, or their variances.
    over
        The category axis that holds the samples, if the histogram has several.

    Examples
    --------
    >>> from histgof import Prediction, gof
    >>> samples = {"top": [80.0, 45.0, 20.0], "jets": [20.0, 15.0, 10.0]}
    >>> prediction = Prediction(samples, systematics={"xsec": {"top": 1.2}})
    >>> result = gof([121, 66, 31], prediction, method="saturated")
    >>> round(result.statistic, 1), result.ndf
    (1.4, 3)
    """

    def __init__(
        self,
        samples: Any,
        systematics: Mapping[str, Any] | None = None,
        free: Iterable[str] | str = (),
        covariance: ArrayLike | None = None,
        *,
        over: int | str | None = None,
    ) -> None:
        self._given = read_arguments(samples, systematics, free, covariance, over)
        self._samples = {name: list(samples) for name, samples in self._given.samples.items()}
        self._label = ""

    def _describe(
        self, data: Mapping[str, Binned], fixed: Mapping[str, float]
    ) -> tuple[ModelDescription, list[Note]]:
        """The likelihood in the bins of `data`, which has this prediction's channels in order.

        The `fixed` values are not yet applied, but the errors of free samples depend on them.
        """
        return describe(self._given, data, fixed)

    def _has_flow_bins(self) -> bool:
        samples = (x for channel in self._given.samples.values() for x in channel.values())
        return self._given.covariance is None and all(map(has_flow_bins, samples))

    def _sum(self) -> str:
        samples = dict.fromkeys(name for names in self._samples.values() for name in names)
        return name_of_sum(list(samples))

    def __repr__(self) -> str:
        channels = f" in {', '.join(self._samples)}" if any(self._samples) else ""
        return printable(f"<Prediction: {self._sum()}{channels}>")


class PredictionFromFile(Prediction):
    """The prediction of a datacard or workspace, whose bins are settled."""

    def __init__(self, description: ModelDescription, notes: list[Note], label: str) -> None:
        self._description, self._notes, self._label = description, notes, label
        self._samples = {x.name: [t.name for t in x.templates] for x in description.channels}

    def _describe(
        self, data: Mapping[str, Binned], fixed: Mapping[str, float]
    ) -> tuple[ModelDescription, list[Note]]:
        for channel in self._description.channels:
            given, wanted = data[channel.name].sumw.size, len(channel.templates[0].nominal)
            if given != wanted:
                raise InputError(
                    f"The data of channel {channel.name!r} have {given} bins, but its samples "
                    f"have {wanted}. Give the data in the model's bins, without flow bins."
                )
        return self._description, self._notes

    def _has_flow_bins(self) -> bool:
        return False


@dataclass(frozen=True)
class Model:
    """What `read_model` returns: `data` by channel, their `prediction`, and the `files` read."""

    data: dict[str, Binned]
    prediction: Prediction
    files: tuple[Path, ...] = ()
