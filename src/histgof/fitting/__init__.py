"""Fit curves to histograms and efficiencies. `procedure.fit` is the place to start reading."""
