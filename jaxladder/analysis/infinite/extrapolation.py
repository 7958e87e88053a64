"""`extrapolate`: R, the currents, h(r), S(q) and the tail's exponent on the infinite ring."""

import os
from collections.abc import Sequence

import xarray as xr

from jaxladder.analysis.infinite.estimates import Estimates, Windows
from jaxladder.analysis.infinite.lanes import exact_lanes, infinite_lanes
from jaxladder.analysis.infinite.rings import (
    checked_rings,
    density_spread,
    has_lanes,
    is_exact,
    lack_of_pairs,
)
from jaxladder.analysis.tails.fit import checked_window, doubts, range_end
from jaxladder.results import labels, storage
from jaxladder.results.dataset import provenance, stack
from jaxladder.results.names import new_names, renamed_in, with_new_names
from jaxladder.results.notation import where
from jaxladder.support import checks

NONLINEAR = 5
"""The shift of an estimate without the shortest ring, in standard errors, above which there is a warning."""

_Run = xr.Dataset | str | os.PathLike[str]


def extrapolate(
    runs: _Run | Sequence[_Run],
    *,
    r_min: float | None = None,
    r_max: float | None = None,
    q_max: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    r"""R, the currents, h(r) and S(q) on the infinite ring, from rings of several lengths.

    Each quantity $x$ is fitted to $x(L) = x_\infty + a/L$. The exponent of the tail, $h(r) = A r^{-\phi}$, is then
    estimated from h and from S.

    Args:
        runs: Results of `simulate` or `merge` at two or more lengths, or of `exact` at three or more, or their files.
            One result may hold several lengths. They must agree in all else, and each point of a shared sweep is
            extrapolated.
        r_min: The start of the window of the fit to h, as for `fit_tail`.
        r_max: Its end.
        q_max: The end of the fits to S. By default it follows the rule in docs/infinite-ring.md.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `R`, `j_d`, `j_u`, `density_u` and `density_d`, with block means if the rings were simulated. Simulated rings
        with pair functions also give `h` and `S`; `phi_local` along `r_smooth`; `phi` from h and `phi_S` from S;
        `amplitude_r2`, the A that S gives if phi is 2; and the zero of h on each ring, `r_star`, and on the infinite
        one, `r_zero`. Each has its `_err`. What the data do not determine is NaN, and for an exponent a warning and
        `message` say why.

    >>> from jaxladder import Lattice, exact
    >>> limit = extrapolate(exact(Lattice(length=[8, 12, 16], density=0.25), r_max=0))
    >>> print(f"{limit.j_d.item():.4f} +- {limit.j_d_err.item():.4f}")
    0.0390 +- 0.0003
    """
    rings = checked_rings(runs)
    longest, lack = rings[0], lack_of_pairs(rings)
    with_lanes = is_exact(longest) or all(map(has_lanes, rings))
    if lack and not (with_lanes and r_min is r_max is q_max is None):
        advice = "leave it out" + ", or give no r_min, r_max or q_max" * with_lanes
        raise ValueError(f"runs: {lack}, so there is no tail to fit; {advice}")
    if not lack:
        end = range_end(longest.sel(r=slice(longest["length"].item() / 4)))
        low, high = checked_window(r_min, r_max, end, "these rings give the infinite ring's h")
        windows = Windows(low, high, None if q_max is None else checks.real("q_max", q_max))
    path = storage.optional_destination(out, overwrite)

    sizes = labels.sweep_sizes(longest)
    coords = {
        name: each for name, each in labels.of_sweep(longest).items() if name not in ("length", "particles")
    }
    attrs = {"model": longest.attrs["model"], "method": "extrapolate"}
    result = xr.Dataset({}, coords, provenance(attrs))
    if not lack:
        points = [Estimates([ring.isel(at) for ring in rings], windows).result for at in labels.places(sizes)]
        result = stack(points, sizes, coords, attrs)
    if with_lanes:
        lanes = exact_lanes(rings) if is_exact(longest) else infinite_lanes(rings)
        taken = {*result.coords, *sizes} - set(renamed_in(result))
        result = with_new_names(result, new_names(map(str, lanes.data_vars), taken, rates=()))
        lanes = lanes.rename_dims({old: new for old, new in renamed_in(result).items() if old in sizes})
        result = result.assign(lanes.variables).assign_attrs(lanes.attrs)
    storage.keep(result, path, overwrite)
    if lack and any("h_blocks" in ring for ring in rings):
        checks.warn(f"{lack}, so only R, the currents and the lane densities are extrapolated")
    for message in _warnings(result, rings):
        checks.warn(message)
    return result


def _warnings(result: xr.Dataset, rings: Sequence[xr.Dataset]) -> list[str]:
    found = []
    if "message" in result.data_vars and (flagged := result["message"] != "").any():
        found.append(f"{result['message'].values[flagged.values].flat[0]}{where(flagged)}")
    for name, subject in (("nonlinearity", "h"), ("lane_nonlinearity", "R or a current")):
        if name in result.data_vars and (bent := result[name] > NONLINEAR).any():
            found.append(
                f"{subject} is not linear in 1/L{where(bent)}: the shortest ring moves it by up to "
                f"{result[name].max().item():.2g} standard errors. Leave that ring out, or add a longer one."
            )
    if (spread := density_spread(rings)) > 1e-9:
        found.append(
            f"the rings' true densities differ by {100 * spread:.2g}%, which is taken for an effect of the length. "
            "Choose lengths at which 2 L x density is whole."
        )
    for ring in rings:
        found += doubts(ring, f"the ring of length {ring['length'].item():g}")
    return found
