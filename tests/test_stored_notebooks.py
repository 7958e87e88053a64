"""The notebooks can be read without running them. `python notebooks/refresh.py` renews their outputs."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb"))
MOST_BYTES = 200_000
OF_ONE_MACHINE = re.compile(
    r"(?<![\w<])/\w+/|[A-Z]:\\"  # a path
    r"|\d{4}-\d\d-\d\d|\d:\d\d"  # a date, or a time of day
    r"| at 0x|%\|"  # an object's address, or a progress bar
)

pytestmark = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    return [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]


def text_of(output):
    forms = [form for kind, form in output.get("data", {}).items() if kind != "image/png"]
    return "".join("".join(lines) for lines in [output.get("text", ""), *forms])


def test_all_cells_ran_in_order_on_a_cpu_and_show_their_results(path):
    cells = code_cells(path)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert re.match(r"Running on (1 x )?cpu", text_of(cells[1]["outputs"][0]))
    for cell in cells:
        source = "".join(cell["source"])
        has_picture = any("image/png" in output.get("data", {}) for output in cell["outputs"])
        assert has_picture == ("jl.plots." in source), source
        assert cell["outputs"] or "print(" not in source, source


def test_the_outputs_are_small_and_tell_nothing_of_the_machine(path):
    assert path.stat().st_size < MOST_BYTES
    for cell in code_cells(path):
        assert cell["metadata"] == {}  # Jupyter can keep a cell's times there.
        for output in cell["outputs"]:
            assert output["output_type"] != "error"
            assert output.get("name") != "stderr", text_of(output)
            assert not OF_ONE_MACHINE.search(text_of(output)), text_of(output)
