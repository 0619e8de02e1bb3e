"""`histgof gof`, and the forms of --expected. A distribution is parsed, and never run."""

from __future__ import annotations

import ast
import difflib
import math
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import numpy as np

from histgof.cli.options import auto_option, scan_options
from histgof.cli.running import scan_file, settings_from
from histgof.cli.samples import read_samples
from histgof.cli.terminal import warn
from histgof.errors import InputError
from histgof.files.settings import setting_keys
from histgof.formats.expected import locate_expectation, read_expectation
from histgof.formats.text.arrays import pasted_array
from histgof.formats.text.decoding import shown
from histgof.inference import goodness
from histgof.prediction.goodness import PREDICTION_METHODS
from histgof.stats.methods import METHODS

_METHODS = dict.fromkeys([*METHODS, *PREDICTION_METHODS])

_NEW_STYLE = ("Normal", "Uniform", "Logistic", "Binomial")  # classes, with keyword parameters
_MOST_CHARACTERS = 1000
_SCIPY_NAMES = dict.fromkeys(("gaus", "gauss", "gaussian", "normal"), "norm") | {
    "expo": "expon",
    "breitwigner": "cauchy",
    "flat": "uniform",
}


@click.command()
@click.argument("source", metavar="FILE[:PATTERN]")
@click.option(
    "--expected",
    metavar="SPEC",
    help="uniform, a SciPy distribution such as 'norm(91, 2.5)', a histogram as FILE:NAME, "
    "or a CSV, text, JSON or .npy file of yields.",
)
@click.option(
    "--sample",
    "samples",
    metavar="FILE:PATTERN",
    multiple=True,
    help="In place of --expected: a simulated sample, with its Monte Carlo errors. Repeatable.",
)
@click.option("--free", metavar="NAME", multiple=True, help="Fit this sample's normalisation.")
@click.option(
    "--variations",
    is_flag=True,
    help="Take each sample's NAME_xUp and NAME_xDown as the systematic uncertainty x.",
)
@auto_option("--method", "M", _METHODS)
@click.option(
    "--all",
    "every_method",
    is_flag=True,
    help="Show every method. The default one still decides the exit status.",
)
@click.option(
    "--n", metavar="N", type=click.IntRange(0), help="The number of events in the tested bins."
)
@click.option(
    "--ddof",
    metavar="K",
    type=click.IntRange(0),
    default=0,
    help="How many parameters of SPEC were fitted to the histogram.",
)
@scan_options
def gof(
    source: str,
    expected: str | None,
    samples: tuple[str, ...],
    free: tuple[str, ...],
    variations: bool,
    every_method: bool,
    **options: Any,
) -> None:
    """Test histograms in a file against an expectation, or against a sum of samples.

    \b
      histgof gof run.root:mass --expected 'norm(91, 2.5)' --plot mass.png
      histgof gof sr.root:data --sample sr.root:ttbar --sample 'sr.root:w*'

    Leave --method out unless you must quote a particular test: the default suits weighted and
    sparse bins, and says where a discrepancy lies. Use window to hunt for a bump, pearson or corr
    for a published test of counts or of weighted events, saturated for Combine's test of
    samples, and --all to see them side by side.

    PATTERN is a name, a directory, or a quoted pattern such as 'mass_*'. FILE alone means
    everything in it.

    Exit status: 0 compatible; 1 rejected at --alpha after Holm's correction, or failed by
    --strict; 2 could not run, or nothing was testable.
    """  # noqa: D301
    if options["method"] and every_method:
        raise click.UsageError("Give --method or --all, not both.")
    if (expected is None) != bool(samples):
        raise click.UsageError("Give either --expected or --sample.")
    settings, config = settings_from(options, setting_keys(_METHODS))
    if expected is None:
        p0, inputs = read_samples(samples, free, variations, source, density=settings.density)
    elif free or variations:
        raise click.UsageError("--free and --variations are about samples. Give --sample.")
    else:
        p0, path = read_expected(expected, source, flow=settings.flow)
        inputs = [path] if path else []
        if options["label"] is None:
            # A file's folder would crowd a legend, and means nothing on another machine.
            options["label"] = expected[expected.find(f"/{path.name}") + 1 :] if path else expected
    scan_file(
        source,
        goodness.gof_all if every_method else goodness.gof,
        options | {"p0": p0},
        settings,
        expected=expected or " + ".join(samples),
        inputs=[*inputs, *config],
        every_method=every_method,
    )


