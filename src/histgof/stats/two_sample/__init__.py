"""Tests of two histograms against each other. docs/comparing.md derives them."""
