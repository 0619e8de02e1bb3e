"""The binned likelihood of a sum of samples, as in Combine and HistFactory, and its tests.

Arrays have one row for each data set, so that the data and thousands of toys take the same path.
`description` says what a model is made of, `likelihood` evaluates it, and `minimiser` fits it.
"""
