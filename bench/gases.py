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
    """The number of sites that a particle covers."""
    enter: float
    leave: float
    burn_in: float
    time: float
    baseline_time: float

    @property
    def rates(self) -> np.ndarray:
        """The hop rate at each site. For rods they are spread evenly in the logarithm, from 0.1 to 1."""
        return 10 ** -np.random.default_rng(0).random(LENGTH) if self.size > 1 else np.ones(LENGTH)


CASES = {
    "TASEP, low density": Case(1, 0.3, 0.8, 6e3, 2e4, 1e5),
    "TASEP, greatest current": Case(1, 1, 1, 6e4, 6e4, 2e5),
    "rods, crowded": Case(10, 0.02, 1, 4e4, 3e4, 4e5),
    "rods, sparse": Case(10, 0.001, 1, 1e4, 3e4, 2e6),
}


def ours(name: str) -> tuple[list[list[float]], float]:
    """Return each pack's profile, and the seconds per pack."""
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
    """Return the profile of each of the C program's repeats, and the seconds per repeat."""
    case = CASES[name]
    lattice = "tasep" if case.size == 1 else "rods", LENGTH, case.size, case.enter, case.leave
    command = [str(word) for word in (program, *lattice, 10 * case.burn_in, case.baseline_time, REPEATS, 1)]
    printed = subprocess.check_output(command, input=" ".join(map(str, case.rates)), text=True)
    table = np.loadtxt(printed.splitlines())
    return table[:, 1:].tolist(), table[:, 0].mean()


def variance(profiles: np.ndarray) -> tuple[float, float]:
    """Return the variance between independent profiles, as a mean over the sites, and its relative error."""
    count = len(profiles)
    squares = (profiles - profiles.mean(axis=0)) ** 2
    by_profile = squares.mean(axis=1) * count / (count - 1)
    return by_profile.mean(), by_profile.std(ddof=1) / count**0.5 / by_profile.mean()


def compare(name: str, program: str) -> None:
    """Print one case's row, or exit if the two programs disagree."""
    case = CASES[name]
    c_profiles, c_seconds = in_fresh_process(baseline, 1, name=name, program=program)["value"]
    pack_profiles, pack_seconds = in_fresh_process(ours, 1, name=name)["value"]
    c_variance, c_error = variance(np.array(c_profiles))
    pack_variance, pack_error = variance(np.array(pack_profiles))

    differences = np.mean(pack_profiles, axis=0) - np.mean(c_profiles, axis=0)
    misfit = np.mean(differences**2) / (c_variance / REPEATS + pack_variance / PACKS)
    if misfit > 10:
        sys.exit(f"{name}: the profiles differ by {misfit**0.5:.1f} standard errors")

    worth_in_ladders = c_variance * case.baseline_time / (pack_variance * case.time)
    gain = c_variance * c_seconds / (pack_variance * pack_seconds)
    row(
        name,
        f"{c_seconds:.3g}",
        f"{c_variance:.2e}",
        f"{pack_seconds:.3g}",
        f"{pack_variance:.2e}",
        f"{worth_in_ladders:.0f}",
        f"{gain:.2g} ± {gain * np.hypot(pack_error, c_error):.1g}",
    )


def main() -> None:
    heading(
        "case", "C: seconds", "C: variance", "pack: seconds", "pack: variance", "a pack is worth", "against C"
    )
    with compiled("baseline_gases.c") as program:
        for name in sys.argv[1:] or CASES:
            compare(name, program)


if __name__ == "__main__":
    run(main)
