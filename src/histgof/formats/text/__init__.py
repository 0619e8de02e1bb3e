"""Read expected yields from files that people, scripts and spreadsheets have written.

`yield_files.read_yields` takes a file through these steps:

    decoding    bytes to text
    rows        text to rows of cells (arrays reads JSON and .npy, and pasted reads source code)
    sheet       the table among the rows, without titles and totals
    columns     which columns identify the bins (bin_columns), and which holds the yields
    yields      one yield for each bin, in the histogram's order

Messages call the file "it", because the caller puts its name in front of them.
"""
