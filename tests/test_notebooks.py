"""Every notebook runs from top to bottom in a real kernel, at a small size."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code), "Clear the outputs before committing."
    for cell in code:
        if "parameters" in cell.metadata.get("tags", ()):
            cell.source = "RUNS = 50"

    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": FOLDER}}).execute()

    outputs = [output for cell in code for output in cell.outputs]
    pictures = sum("image/png" in output.get("data", {}) for output in outputs)
    assert pictures == sum(".plot()" in cell.source for cell in code) > 0
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
