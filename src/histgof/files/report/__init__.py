"""A run over files as text, JSON and a web page.

`report.Report` has what all commands share. `of_comparison` and `of_hypothesis` add the words that
suit two files, and one file against an expectation.
"""
