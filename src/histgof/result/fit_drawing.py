"""What the picture of a fit has beyond that of any result."""

from __future__ import annotations

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

from histgof import intervals
from histgof._util.arrays import Floats
from histgof.binned import Binned
from histgof.display.figure import callers_figure
from histgof.display.panels import draw_contents
from histgof.display.plot_axis import Placed
from histgof.display.spectrum import Series, Spectrum
from histgof.result.fit_fields import FitFields
from histgof.result.fit_summary import statements
from histgof.result.spectra import observed_contents

_MOST_PARAMETERS = 8


def parameter_lines(result: FitFields) -> list[str]:
    """The fitted values, for the caption."""
    if not result.valid:
        return ["The fit FAILED"]
    lines = statements(result)
    if len(lines) > _MOST_PARAMETERS:
        lines[_MOST_PARAMETERS - 1 :] = [f"and {len(lines) - _MOST_PARAMETERS + 1} more parameters"]
    return lines


def as_efficiency(spectrum: Spectrum, passed: Binned, trials: Binned) -> Spectrum:
    """The events that passed as a fraction of `trials`, with binomial intervals."""
    tried = (trials.sumw > 0) & (trials.sumw2 > 0)
    total = np.where(tried, trials.sumw, np.nan)
    fraction = np.clip(passed.sumw / total, 0, 1)
    events = np.where(tried, total**2 / trials.sumw2, 0.0)
    low, high = intervals.binomial(np.nan_to_num(fraction) * events, events)
    # The paper's interval stops short of 0 and 1, even where none or all have passed.
    ends = np.minimum(low, fraction), np.maximum(high, fraction)
    return replace(
        spectrum,
        observed=Series(spectrum.observed.name, fraction, *ends),
        expected=spectrum.expected.mapped(lambda values: values / total),
        samples={},
        quantity="Efficiency",
        is_sum=False,
    )


def sketch(data: Binned, trials: Binned | None, expected: Floats) -> None:
    """Data and model on the current axes; in several dimensions, along the flattened bins."""
    spectrum = Spectrum(
        x=Placed.of(data.axes[0]) if len(data.axes) == 1 else Placed.numbered(data.sumw.size),
        observed=observed_contents(data, "Data"),
        expected=Series.with_errors("Model", expected.ravel(), None),
        pulls=np.zeros(data.sumw.size),
        masked=data.mask,
    )
    if trials is not None:
        spectrum = as_efficiency(spectrum, data, trials)
    panel = plt.gca()
    with callers_figure(panel):
        draw_contents(panel, spectrum.drawable())
        spectrum.x.apply(panel, "x")
