import os
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[1]
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run on every core


@pytest.fixture(scope="session")
def fixtures():
    return REPOSITORY / "fixtures"


@pytest.fixture(scope="session")
def real():
    """Public ROOT files of other projects, which this repository does not carry."""
    folder = os.environ.get("HISTGOF_REAL_FILES")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HISTGOF_REAL_FILES names no folder of public ROOT files")
    return Path(folder)


@pytest.fixture(autouse=True, scope="module")
def _uproot_classes_restored():
    """A damaged file can make uproot redefine its classes for the rest of the process."""
    import uproot

    classes = dict(uproot.classes)
    versions = {x: dict(x.known_versions) for x in classes.values() if hasattr(x, "known_versions")}
    yield
    uproot.classes.update(classes)
    for dispatch, known in versions.items():
        dispatch.known_versions.update(known)
