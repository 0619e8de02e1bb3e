"""Where the classes that earlier pickles name have gone.

A pickle names the module and the name of each class in it. When such a class moves or is renamed,
add its old place here, and never take one away.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_DESCRIPTION = "BinParameter", "ChannelModel", "Formula", "Parameter", "Template", "Variation"

# Each old module, with the present "module:name" of its classes.
MOVED: dict[str, dict[str, str]] = {
    "adapters.binning.axes": {"ReadAxis": "adapters.axes:ReadAxis"},
    "adapters.binning.cells": {
        "Cells": "adapters.raw:RawHistogram",
        "FillRecord": "adapters.raw:FillRecord",
    },
    "adapters.histograms": {},
    "adapters.histograms.profiles": {
        "Contents": "adapters.raw:RawHistogram",
        "Kind": "adapters.raw:ObjectKind",
    },
    "files.contents": {"Contents": "adapters.raw:RawHistogram", "Kind": "adapters.raw:ObjectKind"},
    "files.outcome": {"FileComparison": "files.comparison:FileComparison"},
    "fitting.result": {"FitResult": "result.result:FitResult"},
    "result.fit": {"FitResult": "result.result:FitResult"},
    "result.model": {"ModelResult": "result.result:ModelResult"},
    "result.model_fields": {
        "FittedChannel": "result.fields:FittedChannel",
        "FittedParameter": "result.fields:FittedParameter",
    },
    "stats.likelihood": {},
    "stats.likelihood.description": {
        "Description": "prediction.description:ModelDescription",
        **{name: f"prediction.description:{name}" for name in _DESCRIPTION},
    },
    "stats.weight_laws": {"Law": "stats.toy_sources:WeightDistribution"},
    "stats.toys.weights": {"WeightDistribution": "stats.toy_sources:WeightDistribution"},
}


def keep_old_modules_importable() -> None:
    """Put a stand-in for each old module among the imported ones. It loads a class when asked."""
    for old, classes in MOVED.items():
        stand_in = ModuleType(f"histgof.{old}")
        vars(stand_in)["__getattr__"] = partial(_moved_class, classes)
        sys.modules[stand_in.__name__] = stand_in


def _moved_class(classes: dict[str, str], name: str) -> Any:
    if name not in classes:
        raise AttributeError(name)
    module, _, present_name = classes[name].partition(":")
    return getattr(import_module(f"histgof.{module}"), present_name)
