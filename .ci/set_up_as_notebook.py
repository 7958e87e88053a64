"""Install jaxladder with the notebooks' set-up cell: from the git URL given, or else from a wheel in this folder."""

import json
import sys
from pathlib import Path

cells = {
    next(
        "".join(cell["source"])
        for cell in json.loads(path.read_text())["cells"]
        if cell["cell_type"] == "code"
    )
    for path in Path(__file__).parent.parent.glob("notebooks/*.ipynb")
}
(shared,) = cells
exec(shared.replace('GIT_URL = ""', f"GIT_URL = {''.join(sys.argv[1:])!r}") + "\nimport jaxladder")
