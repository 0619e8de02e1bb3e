"""From the objects of histogram libraries, and from every form of hypothesis, to plain arrays.

A histogram takes these steps:

    readers      pick the reader (from_root, from_uhi, ...), which gives a `RawHistogram`
    layout       choose the tested bins, and the axes that become the rows of a batch
    contents     check, row by row, that they hold sums of weights; per_width looks for densities
    conversion   all of that in `to_binned`, which gives a `Binned`
    binning      bring two histograms onto the same bins

`samples` does so for sums of histograms and for pairs, and `expectation` for a hypothesis.
"""
