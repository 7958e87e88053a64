"""By how much the balance of lane changes lowers the variance of R, on the same snapshots.

python bench/balance.py
"""

import warnings
from typing import Any
from unittest import mock

from harness import describe, heading, row, run

import jaxladder as jl

CASES: list[tuple[type, dict[str, Any]]] = [
    *((jl.Lattice, {"density": density}) for density in (0.05, 0.17, 0.4)),
    (jl.Lattice, {"density": 0.17, "alpha": 1, "beta": 10, "gamma": 0.1}),
    *((jl.Continuum, {"density": density}) for density in (0.02, 0.05, 0.2)),
]


def main() -> None:
    warnings.simplefilter("ignore", jl.LadderWarning)
    heading("model", "variance without, over that with")
    for kind, parameters in CASES:
        model = kind(length=200, **parameters)
        pack = 512 if kind is jl.Lattice else 64
        options = {"ladders": 64 * pack, "burn_in": 5000, "time": 5000, "r_max": 0, "progress": False}
        balanced = jl.simulate(model, pack=pack, **options)
        with mock.patch("jaxladder.analysis.control.multiples", return_value=0):
            plain = jl.simulate(model, pack=pack, **options)
        variance_ratio = (plain.R_err / balanced.R_err).item() ** 2
        row(describe(kind, parameters), f"{variance_ratio:.3g}")


if __name__ == "__main__":
    run(main)
