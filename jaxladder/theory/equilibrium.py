"""`equilibrium`: exact averages over the uniform measure, at any length."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxladder.models import Model, Point, grid_of, points_of
from jaxladder.models.bins import Bins
from jaxladder.models.model import checked_bins
from jaxladder.results import storage
from jaxladder.results.dataset import assemble
from jaxladder.support import machine
from jaxladder.support.variables import usual_observables
from jaxladder.theory.ladder import is_ladder
from jaxladder.theory.suitability import points_on_lattice
from jaxladder.theory.uniform import gas, ladder

_STATIONARY = "whether the measure is known to be stationary under the model's moves"
_BYTES_PER_VALUE = 24
"""A float, and the two copies that assembling the result makes."""


def equilibrium(
    model: Model,
    *,
    r_max: float | None = None,
    bin_width: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Return averages over the uniform measure, in which all allowed configurations are equally likely.

    With a length, the result is exact for that lattice. Without one it is for the infinite ring.

    For a `Lattice` or a `Continuum`, this is the stationary state under `drive="none"`. Configurations that cannot
    move are left out. With unequal lane changes, each particle in lane u weighs `beta_du / beta_ud`, which must lie
    from 1e-9 to 1e9. The drive and all other rates are ignored.

    For a `LatticeGas`, all allowed configurations count, and the currents are those of its own moves. If its N
    changes, a configuration weighs z^N, with the fugacity z at which particles are added as fast as they are removed.
    A point with no such z, or with several, is refused. So is a gas with species.

    A gas's work is set by the number m of states of its transfer matrix, which may be up to 256. It is 12 for rods of
    12 sites, and 55 for 8 lanes with nearest-neighbour exclusion. The work grows as m^2 L, or on a ring with `r_max=0`
    as m^3 sqrt(L). Rounding errors on a lattice are about 1e-16 L.

    Args:
        model: A `Lattice`, a `Continuum` or a `LatticeGas`.
        r_max: The range of `g` and `h`, as for `simulate`. They are NaN beyond half of each ring.
            In the continuum it may span up to 2000 particles.
        bin_width: The width of their bins in the continuum, as for `simulate`.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        A Dataset with the lane densities, the currents, `g` and `h`. The paper's models add `R`, all lattices add
        `entropy`, and a ring with a length adds `S`. A `LatticeGas` adds `profile` and `stationary`. Where that is
        true, the uniform measure is proven to be a stationary state. Where it is false, the result is only a
        reference to compare with. The proof can miss a measure that is stationary only at special L or N, or under
        rates more than 1e6 apart. It is not tried on moves that need more than about 12 empty sites.

    >>> from jaxladder import Lattice, LatticeGas, Move
    >>> equilibrium(Lattice(density=0.25)).g.sel(pair="du", r=1).item()  # doctest: +ELLIPSIS
    1.65685...
    >>> tasep = equilibrium(LatticeGas(length=101, particles=20, moves=[Move("10", "01", 1)]))
    >>> round(101 * tasep.j.item(), 9), tasep.stationary.item()
    (16.2, True)
    """
    points = points_of(model)
    bins = checked_bins(points, r_max, bin_width)
    attrs = {"method": "equilibrium", "r_max": bins.r_max, "bin_width": bins.width}

    ladder_points = tuple(filter(is_ladder, points))
    if ladder_points:
        ladder.check(ladder_points, bins, r_max)
    else:
        gas.check(points_on_lattice(model), bins)
    _require_room_for_result(points, bins)
    path = storage.optional_destination(out, overwrite, model)

    if ladder_points:
        result = assemble(model, ladder.solve(ladder_points, bins), attrs)
        if not result["drive"].ndim:
            result = result.assign_coords(drive="none")
    else:
        results, is_stationary = gas.solve(points_on_lattice(model), bins)
        result = assemble(model, results, attrs)
        flags = np.reshape(is_stationary, grid_of(model).shape)
        result["stationary"] = result["entropy"].dims, flags, {"long_name": _STATIONARY}
    return storage.save_if_asked(result, path, overwrite)


def _require_room_for_result(points: Sequence[Point], bins: Bins) -> None:
    """Refuse a sweep whose result does not fit in memory. Each point is padded to the sites and q of all lengths."""
    first = points[0]
    lengths = {point.length or 0 for point in points}
    pair_functions = len(first.lanes) ** 2 + 1  # g for each pair of lanes, and h.
    values: float = pair_functions * bins.count
    if bins.on_sites:
        values += sum(lengths) / 2  # S has L / 2 wavenumbers for each length.
    if "profile" in usual_observables(first.kind):
        values += len(first.lanes) * max(lengths)
    machine.require_memory(_BYTES_PER_VALUE * len(points) * values, f"{len(points):,} points", "use fewer")
