"""Tests of two histograms against each other. docs/comparing.md derives them."""

from histgof.lazy import import_on_access

import_on_access(__name__)
