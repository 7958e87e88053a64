"""Install jaxladder with the notebooks' first cell, from the git URL or the wheel that is given. It needs IPython."""

import json
import sys
from pathlib import Path

from IPython.core.interactiveshell import InteractiveShell

first_cells = set()
for path in Path(__file__).parent.parent.glob("notebooks/*.ipynb"):
    code = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    first_cells.add("".join(code[0]["source"]))
(shared,) = first_cells
filled_in = shared.replace('SOURCE = ""', f"SOURCE = {sys.argv[1]!r}")
InteractiveShell.instance().run_cell(filled_in).raise_error()
