"""P-values from simulated histograms."""
