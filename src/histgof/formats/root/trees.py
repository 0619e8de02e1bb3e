"""Trees and RNTuples that hold histograms in place of events."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from histgof.errors import InputError
from histgof.formats.objects import StoredObject, unusable
from histgof.formats.uhi import stored_histogram

_DQMIO = (
    "This is a DQMIO file of CMS. It keeps its histograms inside trees, where only ROOT can read "
    "them. Harvest it in CMSSW (cmsDriver.py --step HARVESTING), and test the DQM_V0001_*.root "
    "file that this writes."
)
_DQMIO_TREES = "TH1Fs", "TH1Ds", "TH2Fs", "TProfiles"  # beside Indices, one for each class


def histograms_in_trees(keys: Mapping[str, Any]) -> dict[str, StoredObject]:
    """Those of the keys that stand for such a tree, as what they really are."""
    trees = {name for name, key in keys.items() if key.fClassName == "TTree"}
    if "Indices" in trees and trees.intersection(_DQMIO_TREES):
        return {name: unusable("DQMIO tree", keys[name].fTitle, _DQMIO) for name in trees}
    return {
        name: stored_histogram(name, storage, partial(_read_uhi, key))
        for name, key in keys.items()
        if key.fClassName.endswith("RNTuple") and (storage := _uhi_storage(key))
    }


def _uhi_storage(key: Any) -> str:
    """The storage type if this is a histogram that uhi.io wrote, and otherwise ""."""
    with suppress(Exception):  # it is then listed as any other RNTuple
        ntuple = key.get()
        if "uhi" in ntuple.keys() and ntuple.num_entries == 1:  # noqa: SIM118 (it is no mapping)
            return str(json.loads(ntuple["uhi"].array()[0])["storage"]["type"])
    return ""


def _read_uhi(key: Any) -> Any:
    try:
        import uhi.io.uproot
    except ImportError:
        raise InputError("This UHI histogram needs a newer uhi: pip install -U uhi") from None
    ntuple: Any = {"": key.get()}  # all that is needed of a directory
    return uhi.io.uproot.read(ntuple, "")
