"""`histgof fit`."""

from __future__ import annotations

from typing import Any

import click

from histgof.cli.options import auto_option, named_option, scan_options
from histgof.cli.running import scan_file, settings_from
from histgof.errors import InputError
from histgof.files.settings import setting_keys
from histgof.fitting.shapes import CHOICES, components_of
from histgof.fitting.target import FILLED, HISTOGRAM_COSTS


def _ends(text: str) -> tuple[float | None, ...]:
    low, high = text.split(":")
    return tuple(float(end) if end else None for end in (low, high))


def _model(_: click.Context, __: click.Parameter, text: str) -> str:
    try:
        components_of(text)
    except InputError:
        raise click.BadParameter(f"{text!r} is not one of {CHOICES}, or a sum of those.") from None
    return text


def _range(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
    if texts == (FILLED,):
        return FILLED
    try:
        return [_ends(text) for text in texts] or None
    except ValueError:
        raise click.BadParameter(f"Write each as LOW:HIGH, or give '{FILLED}' alone.") from None


@click.command()
@click.argument("source", metavar="FILE:NAME")
@click.option(
    "--model", required=True, metavar="M", callback=_model, help="The curve, as listed above."
)
@auto_option("--cost", "C", HISTOGRAM_COSTS, default="auto")
@click.option(
    "--range",
    metavar="LOW:HIGH",
    multiple=True,
    callback=_range,
    help="Fit the bins centred in this range. Repeat it for sidebands. "
    f"'{FILLED}' runs from the first to the last filled bin.",
)
@named_option("--start", metavar="NAME=VALUE", help="Start a parameter at this value.")
@named_option("--fix", "fixed", metavar="NAME=VALUE", help="Hold a parameter.")
@named_option("--limit", "limits", metavar="NAME=LOW:HIGH", help="Bound a parameter.", read=_ends)
@click.option(
    "--integrate/--no-integrate",
    default=True,
    help="Integrate the curve over each bin (the default), or take it at the centre.",
)
@scan_options
def fit(source: str, **options: Any) -> None:
    """Fit a curve to a histogram, and test how well it fits.

    \b
      histgof fit data.root:mass --model gauss+exponential --plot fit.png
      histgof fit data.root:mass --model pol2 --range 100:120 --range 130:160

    Choose a peak, a background, or a sum joined by +, in which each term gets a yield. Starting
    values are found for you. Leave --cost at auto, which suits both counts and weights.

    \b
      gauss                mu, sigma
      crystal-ball         mu, sigma, alpha, n: a Gaussian with a power-law tail
      voigt                mu, sigma, width: a resonance with Gaussian smearing
      breit-wigner, moyal  mu, sigma, as Almeida et al. print them
      exponential          slope: exp(slope x)
      pol0 to pol9         c1, c2, ...: a Chebyshev polynomial

    NAME may also be a directory or a quoted pattern.

    Exit status: 0 compatible; 1 rejected at --alpha after Holm's correction, or failed by
    --strict; 2 could not run, or no fit could be tested.
    """  # noqa: D301
    from histgof.fitting.fit import fit as fit_curve  # loads iminuit, which --help does not need

    settings, config = settings_from(options, setting_keys())
    scan_file(
        source,
        fit_curve,
        options,
        settings,
        expected=options["model"],
        inputs=config,
        nothing_tested="No fit could be tested.",
        fitted=True,
        writes_failures=True,
    )
