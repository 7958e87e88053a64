"""Precision per second on an open lattice's profile: `simulate` over baseline_gases.c. Needs a C compiler.

    python bench/gases.py [names of cases]

The variance is that between packs, or between long stretches of the C program's run, as a mean over the sites. The
seconds are one core's, for the measurement alone. The script fails if the two programs' profiles disagree.
"""

import subprocess
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from harness import compiled, heading, in_fresh_process, row, run

LENGTH = 1000
PACKS = 16
REPEATS = 64


class Case(NamedTuple):
    size: int
    """Of a rod."""
    enter: float
    leave: float
    burn_in: float
    time: float
    baseline_time: float

    @property
    def rates(self) -> np.ndarray:
        """Rods hop at rates that are spread evenly in the logarithm, from 0.1 to 1."""
        return 10 ** -np.random.default_rng(0).random(LENGTH) if self.size > 1 else np.ones(LENGTH)


CASES = {
    "TASEP, low density": Case(1, 0.3, 0.8, 6e3, 2e4, 1e5),
    "TASEP, greatest current": Case(1, 1, 1, 6e4, 6e4, 2e5),
    "rods, crowded": Case(10, 0.02, 1, 4e4, 3e4, 4e5),
    "rods, sparse": Case(10, 0.001, 1, 1e4, 3e4, 2e6),
}


def ours(name: str) -> tuple[list[list[float]], float]:
    """Each pack's profile, and the seconds per pack."""
    import jaxladder as jl

    case = CASES[name]
    hop = jl.Move("10", "01", 1, by_site=case.rates)
    moves = [hop, jl.Move("0", "1", case.enter, at=0), jl.Move("1", "0", case.leave, at=-1)]
    forbid = ["1" + "." * gap + "1" for gap in range(case.size - 1)]
    model = jl.LatticeGas(length=LENGTH, boundary="open", forbid=forbid, moves=moves)
    options = {"ladders": 512 * PACKS, "pack": 512, "progress": False}
    warnings.simplefilter("ignore", jl.LadderWarning)
    settled = jl.simulate(model, burn_in=case.burn_in, time=100, final=True, **options)
    start = time.process_time()
    result = jl.simulate(model, start=settled, burn_in=0, time=case.time, **options)
    return result.profile_blocks.isel(lane=0).values.tolist(), (time.process_time() - start) / PACKS


def baseline(name: str, program: str) -> tuple[list[list[float]], float]:
    case = CASES[name]
    lattice = "tasep" if case.size == 1 else "rods", LENGTH, case.size, case.enter, case.leave
    command = [str(each) for each in (program, *lattice, 10 * case.burn_in, case.baseline_time, REPEATS, 1)]
    printed = subprocess.check_output(command, input=" ".join(map(str, case.rates)), text=True)
    table = np.loadtxt(printed.splitlines())
    return table[:, 1:].tolist(), table[:, 0].mean()


def variance(profiles: np.ndarray) -> tuple[float, float]:
    """And its relative error."""
    squares = (profiles - profiles.mean(axis=0)) ** 2
    each = squares.mean(axis=1) * len(profiles) / (len(profiles) - 1)
    return each.mean(), each.std(ddof=1) / len(each) ** 0.5 / each.mean()


def main() -> None:
    heading(
        "case", "C: seconds", "C: variance", "pack: seconds", "pack: variance", "a pack is worth", "against C"
    )
    with compiled("baseline_gases.c") as program:
        for name in sys.argv[1:] or CASES:
            theirs, their_seconds = in_fresh_process(baseline, 1, name=name, program=program)["value"]
            own, seconds = in_fresh_process(ours, 1, name=name)["value"]
            (c, c_error), (pack, error) = variance(np.array(theirs)), variance(np.array(own))
            misfit = np.mean((np.mean(own, axis=0) - np.mean(theirs, axis=0)) ** 2) / (
                c / REPEATS + pack / PACKS
            )
            if misfit > 10:
                sys.exit(f"{name}: the profiles differ by {misfit**0.5:.1f} standard errors")
            ratio, worth = (
                c * their_seconds / (pack * seconds),
                c * CASES[name].baseline_time / (pack * CASES[name].time),
            )
            found = f"{their_seconds:.3g}", f"{c:.2e}", f"{seconds:.3g}", f"{pack:.2e}", f"{worth:.0f}"
            row(name, *found, f"{ratio:.2g} ± {ratio * np.hypot(error, c_error):.1g}")


if __name__ == "__main__":
    run(main)
