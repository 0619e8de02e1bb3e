"""Small tools that know nothing of histograms."""
