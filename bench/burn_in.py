"""How long burn_in="auto" waits, against the time that the longest wave needs, over many seeds.

    python bench/burn_in.py

That time is tau ln sqrt(ladders): by then a start that was off by one ladder's scatter is off by one standard error.
tau is half the decay time of S(q, t) at the least q, since S(q) is the square of a wave's amplitude.
"""

import warnings
from typing import Any

import numpy as np
from harness import heading, row, run

import jaxladder as jl

SEEDS = 24
CASES: list[tuple[type, dict[str, Any], int]] = [
    (jl.Lattice, {"length": 200, "density": 0.125}, 4096),
    (jl.Lattice, {"length": 200, "density": 0.35}, 4096),
    (jl.Lattice, {"length": 100, "density": 0.17, "beta": 0.03}, 4096),
    (jl.Continuum, {"length": 200, "density": 0.05}, 512),
    (jl.Continuum, {"length": 100, "density": 0.15}, 512),
    (jl.Continuum, {"length": 100, "density": 0.1, "gamma": 0.5}, 512),
]


def wave_time(model: Any, ladders: int, rough: float) -> float:
    lags = np.linspace(0, 5 * rough, 21)
    options = {"ladders": ladders, "burn_in": 15 * rough, "time": 8 * lags[-1], "r_max": 0, "modes": 1}
    wave = jl.simulate(model, observables="dynamic_structure", lags=lags, progress=False, **options).S_abs[
        :, 0
    ]
    past = int(np.argmax(wave.values < wave.values[0] / np.e))
    return np.interp(1, np.log(wave[0] / wave[: past + 1]), lags[: past + 1]) / 2


def main() -> None:
    warnings.simplefilter("ignore", jl.LadderWarning)
    heading("model", "ladders", "tau", "burn-in over the need: least", "median", "greatest")
    for kind, parameters, ladders in CASES:
        model, options = kind(**parameters), {"ladders": ladders, "time": 100, "r_max": 0, "progress": False}
        runs = [jl.simulate(model, seed=seed, **options) for seed in range(SEEDS)]
        tau = wave_time(model, ladders, np.median([each.relaxation_time for each in runs]))
        ratios = np.array([each.burn_in for each in runs]) / (tau * np.log(ladders) / 2)
        name = ", ".join([kind.__name__.lower(), *(f"{key} {value}" for key, value in parameters.items())])
        row(name, ladders, f"{tau:.2g}", *(f"{each:.2f}" for each in np.quantile(ratios, [0, 0.5, 1])))


if __name__ == "__main__":
    run(main)
