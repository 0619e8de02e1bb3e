"""Fit curves to histograms and efficiencies. iminuit is imported only when a fit is made."""
