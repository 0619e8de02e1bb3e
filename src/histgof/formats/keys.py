"""The endings of the keys that hold something about a histogram, and no histogram."""

RESULTS_SUFFIX = "__histgof"
UHI_SUFFIX = "__histgof_uhi"
