"""Starting up, as whole processes, against `import hist, uproot`."""

import sys

from benchmarks.speed.harness import Row, command

_PEER = "import hist, uproot"
# The work, its arguments to Python, and its target.
_STARTS = (
    ("`import histgof`", ("-c", "import histgof"), 1),
    ("`histgof --help`", ("-m", "histgof", "--help"), 1),
    ("`from histgof import gof`", ("-c", "from histgof import gof"), None),
)


def rows(setup):
    starts = (command(sys.executable, *words) for _, words, _ in _STARTS)
    theirs, *times = setup.best(command(sys.executable, "-c", _PEER), *starts, least=7)
    for (work, _, target), ours in zip(_STARTS, times, strict=True):
        yield Row(work, ours, f"`{_PEER}`", theirs, target)
