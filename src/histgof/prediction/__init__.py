"""A sum of samples with their uncertainties, and the likelihood that it stands for."""

from histgof.prediction.prediction import Model, Prediction

__all__ = ["Model", "Prediction"]
