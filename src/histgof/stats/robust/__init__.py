"""The `robust` χ² test, which needs only W and V. The manual's page on it has the derivation."""
