"""Test data against a sum of samples with their uncertainties, as Combine and HistFactory do.

Start reading at `goodness.gof_of_prediction`, which takes these steps:

    prediction    what the user gives, checked by `arguments`
    observed      the data of each channel
    assembly      the samples on those bins, as a `description` of the likelihood
    likelihood    its deviance, from `yields` and `barlow_beeston`
    fit           its minimum, found by `minimiser`
    scan, toys    what the fit leaves in windows and as a trend, and how often chance does the same

Arrays have one row for each data set, so that the data and thousands of toys take the same path.
"""

from histgof.prediction.prediction import Model, Prediction

__all__ = ["Model", "Prediction"]
