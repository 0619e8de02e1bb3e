"""Tests of profiles and efficiencies, which compare each bin on its own."""
