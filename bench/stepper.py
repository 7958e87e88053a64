"""Loops over `step` beside the dynamics of `simulate`, at the sizes of speed.py.

    python bench/stepper.py

A figure is the speed over that of `simulate` on as many cores, as the median of three rounds after compiling.
"""

import statistics
import time
from collections.abc import Callable
from typing import Any

from harness import heading, in_fresh_process, row, run
from speed import MODELS, REPEATS, RUNS, speed

SNAPSHOTS = 100
"""As in speed.py. A step is as long as the time between two."""
STEPS = 25
LOOPS = ("step", "jit(step)", "scan", "scan, 512-bit vectors")


def ratios(kind: str, options: dict[str, Any]) -> list[float]:
    """Return the speed of each of the `LOOPS` over that of `simulate`."""
    import jax

    import jaxladder as jl

    model = getattr(jl, kind.capitalize())(**MODELS[kind])
    init, step = jl.stepper(model, ladders=options["ladders"], pack=options["pack"])
    first = init(jax.random.key(0))
    interval = options["time"] / SNAPSHOTS

    def in_python(step: Callable[..., Any]) -> Callable[[float], Any]:
        def loop(interval: float) -> Any:
            state = first
            for _ in range(STEPS):
                state = step(state, interval)
            return state

        return loop

    def scan(interval: float) -> Any:
        return jax.lax.scan(lambda state, _: (step(state, interval), None), first, length=STEPS)[0]

    def speed_of(loop: Callable[[float], Any]) -> float:
        jax.block_until_ready(loop(0.0))  # It compiles.
        start = time.perf_counter()
        jax.block_until_ready(loop(interval))
        return options["ladders"] * model.length * STEPS * interval / (time.perf_counter() - start)

    wide = jax.jit(scan, compiler_options={"xla_cpu_prefer_vector_width": 512})
    loops = in_python(step), in_python(jax.jit(step)), jax.jit(scan), wide
    rounds = []
    for _ in range(REPEATS):
        speed_of_simulate = speed(kind, options)
        rounds.append([speed_of(loop) / speed_of_simulate for loop in loops])
    return [statistics.median(repeats) for repeats in zip(*rounds, strict=True)]


def main() -> None:
    heading("model", "cores", "ladders", "pack", *LOOPS)
    for kind, runs in RUNS.items():
        for cores, options in runs:
            shorter = options | {"time": options["time"] / 2}
            by_loop = in_fresh_process(ratios, cores, kind=kind, options=shorter)["value"]
            row(kind, cores, options["ladders"], options["pack"], *(f"{ratio:.2f}" for ratio in by_loop))


if __name__ == "__main__":
    run(main)
