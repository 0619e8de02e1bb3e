"""Read the statistical models of experiments: Combine datacards and pyhf workspaces."""

from histgof.formats.models.reading import read_model

__all__ = ["read_model"]
