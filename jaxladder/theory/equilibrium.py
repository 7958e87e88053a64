"""`equilibrium`: the undriven ladder, solved exactly."""

import os

import xarray as xr

from jaxladder.models import Model
from jaxladder.models.model import checked_bins
from jaxladder.results import storage
from jaxladder.results.dataset import assemble
from jaxladder.support import machine
from jaxladder.theory.suitability import ladder_points
from jaxladder.theory.uniform import ladder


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
    ladder.check(points, bins, r_max)
    modes = sum({point.length or 0 for point in points}) / 2 if bins.on_sites else 0
    machine.require_memory(
        24 * len(points) * (5 * bins.count + modes), f"{len(points):,} points", "use fewer"
    )
    path = storage.optional_destination(out, overwrite, model)

    attrs = {"method": "equilibrium", "r_max": bins.r_max, "bin_width": bins.width}
    result = assemble(model, ladder.solve(points, bins), attrs)
    if not result["drive"].ndim:
        result = result.assign_coords(drive="none")
    return storage.keep(result, path, overwrite)
