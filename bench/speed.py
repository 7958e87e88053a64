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


def speeds(kind: str, program: str) -> list[float]:
    """Return the median speed of the baseline, and then of each run.

    They take turns, so that a drift of the machine's speed meets them all.
    """
    command = [str(word) for word in (program, kind, *MODELS[kind].values(), BASELINE_TIMES[kind])]
    rounds = []
    for seed in range(REPEATS):
        _, _, baseline_speed = pinned([*command, str(seed)], 1).split()
        this_round = [float(baseline_speed)]
        for cores, options in RUNS[kind]:
            this_round.append(in_fresh_process(speed, cores, kind=kind, options=options)["value"])
        rounds.append(this_round)
    return [statistics.median(repeats) for repeats in zip(*rounds, strict=True)]


def speed(kind: str, options: dict[str, Any]) -> float:
    """Return the speed of a whole call, with its starts and errors, and few snapshots. A short call compiles first."""
    options = {**options, "r_max": 0, "burn_in": 0}
    simulate(kind, MODELS[kind], **{**options, "time": 1})
    start = time.perf_counter()
    result = simulate(kind, MODELS[kind], sample_every=options["time"] / 100, **options)
    seconds = time.perf_counter() - start
    return result.ladders * MODELS[kind]["length"] * result.measured_time.item() / seconds


def simulate_defaults(kind: str, density: float) -> None:
    simulate(kind, {"length": 200, "density": density})


def print_speeds() -> None:
    heading("model", "program", "cores", "ladders", "pack", "speed", "against C")
    with compiled("baseline.c") as program:
        for kind, runs in RUNS.items():
            baseline, *ours = speeds(kind, program)
            row(kind, "baseline.c", 1, 1, "", f"{baseline:.2e}", 1)
            for (cores, options), our_speed in zip(runs, ours, strict=True):
                size = options["ladders"], options["pack"]
                row(kind, "simulate", cores, *size, f"{our_speed:.2e}", f"{our_speed / baseline:.3g}")


def print_first_results(checkouts: list[Path | None]) -> None:
    """Print the time and memory of a whole process that makes one call with the defaults. None is this checkout."""
    heading("first result", "commit", "seconds", "peak GB")
    for kind, density in (("lattice", 0.17), ("continuum", 0.1)):
        by_checkout: dict[Path | None, list[dict[str, Any]]] = {checkout: [] for checkout in checkouts}
        for _ in range(REPEATS):
            for checkout, repeats in by_checkout.items():
                repeats.append(
                    in_fresh_process(simulate_defaults, 2, checkout=checkout, kind=kind, density=density)
                )
        for checkout, repeats in by_checkout.items():
            seconds = statistics.median(repeat["seconds"] for repeat in repeats)
            peak = statistics.median(repeat["gigabytes"] for repeat in repeats)
            title = f"{kind}, L=200, density {density}"
            row(title, "the other" if checkout else "this", f"{seconds:.1f}", f"{peak:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--beside", type=Path)
    other_checkout = parser.parse_args().beside
    print_speeds()
    print()
    print_first_results([None, other_checkout] if other_checkout else [None])


if __name__ == "__main__":
    run(main)
