"""How long burn_in="auto" waits, against the time that the longest wave needs, over many seeds.

    python bench/burn_in.py

That time is tau ln sqrt(ladders): by then a start that was off by one ladder's scatter is off by one standard error.
tau is half the decay time of S(q, t) at the least q, since S(q) is the square of a wave's amplitude.

In units of that time, the median burn-in of the six cases lies between 1.27 and 1.75. The least is 0.97, and the
greatest 5.93.
"""

import warnings
from typing import Any

import numpy as np
from harness import describe, heading, row, run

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


def wave_time(model: Any, ladders: int, rough_time: float) -> float:
    """Return tau, from the lag at which the longest wave's S(q, t) has fallen by a factor e."""
    lags = np.linspace(0, 5 * rough_time, 21)
    options = {"ladders": ladders, "burn_in": 15 * rough_time, "time": 8 * lags[-1], "r_max": 0, "modes": 1}
    result = jl.simulate(model, observables="dynamic_structure", lags=lags, progress=False, **options)
    wave = result.S_abs[:, 0]
    first_below = int(np.argmax(wave.values < wave.values[0] / np.e))
    decay = np.log(wave[0] / wave[: first_below + 1])
    return np.interp(1, decay, lags[: first_below + 1]) / 2


def main() -> None:
    warnings.simplefilter("ignore", jl.LadderWarning)
    heading("model", "ladders", "tau", "burn-in over the need: least", "median", "greatest")
    for kind, parameters, ladders in CASES:
        model = kind(**parameters)
        options = {"ladders": ladders, "time": 100, "r_max": 0, "progress": False}
        results = [jl.simulate(model, seed=seed, **options) for seed in range(SEEDS)]
        tau = wave_time(model, ladders, np.median([result.relaxation_time for result in results]))
        needed_burn_in = tau * np.log(ladders) / 2
        ratios = np.array([result.burn_in for result in results]) / needed_burn_in
        quantiles = [f"{ratio:.2f}" for ratio in np.quantile(ratios, [0, 0.5, 1])]
        row(describe(kind, parameters), ladders, f"{tau:.2g}", *quantiles)


if __name__ == "__main__":
    run(main)
