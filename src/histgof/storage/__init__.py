"""Results kept with their histograms, in memory and in ROOT files."""

from histgof.storage.attachment import attach, attached
from histgof.storage.reading import StoredResults, read_results
from histgof.storage.writing import write_results

__all__ = ["StoredResults", "attach", "attached", "read_results", "write_results"]
