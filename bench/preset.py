"""The ladder as a `LatticeGas` against the preset, and what lags cost a gas.

    python bench/preset.py

Times are of one core, after compilation, and each is the least of a few calls.
"""

import time
import warnings
from typing import Any

from harness import heading, in_fresh_process, row, run

REPEATS = 2
STUDIES: dict[str, dict[str, Any]] = {
    "the starts alone": {"time": 1, "burn_in": 0, "r_max": 0},
    "h(r), time 3000, with the automatic burn-in": {"time": 3000},
    "h(r), time 30,000 after 3000": {"time": 30_000, "burn_in": 3000},
}


def least_seconds(model: Any, **options: Any) -> float:
    """Return the time of `simulate`. The first call compiles, and so is never the least."""
    import jaxladder as jl

    warnings.simplefilter("ignore", jl.LadderWarning)
    seconds = []
    for _ in range(1 + REPEATS):
        start = time.perf_counter()
        jl.simulate(model, progress=False, **options)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def ladder_seconds(study: str) -> list[float]:
    """Return the times of the preset, of its gas, and of that gas with backward hops and with long ones."""
    import jaxladder as jl

    preset = jl.Lattice(length=500, density=0.125)
    gas = preset.as_gas()
    added = [jl.Move("d:01", "d:10", 0.1), jl.Move("d:100", "d:001", 0.1)]
    models = [preset, gas, *(gas.replace(moves=[*gas.moves, move]) for move in added)]
    return [least_seconds(model, **STUDIES[study]) for model in models]


def tasep_seconds(boundary: str) -> list[float]:
    """Return the times of a TASEP without lags, and with the integrated current at one long lag."""
    import jaxladder as jl

    hop = jl.Move("10", "01", 1)
    if boundary == "open":
        ends = [jl.Move("0", "1", 1, at=0), jl.Move("1", "0", 1, at=-1)]
        model = jl.LatticeGas(length=500, boundary="open", moves=[hop, *ends])
    else:
        model = jl.LatticeGas(length=500, density=0.5, moves=[hop])
    options = {"time": 4000, "burn_in": 0, "sample_every": 1000, "r_max": 0}
    return [
        least_seconds(model, **options),
        least_seconds(model, **options, observables="integrated_current", lags=[1000]),
    ]


def main() -> None:
    heading("study", "`Lattice`: seconds", "`as_gas()`", "with backward hops", "with hops of two sites")
    for study in STUDIES:
        preset, *gases = in_fresh_process(ladder_seconds, 1, study=study)["value"]
        row(study, f"{preset:.2f}", *(f"{seconds / preset:.2f}" for seconds in gases))
    print()
    heading("TASEP", "with lags, against without")
    for boundary in ("periodic", "open"):
        plain, lagged = in_fresh_process(tasep_seconds, 1, boundary=boundary)["value"]
        row(boundary, f"{lagged / plain:.2f}")


if __name__ == "__main__":
    run(main)
