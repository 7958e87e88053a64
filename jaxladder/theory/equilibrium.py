"""`equilibrium`: the undriven ladder, solved exactly."""

import os
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxladder.models import Continuum, LadderPoint, Model
from jaxladder.models.bins import Bins
from jaxladder.models.model import checked_bins
from jaxladder.results import storage
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.support import machine
from jaxladder.support.checks import refusal
from jaxladder.theory import correlations, rods, transfer
from jaxladder.theory.suitability import ladder_points


def equilibrium(
    model: Model,
    *,
    r_max: float | None = None,
    bin_width: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Averages over the uniform measure, which is stationary under `drive="none"`. Drive and rates are ignored.

    With a length, the result is exact for that L and N, over the configurations that can move. Without one it is
    for the infinite ring.

    Args:
        model: A `Lattice` or `Continuum`.
        r_max: The range of `g` and `h`, as for `simulate`. They are NaN beyond half of each ring.
        bin_width: Of `g` and `h` in the continuum, as for `simulate`.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `R`, the lane densities, the currents, `g` and `h`. The lattice also has `entropy`, and with a length `S`.

    >>> from jaxladder import Lattice
    >>> equilibrium(Lattice(density=0.25)).g.sel(pair="du", r=1).item()  # doctest: +ELLIPSIS
    1.65685...
    """
    points = ladder_points(model, "equilibrium")
    bins = checked_bins(points, r_max, bin_width)
    solve, modes = _add_lattice, sum({point.length or 0 for point in points}) / 2
    if isinstance(model, Continuum):
        solve, modes = _add_rods, 0
        if (
            2 * max(point.density * bins.on_ring(point.length).r_max for point in points)
            > rods.MAX_NEIGHBOURS
        ):
            raise refusal("r_max", r_max, f"use a range that holds at most {rods.MAX_NEIGHBOURS} particles")
    machine.require_memory(
        24 * len(points) * (5 * bins.count + modes), f"{len(points):,} points", "use fewer"
    )
    path = storage.optional_destination(out, overwrite, model)

    solved: dict[tuple[object, ...], PointResult] = {}
    for point in points:
        if _key(point) not in solved:
            solved[_key(point)] = own = PointResult()
            own.add(
                **replace(point, length=None, particles=None).by_lane(np.full(2, point.density), np.zeros(2))
            )
            solve(own, point, bins.on_ring(point.length))
    attrs = {"method": "equilibrium", "r_max": bins.r_max, "bin_width": bins.width}
    result = assemble(model, [solved[_key(point)] for point in points], attrs)
    if not result["drive"].ndim:
        result = result.assign_coords(drive="none")
    return storage.keep(result, path, overwrite)


def _key(point: LadderPoint) -> tuple[object, ...]:
    return point.length, point.density, point.exclusion


def _add_rods(result: PointResult, point: LadderPoint, bins: Bins) -> None:
    correlations.add_pairs(
        result, point, rods.pair_function(point, np.arange(bins.count + 1) * bins.width), bins.r
    )


def _add_lattice(result: PointResult, point: LadderPoint, bins: Bins) -> None:
    if point.length is None:
        columns = transfer.chain(point.density, point.exclusion)
        g = transfer.infinite_pairs(columns, bins.count) / point.density**2
        correlations.add_pairs(result, point, g, bins.r)
        result.add(entropy=columns.entropy)
    else:
        length, particles = int(point.size[0]), point.size[1]
        log_count, pairs = transfer.finite_ring(
            length, particles, point.exclusion, length // 2 * bool(bins.count)
        )
        correlations.add_ring(result, point, pairs, bins.count)
        result.add(entropy=log_count / (2 * length))