def read_expected(spec: str, source: str, *, flow: bool) -> tuple[Any, Path | None]:
    """The `p0` that `spec` describes for the histograms of `source`, and the file that it is in."""
    if spec.strip().lower() == "uniform":
        return "uniform", None
    try:
        path, name = locate_expectation(spec)
    except InputError as error:
        if (yields := pasted_array(spec)) is not None:
            return yields, None
        if re.match(r"\s*[\w.]+\s*\(", spec) and not re.search(r"\.(root|csv|txt|json|npy)", spec):
            return parse_distribution(spec), None
        raise InputError(
            f"--expected is {shown(spec)}. {error} It takes uniform, a distribution such as "
            "'norm(91, 2.5)', FILE:NAME of a histogram, or a HEPData, CSV, text, JSON or .npy file."
        ) from None
    p0, notes = read_expectation(path, name, source, flow=flow)
    for note in notes:
        warn(f"{path}: {note}")
    return p0, path


def parse_distribution(text: str) -> Any:
    """The frozen distribution that `text` describes."""
    source = text.strip().replace("−", "-").replace("\xa0", " ")
    call = _call(source)
    name = _written(call.func, source).removeprefix("scipy.").removeprefix("stats.")
    family = _family(name)
    positional = [_number(node, source) for node in call.args]
    named = {str(word.arg): _number(word.value, source) for word in call.keywords}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            distribution = family(*positional, **named)
            valid = len(named) == len(call.keywords) and not np.isnan(distribution.support()).any()
    except Exception:  # noqa: BLE001 (each family of SciPy fails in a way of its own)
        valid = False
    if not valid:
        commas = "Decimals take a point. " * bool(re.search(r"\d,\d", source))
        raise InputError(
            f"--expected is {shown(text)}, and {name} does not take these values. "
            f"{commas}{_usage(name, family)}See scipy.stats.{name}."
        )
    if re.search(r"\d,\d", source) and re.search(r",\s", source):
        warn(
            f"--expected is read as {ast.unparse(call)}. Every comma separates two "
            "parameters; decimals take a point."
        )
    return distribution


def _call(source: str) -> ast.Call:
    call = None
    if len(source) <= _MOST_CHARACTERS:
        faults = (SyntaxError, ValueError, RecursionError, MemoryError)
        with suppress(*faults), warnings.catch_warnings(action="ignore"):
            call = ast.parse(source, mode="eval").body
    if not isinstance(call, ast.Call) or any(word.arg is None for word in call.keywords):
        raise InputError(
            f"--expected is {shown(source)}. Write a distribution as in 'norm(91, 2.5)', with "
            "decimal points, and commas between the parameters."
        )
    return call


def _written(node: ast.expr, source: str) -> str:
    return "".join((ast.get_source_segment(source, node) or "").split())


def _family(name: str) -> Any:
    from scipy import stats

    families = {
        known: value
        for known, value in vars(stats).items()
        if known in _NEW_STYLE or isinstance(value, stats.rv_continuous | stats.rv_discrete)
    }
    if name in families:
        return families[name]
    other = _SCIPY_NAMES.get(name.lower())
    near = [other] if other else difflib.get_close_matches(name.lower(), families)
    advice = f"Did you mean {', '.join(near)}?" if near else "Try norm, expon or crystalball."
    raise InputError(f"--expected names {shown(name)}, which is no distribution of SciPy. {advice}")


def _usage(name: str, family: Any) -> str:
    if name in _NEW_STYLE:
        return "Give its parameters by name. "
    parameters = [family.shapes, "loc", "scale" if hasattr(family, "pdf") else None]
    return f"Write {name}({', '.join(filter(None, parameters))}). "


def _number(node: ast.expr, source: str) -> float:
    # ast.unparse recurses, so it is given only what can be a number.
    unsigned = node.operand if isinstance(node, ast.UnaryOp) else node
    if isinstance(unsigned, ast.Constant | ast.Name):
        with suppress(ValueError):
            if not math.isnan(value := float(ast.unparse(node))):
                return value
    raise InputError(
        f"--expected has {shown(_written(node, source))} as a parameter. "
        "Give plain numbers, such as -2.5."
    )
