"""The tests, as pure functions of arrays."""
