"""Time histgof and its peers in one run: `python -m benchmarks.speed [PART ...]`.

Each part is a module named in `PARTS`, whose `rows(setup)` yields the `Row`s of the table.
"""

PARTS = (
    "corr",
    "compare",
    "default",
    "window",
    "toys",
    "predictions",
    "files",
    "imports",
    "scaling",
)
