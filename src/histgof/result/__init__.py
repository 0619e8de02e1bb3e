"""What a test returns: its fields, its stored form, and the tables that show it."""

from histgof.result.fields import Heuristic
from histgof.result.result import FitResult, ModelResult, Result, Results

__all__ = ["FitResult", "Heuristic", "ModelResult", "Result", "Results"]
