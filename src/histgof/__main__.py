"""`python -m histgof`."""

from histgof.cli import main

main(prog_name="histgof")
