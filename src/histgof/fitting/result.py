"""Pickled fits name this module, so it must stay."""

from histgof.result import FitResult

__all__ = ["FitResult"]
