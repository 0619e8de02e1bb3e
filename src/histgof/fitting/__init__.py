"""Fit curves to histograms and efficiencies. `fit.fit` is the place to start reading."""
