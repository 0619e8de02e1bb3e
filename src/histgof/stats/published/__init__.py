"""The published tests, one file for each source."""
