"""Recognise files that histgof does not read, and say what to do with them."""

from __future__ import annotations

import re

_CONVERT = "Save a table as CSV, and histograms in a ROOT file."
_PICKLE = (
    "a pickle, which could run code and is never opened. If you trust it, load it in Python, and "
    "test its histograms there or write them to a ROOT file with uproot."
)
_DESCRIPTIONS = {
    rb"PK\x03\x04": f"a zip archive, as .xlsx, .ods and .npz files are. {_CONVERT}",
    rb"\xd0\xcf\x11\xe0": f"an Office file, such as .xls. {_CONVERT}",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x04\x22M\x18": "compressed. Unpack it first.",
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"PAR1.*\0": "a Parquet file. Fill a histogram from its events, or save a table as CSV.",
    rb"\x89HDF|%PDF-": f"an HDF5 or PDF file. {_CONVERT}",
    rb"\{\\rtf|(?i:<\?xml|<!doctype|<html)": f"RTF, XML or HTML. {_CONVERT}",
    rb"root\0": "a ROOT file, not text.",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull.",
}
_PICKLE_SUFFIXES = (".pkl", ".pickle", ".coffea")  # coffea compresses its pickles


def identify(head: bytes, suffix: str = "") -> str:
    """What a file that starts with `head` is, and the remedy; empty if it may be plain text."""
    if suffix.lower() in _PICKLE_SUFFIXES:
        return _PICKLE
    found = (text for start, text in _DESCRIPTIONS.items() if re.match(start, head, re.DOTALL))
    return next(found, "")
