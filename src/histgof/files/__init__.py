"""Test every object of a file, correct the p-values for their number, and report.

Each command is a `runner.FileTest`, which says how objects are selected, read and tested:
`pairs` for two files, and `hypothesis` for one file against an expectation or a fit. The runner
does the rest, and `report` puts the `entry.Run` into text, JSON and a web page.
"""
