"""Time histgof and its peers, and print a Markdown table."""

import argparse
import os
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.speed import PARTS, table
from benchmarks.speed.harness import Setup
from benchmarks.speed.root import find_root


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (all)")
    parser.add_argument(
        "--real-files",
        type=Path,
        metavar="FOLDER",
        default=os.environ.get("HISTGOF_REAL_FILES") or None,
        help="holds combine_vhbb.root (HISTGOF_REAL_FILES); without it, a like file is generated",
    )
    parser.add_argument(
        "--root-python",
        metavar="PYTHON",
        default=os.environ.get("HISTGOF_ROOT_PYTHON") or None,
        help="an interpreter with ROOT and NumPy (HISTGOF_ROOT_PYTHON); by default, this one",
    )
    parser.add_argument(
        "--histcmp",
        metavar="COMMAND",
        default=os.environ.get("HISTGOF_HISTCMP") or None,
        help="the histcmp executable (HISTGOF_HISTCMP); by default, the one on the PATH",
    )
    parser.add_argument("--tiny", action="store_true", help="only check that everything runs")
    options = parser.parse_args(arguments)
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}. Choose from {', '.join(PARTS)}.")

    root = find_root(options.root_python)
    print(table.preamble(root, tiny=options.tiny), table.HEADER, sep="\n\n", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        setup = Setup(Path(scratch), root, options.real_files, options.histcmp, options.tiny)
        for part in options.parts or PARTS:
            for row in import_module(f"benchmarks.speed.{part}").rows(setup):
                print(table.line(row), flush=True)


if __name__ == "__main__":
    main()
