"""Run notebooks, and store each with its outputs, so that it can be read without running.

    python notebooks/refresh.py [NOTEBOOK ...]   # by default all, in a few minutes; needs the extra `notebooks`

The runs take place on the CPU, as the notebooks' text says, and in an empty folder, so that none resumes another.
"""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

COLOURS = 256
"""The size of a picture's palette. A picture with a palette takes far fewer bytes."""


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, record_timing=False, coalesce_streams=True)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_progress_bar(output)]
            for output in cell.outputs:
                if "image/png" in output.get("data", {}):
                    output.data["image/png"] = with_palette(output.data["image/png"])
    nbformat.write(notebook, path)


def is_progress_bar(output):
    """Return whether an output has nothing but progress bars. A warning beside them stays, and fails a test."""
    return output.get("name") == "stderr" and all("%|" in line for line in output.text.splitlines() if line)


def with_palette(encoded):
    """Return a PNG picture with few colours and no metadata. Both pictures are in base 64."""
    picture = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    smaller = picture.quantize(COLOURS, method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    file = io.BytesIO()
    smaller.save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


if __name__ == "__main__":
    os.environ["JAX_PLATFORMS"] = "cpu"
    for path in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        refresh(path)
        print(f"{path}: {Path(path).stat().st_size // 1000} kB")
