"""The recipe in CONTRIBUTING.md, followed in a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import BruteForce, assert_agrees

import jaxladder as jl


@pytest.mark.slow
def test_one_file_makes_an_observable(tmp_path):
    page = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text()
    source = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    package = Path(shutil.copytree(Path(jl.__file__).parent, tmp_path / "jaxladder"))
    (package / "observables/optional/contacts.py").write_text(source)

    def command(line):
        variables = {**os.environ, "PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(
            [sys.executable, "-m", "jaxladder", *line.split()], cwd=tmp_path, env=variables, text=True
        )

    flags = "--length 9 --particles 3 --ladders 512 --r-max 0 --observables contacts --precision contact_density=1e-4"
    for seed in (1, 2):
        command(f"simulate lattice {flags} --seed {seed} --out {seed}.nc")
    assert "contact_density" in command("merge 1.nc 2.nc --out both.nc")
    # This process lacks the observable, and the file describes its variable.
    assert "contact_density_err" in jl.table(jl.load(tmp_path / "both.nc")).columns
    run, brute = jl.load(tmp_path / "both.nc"), BruteForce(9, 3)
    n = brute.occupancy
    assert run.contact_density.long_name == "contacts per bond"
    assert run.contact_density_err < 1e-4
    assert_agrees(
        run, "contact_density", brute.stationary() @ (n[:, 1] * np.roll(n[:, 0], -1, axis=1)).mean(axis=1)
    )
