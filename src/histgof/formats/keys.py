"""Former home of these names, until every importer has moved."""

from histgof.formats.root.keys import RESULTS_SUFFIX, UHI_SUFFIX

__all__ = ["RESULTS_SUFFIX", "UHI_SUFFIX"]
