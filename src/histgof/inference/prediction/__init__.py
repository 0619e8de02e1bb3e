"""Test data against a `Prediction`: fit it, calibrate with toys, and report."""

from histgof.inference.prediction.procedure import PREDICTION_METHODS, gof_of_prediction

__all__ = ["PREDICTION_METHODS", "gof_of_prediction"]
