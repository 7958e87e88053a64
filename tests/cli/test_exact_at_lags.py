"""`jaxladder exact` at lags."""

import numpy as np

import jaxladder as jl
from jaxladder.cli.main import main


def test_the_command_takes_lags(capsys):
    line = (
        "exact --length 6 --particles 2 --observables tagged integrated_current --lags 1 3 --csv Q_variance"
    )
    assert main(line.split()) == 0
    expected = jl.exact(jl.Lattice(length=6, particles=2), observables="integrated_current", lags=[1, 3])
    header, *rows = (line.split(",") for line in capsys.readouterr().out.splitlines())
    printed = [float(row[header.index("Q_variance")]) for row in rows]
    np.testing.assert_allclose(printed, expected.Q_variance)
