"""Every notebook runs in a real kernel, and its stored outputs are what it gives today."""

import nbformat
import numpy as np
import pytest
from printed import same_but_for_rounding

from notebooks.refresh import FOLDER, executed, has_parameters, outputs, pictures, seal, texts


def outline(picture):
    """So coarse that another version of a font does not matter."""
    return np.asarray(picture.convert("L").resize((16, 16)), dtype=float)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_stored_outputs_are_current(path):
    stale = f"Run: python notebooks/refresh.py notebooks/{path.name}"
    stored = nbformat.read(path, 4)
    fresh = executed(stored, quick=True)

    assert [output.text for output in outputs(fresh) if output.get("name") == "stderr"] == []
    assert len(pictures(stored)) == len(pictures(fresh)) > 0, stale
    assert path.stat().st_size < 200_000
    if has_parameters(stored):
        assert stored.metadata.get("seal") == seal(stored), stale
        assert same_but_for_rounding(stored.metadata.quick_text, "".join(texts(fresh))), stale
    else:
        for old, new in zip(texts(stored), texts(fresh), strict=True):
            assert same_but_for_rounding(old, new), f"{old}\n{new}\n{stale}"
        for old, new in zip(pictures(stored), pictures(fresh), strict=True):
            assert np.abs(outline(old) - outline(new)).mean() < 4, stale
