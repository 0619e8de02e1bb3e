"""The default test: one p-value from a χ², a trend, a scan of windows and the fine structure.

The manual's page on the default test has the derivation.
"""
