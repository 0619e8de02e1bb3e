"""Read expected yields from files that people, scripts and spreadsheets have written.

`yields.read_yields` takes a file through these steps:

    decoding    bytes to text
    rows        text to rows of cells (arrays reads JSON, .npy and pasted source code)
    cells       the number or the heading in a cell
    sheet       the table among the rows, without titles and totals
    columns     which columns identify the bins, and which holds the yields
    yields      one yield for each bin, in the histogram's order

Messages call the file "it", because the caller puts its name in front of them.
"""
