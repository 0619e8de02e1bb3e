"""The default test: one p-value from a χ², a trend, a scan of windows and the fine structure.

Start reading at `combination.default_test`. The manual's page on the default has the derivation.

    weight_scales   how much an event weighs in each bin, estimated by `regression`
    merging         groups of sparse bins
    one_sample      the mean and variance of each bin under a hypothesis
    two_sample      the same for two histograms
    differences     what both give, and the second check of a p-value in the far tail
    chi2, trend, window   the parts
    combination     their p-values in one

Each constant says what sets it. "Calibrated" means that it was chosen by simulation, for the most
power at which the test keeps its size. After changing one, run benchmarks/size_and_power.py and
benchmarks/small_pvalues.py, and renew the record in tests/data.
"""
