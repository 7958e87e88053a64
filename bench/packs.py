"""What sharing sites costs: the variance of a pack's mean, against as many independent ladders.

python bench/packs.py
"""

import warnings

from harness import heading, row, run

import jaxladder as jl

POINTS = 24
"""Each has 64 packs, so a variance is good to 4%, and a ratio to 5%."""


def variances(model: jl.Lattice | jl.Continuum, pack: int) -> list[float]:
    """Return the variances of the table's four columns, times the ladders in a pack.

    The burn-in outlasts the local relaxation only, and is the same for every pack size.
    """
    result = jl.simulate(
        model,
        ladders=64 * pack,
        pack=pack,
        time=500,
        burn_in=500,
        sample_every=10,
        r_max=10,
        modes=1,
        progress=False,
    )
    errors = (result.R_err, result.j_d_err, result.h_err.isel(r=-1), result.S_err)
    return [pack * float((error**2).mean()) for error in errors]


def main() -> None:
    warnings.simplefilter("ignore", jl.LadderWarning)
    heading("model", "pack", "R", "j_d", "h(10)", "S at the least q")
    for kind, density, packs in ((jl.Lattice, 0.17, (32, 128, 512)), (jl.Continuum, 0.1, (32, 64, 128))):
        model = kind(length=200, density=[density] * POINTS)
        independent = variances(model, 1)
        for pack in packs:
            ratios = (ours / theirs for ours, theirs in zip(variances(model, pack), independent, strict=True))
            row(kind.__name__.lower(), pack, *(f"{ratio:.1f}" for ratio in ratios))


if __name__ == "__main__":
    run(main)
