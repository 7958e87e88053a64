"""`simulate` beside baseline.c, then time to first result and peak memory. Needs a C compiler.

    python bench/speed.py

Speed is ladders x L x simulated time per second. Run it with nothing else running.
"""

import statistics
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from harness import heading, in_fresh_process, pinned, row, run

REPEATS = 3
MODELS = {
    "lattice": {"length": 1000, "particles": 250, "alpha": 2 / 3, "beta": 1 / 3, "gamma": 1 / 3},
    "continuum": {"length": 5000, "particles": 500, "alpha": 0.8, "beta": 1, "gamma": 0.1},
}
BASELINE_TIMES = {"lattice": 1e6, "continuum": 3e5}
# Cores, and the options of simulate.
RUNS = {
    "lattice": [
        (1, {"ladders": 8192, "time": 10_000}),
        (2, {"ladders": 8192, "time": 10_000}),
        (1, {"ladders": 4096, "time": 10_000}),
        (1, {"ladders": 1024, "time": 10_000}),
        (1, {"ladders": 256, "time": 400, "pack": 1}),
    ],
    "continuum": [
        (1, {"ladders": 2048, "time": 5000}),
        (2, {"ladders": 2048, "time": 5000}),
        (1, {"ladders": 1024, "time": 5000}),
        (1, {"ladders": 256, "time": 600, "pack": 1}),
    ],
}


def simulate(kind: str, model: dict[str, Any], **options: Any) -> Any:
    import jaxladder as jl

    warnings.simplefilter("ignore", jl.LadderWarning)  # Most of these runs are too short to be stationary.
    return jl.simulate(getattr(jl, kind.capitalize())(**model), progress=False, **options)


def speed(kind: str, options: dict[str, Any]) -> tuple[int, float]:
    """The whole call is timed, with its starts, snapshots and errors. A short call compiles first."""
    options = {**options, "r_max": 0, "burn_in": 0}
    simulate(kind, MODELS[kind], **{**options, "time": 1})
    speeds = []
    for seed in range(REPEATS):
        start = time.perf_counter()
        result = simulate(kind, MODELS[kind], seed=seed, **options)
        work = result.ladders * MODELS[kind]["length"] * result.measured_time.item()
        speeds.append(work / (time.perf_counter() - start))
    return result.pack, statistics.median(speeds)


def baseline_speed(program: Path, kind: str) -> float:
    command = [str(each) for each in (program, kind, *MODELS[kind].values(), BASELINE_TIMES[kind])]
    return statistics.median(float(pinned([*command, str(seed)], 1).split()[2]) for seed in range(REPEATS))


def whole_run(kind: str, model: dict[str, Any], options: dict[str, Any]) -> None:
    simulate(kind, model, **options)


def main() -> None:
    heading("model", "program", "cores", "ladders", "pack", "speed", "against C")
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "baseline")
        subprocess.check_call(
            ["cc", "-O3", "-march=native", Path(__file__).with_name("baseline.c"), "-o", program]
        )
        for kind, runs in RUNS.items():
            baseline = baseline_speed(program, kind)
            row(kind, "baseline.c", 1, 1, "", f"{baseline:.2e}", 1)
            for cores, options in runs:
                pack, ours = in_fresh_process(speed, cores, kind=kind, options=options)["value"]
                row(
                    kind, "simulate", cores, options["ladders"], pack, f"{ours:.2e}", f"{ours / baseline:.3g}"
                )

    print()
    heading("whole process, two cores", "seconds", "peak GB")
    large = {"ladders": 16_384, "burn_in": 0, "r_max": 500}
    for name, kind, model, options in (
        (
            "first result: lattice, L=200, density 0.17, all defaults",
            "lattice",
            {"length": 200, "density": 0.17},
            {},
        ),
        (
            "first result: continuum, L=200, density 0.1, all defaults",
            "continuum",
            {"length": 200, "density": 0.1},
            {},
        ),
        (
            "lattice, L=1000, 16,384 ladders, r_max=500, time 1000",
            "lattice",
            MODELS["lattice"],
            {**large, "time": 1000},
        ),
        ("the same for time 10,000", "lattice", MODELS["lattice"], {**large, "time": 10_000}),
        ("the same with pack=1, for time 10", "lattice", MODELS["lattice"], {**large, "time": 10, "pack": 1}),
    ):
        measured = in_fresh_process(whole_run, 2, kind=kind, model=model, options=options)
        row(name, f"{measured['seconds']:.1f}", f"{measured['gigabytes']:.2f}")


if __name__ == "__main__":
    run(main)
