"""The reach of the master equation and of the cluster approximation.

    python bench/theory.py

Each case is a whole process on two cores, with imports and compilation. Run it with nothing else running.
"""

from typing import Any

from harness import heading, in_fresh_process, row, run

PAPER_RATES = {"alpha": 2, "beta": 1, "gamma": 1}
# Each case is a title, a method, the model's arguments, and the method's.
CASES: list[tuple[str, str, dict[str, Any], dict[str, Any]]] = [
    ("L=19, every N", "exact", {"length": 19, "particles": list(range(1, 19)), **PAPER_RATES}, {}),
    (
        "L=19, N=8, rates 1, 1000, 1",
        "exact",
        {"length": 19, "particles": 8, "alpha": 1, "beta": 1000, "gamma": 1},
        {},
    ),
    ("L=22, N=10", "exact", {"length": 22, "particles": 10, **PAPER_RATES}, {}),
    ("L=24, N=10", "exact", {"length": 24, "particles": 10, **PAPER_RATES}, {}),
    (
        "n=7, 50 densities from 0.005 to 0.495",
        "cluster",
        {"density": [(k + 0.5) / 100 for k in range(50)]},
        {"columns": 7},
    ),
    *((f"n={n}, density 0.4", "cluster", {"density": 0.4}, {"columns": n}) for n in (11, 12, 13)),
]


def solve(method: str, model: dict[str, Any], options: dict[str, Any]) -> tuple[str, float]:
    """Return R as text, unless the model is a sweep, and the greatest residual."""
    import jaxladder as jl

    result = getattr(jl, method)(jl.Lattice(**model), **options)
    fraction = "" if result.R.ndim else f"{result.R.item():.9f}"
    return fraction, result.residual.max().item()


def main() -> None:
    heading("method", "case", "seconds", "peak GB", "R", "residual")
    for name, method, model, options in CASES:
        measured = in_fresh_process(solve, 2, method=method, model=model, options=options)
        fraction, residual = measured["value"]
        row(
            method,
            name,
            f"{measured['seconds']:.0f}",
            f"{measured['gigabytes']:.1f}",
            fraction,
            f"{residual:.0e}",
        )


if __name__ == "__main__":
    run(main)
