"""`simulate` beside baseline.c, then time to first result and peak memory. Needs a C compiler.

    python bench/speed.py [--beside CHECKOUT]

Speed is ladders x L x simulated time per second. Run it with nothing else running.
`--beside` adds the first result of another commit, from a folder that holds it.
"""

import argparse
import statistics
import time
import warnings
from pathlib import Path
from typing import Any

from harness import compiled, heading, in_fresh_process, pinned, row, run

REPEATS = 3
MODELS = {
    "lattice": {"length": 1000, "particles": 250, "alpha": 2 / 3, "beta": 1 / 3, "gamma": 1 / 3},
    "continuum": {"length": 5000, "particles": 500, "alpha": 0.8, "beta": 1, "gamma": 0.1},
}
BASELINE_TIMES = {"lattice": 1e6, "continuum": 3e5}
# Cores, and the options of simulate.
RUNS = {
    "lattice": [
        (1, {"ladders": 8192, "pack": 512, "time": 10_000}),
        (2, {"ladders": 8192, "pack": 512, "time": 10_000}),
        (1, {"ladders": 256, "pack": 1, "time": 500}),
    ],
    "continuum": [
        (1, {"ladders": 2048, "pack": 128, "time": 5000}),
        (2, {"ladders": 2048, "pack": 128, "time": 5000}),
        (1, {"ladders": 1024, "pack": 64, "time": 5000}),
        (1, {"ladders": 256, "pack": 1, "time": 400}),
    ],
}


def simulate(kind: str, model: dict[str, Any], **options: Any) -> Any:
    import jaxladder as jl

    warnings.simplefilter("ignore", jl.LadderWarning)  # Most of these runs are too short to be stationary.
    return jl.simulate(getattr(jl, kind.capitalize())(**model), progress=False, **options)


def speeds(kind: str, program: str) -> list[list[float]]:
    """The baseline and each run in turn, several times, so that a drift of the machine's speed meets them all."""
    command = [str(each) for each in (program, kind, *MODELS[kind].values(), BASELINE_TIMES[kind])]
    return [
        [float(pinned([*command, str(seed)], 1).split()[2])]
        + [
            in_fresh_process(speed, cores, kind=kind, options=options)["value"]
            for cores, options in RUNS[kind]
        ]
        for seed in range(REPEATS)
    ]


def speed(kind: str, options: dict[str, Any]) -> float:
    """The whole call is timed, with its starts and errors, and few snapshots. A short call compiles first."""
    options = {**options, "r_max": 0, "burn_in": 0}
    simulate(kind, MODELS[kind], **{**options, "time": 1})
    start = time.perf_counter()
    result = simulate(kind, MODELS[kind], sample_every=options["time"] / 100, **options)
    return (
        result.ladders * MODELS[kind]["length"] * result.measured_time.item() / (time.perf_counter() - start)
    )


def simulate_defaults(kind: str, density: float) -> None:
    simulate(kind, {"length": 200, "density": density})


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--beside", type=Path)
    checkouts = dict.fromkeys([None, parser.parse_args().beside])
    heading("model", "program", "cores", "ladders", "pack", "speed", "against C")
    with compiled("baseline.c") as program:
        for kind, runs in RUNS.items():
            found = speeds(kind, program)
            baseline, *ours = (statistics.median(each) for each in zip(*found, strict=True))
            row(kind, "baseline.c", 1, 1, "", f"{baseline:.2e}", 1)
            for (cores, options), speed in zip(runs, ours, strict=True):
                row(
                    kind,
                    "simulate",
                    cores,
                    options["ladders"],
                    options["pack"],
                    f"{speed:.2e}",
                    f"{speed / baseline:.3g}",
                )

    print()
    heading("first result", "commit", "seconds", "peak GB")
    for kind, density in (("lattice", 0.17), ("continuum", 0.1)):
        found = [
            [
                in_fresh_process(simulate_defaults, 2, checkout=each, kind=kind, density=density)
                for each in checkouts
            ]
            for _ in range(REPEATS)
        ]
        for checkout, runs in zip(checkouts, zip(*found, strict=True), strict=True):
            seconds, peak = (
                statistics.median(each[name] for each in runs) for name in ("seconds", "gigabytes")
            )
            title = f"{kind}, L=200, density {density}"
            row(title, "the other" if checkout else "this", f"{seconds:.1f}", f"{peak:.2f}")


if __name__ == "__main__":
    run(main)
