"""`relax`: ensemble means at given times after a start. Its steps are those of `carry_out`, at the top of `call.py`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from jaxladder.models import Model, Point, points_of
from jaxladder.models.bins import MAX_BINS
from jaxladder.models.continuum import MIN_BIN_WIDTH
from jaxladder.run.call import Handling, Observables, carry_out
from jaxladder.support import checks

DEFAULT_BIN_WIDTH = 1.0


def relax(
    model: Model,
    *,
    times: Any,
    start: Any = None,
    protocol: Mapping[str, Any] | None = None,
    period: float | None = None,
    ladders: int | None = None,
    seed: int = 0,
    r_max: float = 0,
    bin_width: float | None = None,
    modes: int | None = None,
    observables: Observables | Sequence[Observables] | None = None,
    final: bool = False,
    pack: int | Literal["auto"] = "auto",
    schedule: Literal["auto", "serial", "parallel"] = "auto",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    wall_time: float | None = None,
    checkpoint_every: float = 300,
    distributed: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Means over an ensemble at given times after a start, in continuous time, at each point of `model`.

    Args:
        model: A `Lattice`, `Continuum` or `LatticeGas` with a length.
        times: Up to 10,000 times from 0 on, in the rates' units and with any spacing, such as `[1, 10, 100]`.
        start: "block" packs the particles closely from x = 0 on, and "even" spaces them evenly. "equilibrium"
            makes all configurations equally likely, and is the default where N is fixed. "empty" is the default
            where N changes. Or give configurations, as for `simulate`.
        protocol: Rates that change in time, such as `{"t": [0, 1.5], "alpha": [2, 0]}`. Each value holds from its
            `t` until the next one, and `t` begins at 0. A rate that is not named keeps the model's value.
        period: The time after which the protocol repeats. Without it, the last values hold for good.
        ladders: Per point, rounded up to whole packs; by default 8192 on the lattice, 1024 in the continuum.
            Errors fall as one over its square root.
        seed: As for `simulate`.
        r_max: The range of `g` and `h`. The default of 0 leaves them out.
        bin_width: Of the profile, `g` and `h` in the continuum; by default 1.
        modes: How many q = 2 pi k / L to measure `S` at. By default there are none, unless `r_max` is above 0.
        observables: More to measure, as for `simulate`, but for those that need lags.
        final: Whether to add each ladder's configuration at the last time.
        pack: How many ladders share their sequence of sites, as for `simulate`.
        schedule: "serial", "parallel" or "auto", as for `simulate`.
        out: A NetCDF file for the result and its checkpoints. The same call resumes it.
        overwrite: Whether to start afresh if `out` holds a finished run, another run, or anything else.
        wall_time: The seconds that this call may take, as for `simulate`.
        checkpoint_every: Seconds between the saves to `out`.
        distributed: Whether to share the packs among all processes of a `jax.distributed` job, as under SLURM.
        progress: Whether to show a progress bar on stderr.

    Returns:
        Along `t`: the `profile`, and `R`, the currents and the lane densities as in `simulate`. Each `x` has its
        standard error in `x_err` and its block means in `x_blocks`.

    >>> from jaxladder import Lattice
    >>> run = relax(Lattice(length=8, particles=3), start="block", times=[0, 1, 10], progress=False)
    >>> run.profile.sel(t=0).values
    array([[1., 0., 1., 0., 0., 0., 0., 0.],
           [0., 1., 0., 0., 0., 0., 0., 0.]])
    """
    points = points_of(model)
    times = checks.times("times", times)
    if points[0].space == "continuum":
        bin_width = _checked_bin_width(points, bin_width)
    settings = {
        "times": times,
        "start": start,
        "protocol": protocol,
        "period": period,
        "ladders": ladders,
        "seed": seed,
        "r_max": r_max,
        "bin_width": bin_width,
        "modes": modes,
        "observables": observables,
        "final": final,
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


def _checked_bin_width(points: Sequence[Point], bin_width: float | None) -> float:
    """Return the width of the continuum's bins. The profile needs them all round the longest ring."""
    width = checks.real("bin_width", DEFAULT_BIN_WIDTH if bin_width is None else bin_width)
    longest_ring = max(point.size[0] for point in points)
    least_width = max(MIN_BIN_WIDTH, longest_ring / MAX_BINS)
    if width < least_width:
        raise checks.refusal("bin_width", width, f"use a width of at least {least_width:g}")
    return width
