"""`simulate`: from a model to estimates with errors. Its steps are those of `carry_out`, at the top of `call.py`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from jaxladder.models import Model
from jaxladder.run.call import Handling, Observables, carry_out


def simulate(
    model: Model,
    *,
    ladders: int | None = None,
    time: float | None = None,
    precision: Mapping[str, float] | None = None,
    seed: int = 0,
    r_max: float | None = None,
    bin_width: float | None = None,
    modes: int | None = None,
    observables: Observables | Sequence[Observables] | None = None,
    lags: Any = None,
    start: Any = None,
    final: bool = False,
    burn_in: float | Literal["auto"] = "auto",
    sample_every: float | Literal["auto"] = "auto",
    pack: int | Literal["auto"] = "auto",
    schedule: Literal["auto", "serial", "parallel"] = "auto",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    wall_time: float | None = None,
    checkpoint_every: float = 300,
    distributed: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Stationary averages under random-sequential dynamics, for an ensemble at each point of `model`.

    A **ladder** is one copy of the model. The ladders first settle for a time, the **burn-in**, and then snapshots of
    them are averaged. Times are in the units of the rates: a move of rate 1 is attempted once per unit time, on
    average. The positive rates must lie within a factor of 1e7 of each other. A run that would not fit in memory is
    refused before it begins, and memory does not grow with `time`.

    The program is compiled once for each length and table of moves, and later calls in the same process reuse it.
    Other rates, seeds and times compile nothing. Another `ladders`, `pack`, `r_max`, `bin_width`, `modes` or `lags`
    can need a new program.

    Args:
        model: A `Lattice`, `Continuum` or `LatticeGas` with a length.
        ladders: The size of the ensemble at each point, rounded up to whole packs. By default it is 8192 on the
            lattice, and 1024 in the continuum. With `precision`, the default is chosen to reach it soonest; on more
            than 16 cores or on a large GPU, give more.
        time: The measured time after burn-in, in the rates' units; by default 10,000.
            With `precision` it is a cap, by default 1e7. The result's `measured_time` can differ a little, since
            snapshots lie a whole number of attempts apart.
        precision: Absolute target errors for any of the estimates, such as `{"R": 1e-5, "h": 1e-4}`. Each point runs
            until it meets them, at every r and q. A point that reaches the cap first ends with a warning. So does
            one whose variable is NaN, or never varied.
        seed: A whole number from 0 to 2**63 - 1, or a JAX key, where `jax.random.key(n)` stands for n. With the
            other settings it fixes the result, on any number of cores, devices and processes, and with x64 on or off.
            Separate calls with one seed share their random numbers, so their results are correlated, even for
            different models. `derive` allows for that; for independent runs, change the seed.
        r_max: The range of `g` and `h`; by default 50. Each ring stops at its own L/2, and is NaN beyond it in a
            sweep of lengths. A range past half of the longest ring is refused. 0 turns them and `S` off.
        bin_width: The width of the bins of `g` and `h` in the continuum; by default 0.25. It must be at least 0.001,
            and give at most a million bins.
        modes: How many q = 2 pi k / L to measure `S` at; by default L/2, and at most 64 in the continuum.
            The limit is L/2 on the lattice, and a million in the continuum.
        observables: More to measure: "gaps" and "clusters"; at `lags`, "dynamic_structure", "tagged" and
            "integrated_current"; on the lattice, "mobility", "vacancy_pairs" and "hole_pairs"; for named moves,
            "counts" at `lags`; and JAX functions of one configuration, `f(occupancy)` or `f(position, in_d)`.
            An `Observable` labels a function's axes, or gives it two times. A dict gives functions their names.
        lags: The time differences for time-dependent observables, such as `[1, 10, 100]`. The result adds lag 0.
        start: Configurations that the ladders take in turn, in place of equilibrium samples: a result that holds
            some, its file, an occupancy by (lane, site), `(position, in_d)`, or a name as for `relax`.
            The points of a sweep are matched with the model's by label if both have the same labels, and otherwise
            in order. The random numbers depend on the start too, so a chain of runs may keep one seed.
        final: Whether to add each ladder's last configuration. In a sweep of sizes, the smaller ones are padded
            with NaN.
        burn_in: A time, or "auto" to run until the slowest modes have settled. "auto" gives up with a warning at
            10 times `time`, or at the cap of a run with `precision`, but not before about two minutes of one core's
            work per point.
        sample_every: The time between snapshots, for all observables alike. "auto" gives each observable the
            interval with the most precision per second. It favours those that `precision` names. Without targets
            it favours those in `observables`, and `g` and `h`, or with `r_max=0`, `R` and the currents.
        pack: How many ladders share their sequence of sites, from 1 to 4096. 1 makes all ladders independent, and is
            far slower. "auto" takes the largest power of two that leaves 16 packs, up to 512 on the lattice, and up
            to 32, 64 or 128 in the continuum.
        schedule: "serial" makes one attempt at a time and suits CPUs; "parallel" makes many and suits GPUs.
            Both give the same result, and "auto" chooses by the device.
        out: A NetCDF file for the result and its checkpoints. The same call resumes it; a longer `time` or a finer
            `precision` extends it.
        overwrite: Whether to start afresh if `out` holds a finished run, another run, or anything else. An
            unfinished run of the very same call goes on. Until the new run is finished, the old file is kept with
            `.replaced` after its name.
        wall_time: The seconds that this call may take. If they run out, it saves to `out`, if given, and returns
            the estimates so far, with the attribute `finished` = 0. The finished run does not depend on it.
            Reading, compiling and saving cannot be cut short, so a very short limit is overshot.
        checkpoint_every: Seconds between the saves to `out`.
        distributed: Whether to share the packs among all processes of a `jax.distributed` job, as under SLURM.
        progress: Whether to show a progress bar on stderr.

    Returns:
        `R`, `j_d`, `j_u`, `density_u`, `density_d`, `g`, `h` and `S`. A gas has `j`, `profile` and its other
        variables in place of the first five. Each `x` has its standard error in `x_err` and its block means in
        `x_blocks`. `stationary` says whether a point looks stationary.

    >>> from jaxladder import Lattice
    >>> run = simulate(Lattice(length=12, particles=3), time=2000, progress=False)
    >>> bool(abs(run.R - 0.502651) < 4 * run.R_err)
    True
    """
    settings = {
        "ladders": ladders,
        "time": time,
        "precision": precision,
        "seed": seed,
        "r_max": r_max,
        "bin_width": bin_width,
        "modes": modes,
        "observables": observables,
        "lags": lags,
        "start": start,
        "final": final,
        "burn_in": burn_in,
        "sample_every": sample_every,
        "pack": pack,
        "schedule": schedule,
    }
    handling = Handling(
        out=out,
        overwrite=overwrite,
        wall_time=wall_time,
        checkpoint_every=checkpoint_every,
        distributed=distributed,
        progress=progress,
    )
    return carry_out(model, settings, handling)
