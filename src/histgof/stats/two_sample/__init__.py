"""Tests of two histograms against each other. The manual's page on them has the derivation."""
