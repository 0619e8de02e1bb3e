"""Pickles of histograms and results that version 0.1 wrote look for `ReadAxis` in this module."""

from histgof.adapters.binning.axes import ReadAxis

__all__ = ["ReadAxis"]
