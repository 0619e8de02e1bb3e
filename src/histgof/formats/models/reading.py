"""Tell a datacard from a workspace, and read it."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from histgof._util.paths import PathLike, first_bytes, local_path
from histgof._util.phrases import cause
from histgof.errors import InputError, InputTypeError
from histgof.formats.models.datacard import read_datacard
from histgof.formats.models.workspace import read_workspace
from histgof.formats.text.decoding import read_text
from histgof.notes import Text, message_of
from histgof.prediction import Model


def read_model(source: PathLike | Mapping[str, Any], *, mass: float | str | None = None) -> Model:
    """Read a Combine datacard or a pyhf workspace, without ROOT or pyhf.

    The likelihood is the one that Combine 10.6 or pyhf 0.7 builds of the same input.

    Parameters
    ----------
    source
        The path of a datacard or of a workspace's JSON file, or a workspace as a dict.
    mass
        What $MASS stands for in a datacard's shapes lines.

    Returns
    -------
    Model
        Its `data`, by channel, and its `prediction` are the two arguments of `gof`.

    Raises
    ------
    InputError
        For anything in the file that is wrong or not supported, with its line or its names.

    Examples
    --------
    >>> from histgof import gof, read_model
    >>> sample = {"name": "background", "data": [50.0, 20.0], "modifiers": []}
    >>> model = read_model({
    ...     "channels": [{"name": "SR", "samples": [sample]}],
    ...     "observations": [{"name": "SR", "data": [55, 14]}],
    ...     "measurements": [{"name": "fit", "config": {"poi": "", "parameters": []}}],
    ... })
    >>> round(gof(model.data, model.prediction, method="saturated").statistic, 2)
    2.5
    """
    written_mass = _written(mass)
    if isinstance(source, Mapping):
        return read_workspace(source)
    path = local_path(source)
    if first_bytes(path, 4) == b"root":
        raise InputError(
            f"{path} is a ROOT file. Give the text of the datacard: a RooWorkspace needs ROOT."
        )
    try:
        text = _text(path)
        if text.lstrip().startswith(("{", "[")):
            return read_workspace(_json(text), path)
        return read_datacard(text, path, written_mass)
    except InputError as error:
        raise InputError(Text("{path}: {why}", path=path, why=message_of(error))) from None


def _written(mass: object) -> str | None:
    if mass is None or isinstance(mass, str):
        return mass
    if isinstance(mass, bool) or not isinstance(mass, Real) or not math.isfinite(mass):
        raise InputTypeError(Text("`mass` is {mass!r}. Give a finite number.", mass=mass))
    return f"{float(mass):.10g}"


def _text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return read_text(stream)[0]
    except OSError as error:
        raise InputError(f"It cannot be read: {cause(error)}.") from None


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON: {error}. Write the workspace again.") from None
