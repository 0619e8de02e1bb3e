"""Run notebooks and store their outputs, small enough to keep in the repository.

    python notebooks/refresh.py [NOTEBOOK ...]

Without a name it runs them all. A cell with the tag "parameters" sets RUNS, the size of a
simulation. Tests cannot wait for that, so such a notebook also keeps what it prints with a few
runs: whatever changes the full run changes the quick one too. A seal ties that to the stored cells.
"""

import base64
import copy
import hashlib
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).parent
_QUICK = "RUNS = 50"
_WIDEST_PICTURE = 900  # pixels


def has_parameters(notebook):
    """Whether the notebook runs a simulation whose size can be set."""
    return any(map(_sets_parameters, notebook.cells))


def executed(notebook, *, quick):
    """A copy of the notebook with new outputs, from a real kernel."""
    notebook = copy.deepcopy(notebook)
    if quick:
        for cell in filter(_sets_parameters, notebook.cells):
            cell.source = _QUICK
    with tempfile.TemporaryDirectory() as profile:
        environment = {k: v for k, v in os.environ.items() if k != "MPLBACKEND"}
        client = NotebookClient(
            notebook, timeout=3600, record_timing=False, resources={"metadata": {"path": FOLDER}}
        )
        client.execute(env=environment | {"IPYTHONDIR": profile})
    for output in outputs(notebook):
        if "data" in output:
            output.data, output.metadata = _reduced(output.data), {}
    notebook.metadata.language_info = {"name": "python"}
    return notebook


def outputs(notebook):
    """Every output, in order."""
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def texts(notebook):
    """What each cell printed or showed as text."""
    return [
        "".join(x.get("text") or x.data.get("text/plain", "") for x in cell.get("outputs", ()))
        for cell in notebook.cells
    ]


def pictures(notebook):
    """The pictures that the notebook drew."""
    drawn = (output.get("data", {}).get("image/png") for output in outputs(notebook))
    return [_decoded(png) for png in drawn if png]


def seal(notebook):
    """A digest of the stored code and text, which shows whether either was edited since the run."""
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    printed = [text for text in texts(notebook) if text]
    return hashlib.sha256(repr([code, printed]).encode()).hexdigest()[:16]


def _sets_parameters(cell):
    return "parameters" in cell.metadata.get("tags", ())


def _decoded(png):
    return Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")


def _reduced(data):
    """A picture with few colours, or else plain text, which every git host shows."""
    if "image/png" not in data:
        return {"text/plain": data["text/plain"]}
    picture, png = _decoded(data["image/png"]), io.BytesIO()
    picture.thumbnail((_WIDEST_PICTURE, 2 * _WIDEST_PICTURE))
    picture.quantize(200, Image.Quantize.MAXCOVERAGE).save(png, "png", optimize=True)
    return {"image/png": base64.b64encode(png.getvalue()).decode()}


if __name__ == "__main__":
    for path in sys.argv[1:] or sorted(FOLDER.glob("*.ipynb")):
        stored = executed(nbformat.read(path, 4), quick=False)
        if has_parameters(stored):
            stored.metadata.seal = seal(stored)
            stored.metadata.quick_text = "".join(texts(executed(stored, quick=True)))
        nbformat.write(stored, path)
