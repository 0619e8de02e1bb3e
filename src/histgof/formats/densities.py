"""Published values: recognise a density by its heading, and turn a table into yields."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from histgof._util.arrays import Floats
from histgof.adapters.axes import edge_array, without_flow
from histgof.adapters.per_width import volumes
from histgof.adapters.raw import RawHistogram
from histgof.binned import Axis
from histgof.errors import InputError
from histgof.notes import Note, Severity, Text

_MARKUP = re.compile(r"\\(?:[dt]?frac|mathrm|text|rm|it|left|right|[,;! ])|[$\\{}]")
_DIFFERENTIAL = r"(?<![a-z])d(?!ata|efault)[ ^(]*[\w²]"
_DENSITY = re.compile(
    rf"density|\bpdf\b|{_DIFFERENTIAL}[^/]{{0,30}}/[ (]*d ?[\w|(]"  # dN/dx, D(SIG)/DPT
    r"|(/|\bper)[ (]*[\d.]* ?([kmgt]?ev|rad|unit|(bin ?)?width)\b"  # pb/GeV, Events / 10 GeV
    r"|[kmgt]ev(/c\S{0,3})?\)? ?(\*\*|\^)?\(?(-\d|⁻)"  # GEV**-1, (GeV/c)^{-1}
)
_SECOND_ORDER = re.compile(r"(?<![a-z])d[ *^]*[23²³]|(\*\*|\^)\(?-[23]|ev(\*\*|\^)?[23²³]")
# Invariant yields, and distributions in a logarithm of the variable.
_NOT_PER_WIDTH = re.compile(r"/[ (]*2[ *]*(pi|π)[ *]*[pm]_?t|\be[ *]*d[ *^]*[3³]|/ ?d[ (]*(log|ln)")


MULTIPLIED = Note(
    "density-expectation",
    Severity.REMARK,
    "It is read as a density, and was multiplied by the bin widths.",
)

_NOT_EVENTS = Text(
    "A published table holds values with uncertainties, not sums of weights, so it can only be "
    "the expectation. Give it as `p0`."
)


def _plain(heading: str) -> str:
    text = re.sub(r"\}\s*\{", "/", heading[:200])  # between the halves of a \frac
    return _MARKUP.sub(lambda match: " " * ("frac" in match[0]), text).lower()


def is_density(heading: str) -> bool:
    """Whether the values under this heading are divided by the width of their bins."""
    return bool(_DENSITY.search(_plain(heading)))


def has_unequal_bins(axes: Sequence[Axis]) -> bool:
    """Whether the bins of any axis differ in width."""
    widths = (np.diff(edge_array(without_flow(axis))) for axis in axes if axis.ordered)
    return any(not np.allclose(w, w[0], rtol=1e-3, atol=0) for w in widths)


def check_density(heading: str, axes: Sequence[Axis]) -> None:
    """Refuse a density that does not give yields when it is multiplied by the bin sizes."""
    plain = _plain(heading)
    if _NOT_PER_WIDTH.search(plain) and not any(re.search("log|ln", a.title.lower()) for a in axes):
        fault = "is not simply per unit of bin width"
    elif (
        sum(axis.ordered for axis in axes) > 1
        and has_unequal_bins(axes)
        and not _SECOND_ORDER.search(plain)
    ):
        fault = "does not show along which axes it is a density"
    else:
        return
    raise InputError(f"Its heading {heading[:200]!r} {fault}. Convert the values to yields.")


def bin_sizes(axes: Sequence[Axis]) -> Floats:
    """The width, area or volume of each bin. A category has a width of 1."""
    sizes = volumes(tuple(axes)).reshape([len(axis) for axis in axes])
    if not np.isfinite(sizes).all():
        raise InputError(
            "It holds a density, which gives no yield for a bin of infinite width, such as a flow "
            "bin. Leave that bin out, or give yields."
        )
    return sizes


def measured_histogram(
    values: Floats, variances: Floats, axes: tuple[Axis, ...], name: str, *, per_width: bool
) -> RawHistogram:
    """The yields of a table, which has densities if `per_width`, and NaN for a missing value."""
    sizes, notes = (bin_sizes(axes), [MULTIPLIED]) if per_width else (np.ones(()), [])
    missing = np.isnan(values)
    return RawHistogram(
        np.where(missing, 0, values * sizes),
        np.where(missing, 0, variances * sizes**2),
        axes,
        notes=tuple(notes),
        name=name,
        mask=missing,
        not_events=_NOT_EVENTS,
    )
