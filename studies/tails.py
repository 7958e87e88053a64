"""The tail of h(r) on the infinite ring, in the continuum and on the lattice. See docs/tails.md.

The same command resumes after an interruption. Raise a `time` below to extend that run.
"""

import warnings
from typing import Any, NamedTuple

import tails_report
import xarray as xr
from folder import Folder, from_command_line

import jaxladder as jl


class Ring(NamedTuple):
    """The size of one run."""

    length: int
    packs: int
    pack: int
    burn_in: float
    time: float
    r_max: int
    from_paper: bool = False
    """It is also a run of `jaxladder reproduce --quality full`, whose file may be copied in."""


CONTINUUM = {
    0.02: [
        Ring(2500, 16, 128, 9e5, 1e6, 1250),
        Ring(5000, 16, 128, 7e5, 6e6, 2000),
        Ring(10_000, 8, 128, 1.6e6, 2.4e6, 2000),
        Ring(20_000, 4, 64, 3.5e6, 7e6, 2000, from_paper=True),
    ],
    0.05: [
        Ring(1250, 16, 128, 2.5e5, 3e6, 625),
        Ring(2500, 16, 128, 6e5, 7.2e6, 1250),
        Ring(5000, 8, 128, 1.5e6, 6e6, 1250),
    ],
    0.1: [
        Ring(625, 16, 128, 1.5e5, 1e6, 312),
        Ring(1250, 16, 128, 4e5, 1.4e6, 500),
        Ring(2500, 8, 128, 1.1e6, 1.2e7, 500),
        Ring(5000, 4, 64, 3e6, 6e6, 500, from_paper=True),
    ],
    0.15: [
        Ring(500, 16, 128, 2e5, 1e6, 250),
        Ring(1250, 8, 128, 8e5, 2.4e6, 500),
        Ring(2500, 4, 128, 2.2e6, 1.2e7, 500),
        Ring(5000, 4, 32, 6e6, 1.2e7, 500, from_paper=True),
    ],
}
LATTICE = {
    0.125: [
        Ring(200, 32, 512, 2e4, 1e6, 100),
        Ring(400, 32, 512, 5e4, 1e6, 200),
        Ring(800, 32, 512, 1e5, 1e6, 200),
    ],
    0.4: [
        Ring(100, 32, 512, 3e4, 1.5e6, 50),
        Ring(200, 32, 512, 1e5, 2e6, 100),
        Ring(400, 32, 512, 2.5e5, 2e6, 100),
    ],
}
CONTROL = 0.4, Ring(200, 32, 512, 0, 2e6, 100)
"""With both lanes driven, which leaves the equilibrium measure and so no tail."""


def measured(folder: Folder, kind: Any, density: float, ring: Ring, drive: str = "half") -> xr.Dataset:
    """Return the run of one ring."""
    control = drive != "half"
    return folder.run(
        f"{'control' if control else kind.__name__.lower()}-{density}-{ring.length}",
        kind(length=ring.length, density=density, drive=drive),
        ladders=ring.packs * ring.pack,
        pack=ring.pack,
        burn_in=ring.burn_in,
        time=ring.time,
        r_max=ring.r_max,
        bin_width=1 if kind is jl.Continuum else None,
        modes=32 if ring.from_paper else min(64, ring.length // 4),
        seed=1000 * (1 if ring.from_paper else ring.length) + round(1000 * density) + control,
    ).assign_attrs(from_paper=ring.from_paper)


def case(folder: Folder, kind: Any, density: float, rings: list[Ring]) -> tails_report.Case:
    """Return the runs of one density, with their limit for the infinite ring."""
    runs = [measured(folder, kind, density, ring) for ring in rings]
    with warnings.catch_warnings():
        # The report shows what these would say.
        warnings.simplefilter("ignore", jl.LadderWarning)
        return tails_report.Case(density, runs, jl.extrapolate(runs))


def main(folder: Folder) -> None:
    lattice = [case(folder, jl.Lattice, *each) for each in LATTICE.items()]
    continuum = [case(folder, jl.Continuum, *each) for each in CONTINUUM.items()]
    tails_report.write(folder, continuum, lattice, measured(folder, jl.Lattice, *CONTROL, drive="both"))


if __name__ == "__main__":
    main(from_command_line(__doc__, "tails-study"))
