"""A comparison of two files, for the terminal and for the browser."""
