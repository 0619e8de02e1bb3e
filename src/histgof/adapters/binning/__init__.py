"""Axes and bins: choosing them, and matching those of two histograms."""
