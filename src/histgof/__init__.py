"""Goodness-of-fit tests for weighted histograms."""

import lazy_loader

from histgof import _moved

_moved.keep_old_modules_importable()

# The public names are listed in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("__version__", "errors")]
