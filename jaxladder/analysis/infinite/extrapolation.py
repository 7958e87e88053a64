"""`extrapolate`: the currents, the densities, R, h(r), S(q) and the tail's exponent on the infinite ring."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from jaxladder.analysis import traits
from jaxladder.analysis.infinite.estimates import Estimates, Windows
from jaxladder.analysis.infinite.lanes import exact_lanes, simulated_lanes
from jaxladder.analysis.infinite.rings import (
    checked_rings,
    density_spread,
    has_lane_blocks,
    is_exact,
    lack_of_pairs,
    length_of,
    name_of,
)
from jaxladder.analysis.tails.runs import checked_window, doubts_about_fit, doubts_about_run, range_end
from jaxladder.results import labels, storage
from jaxladder.results.dataset import provenance, stack
from jaxladder.results.names import new_names, rate_names, renamed_in, with_new_names
from jaxladder.results.notation import where
from jaxladder.support import checks

NONLINEAR = 5
"""The nonlinearity, in standard errors, above which there is a warning."""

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
    r"""Return the currents, the densities, R, h(r) and S(q) on the infinite ring, from rings of several lengths.

    Each quantity $x$ is fitted to $x(L) = x_\infty + a/L$. The exponent of the tail, $h(r) = A r^{-\phi}$, is then
    estimated from h and from S.

    A `LatticeGas` on a ring must have alike sites. If it conserves no number of particles, it has no term in $1/L$. The
    longest ring then gives the values, and the next one tests them. With open ends, there are only currents and
    densities.

    Args:
        runs: Results of `simulate` or `merge` at two or more lengths, or of `exact` at three or more, or their files.
            One result may hold several lengths. They must agree in all else, and each point of a shared sweep is
            extrapolated. Lengths must differ by over 10%, and densities by under 5%.
        r_min: The start of the window of the fit to h, as for `fit_tail`.
        r_max: Its end.
        q_max: The end of the fits to S. By default it shrinks from 1 until the fit is good, and a term in $q^3$ would
            hardly shift the result. That shift is added to the errors.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `R`, `j_d`, `j_u`, `density_u` and `density_d`, or a gas's `j`, `mean_density`, `j_<lane>` and `density_<lane>`,
        with block means if the rings were simulated. Simulated rings with pair functions also give `h` and `S`;
        `phi_local` along `r_smooth`; `phi` from h and `phi_S` from S; `amplitude_r2`, the A that S gives if phi is 2;
        and the zero of h on each ring, `r_star`, and on the infinite one, `r_zero`. Each has its `_err`. What the data
        do not determine is NaN, and for an exponent a warning and `message` say why.

        The fits also give their curves `h_fit` and `S_fit`, their `p_value` and `p_value_S`, and `S0`, which is S at
        q = 0. `offset` is each ring's plateau. `h_smooth` is h under a Gaussian of width 0.25 in ln r, from which
        `phi_local` comes. That keeps a power law's exponent, and raises its size by $\exp(\phi^2/32)$.

    >>> from jaxladder import Lattice, exact
    >>> limit = extrapolate(exact(Lattice(length=[8, 12, 16], density=0.25), r_max=0))
    >>> print(f"{limit.j_d.item():.4f} +- {limit.j_d_err.item():.4f}")
    0.0390 +- 0.0003
    """
    rings = checked_rings(runs)
    longest = rings[0]
    has_lanes = is_exact(longest) or all(map(has_lane_blocks, rings))
    why_no_h = lack_of_pairs(rings)
    windows = None
    if why_no_h is None:
        windows = _checked_windows(longest, r_min, r_max, q_max)
    elif not has_lanes:
        raise ValueError(f"runs: {why_no_h}, so there is no tail to fit; leave it out")
    elif any(end is not None for end in (r_min, r_max, q_max)):
        raise ValueError(
            f"runs: {why_no_h}, so there is no tail to fit; leave it out, or give no r_min, r_max or q_max"
        )
    path = storage.optional_destination(out, overwrite)

    has_term = traits.has_term_in_inverse_length(longest)
    limit, loses_tail = _limit_of_correlations(rings, has_term, windows)
    if has_lanes:
        limit_of_lanes = exact_lanes if is_exact(longest) else simulated_lanes
        limit = _with_lanes(limit, limit_of_lanes(rings, has_term), labels.sweep_dims(longest))
    storage.save_if_asked(limit, path, overwrite)

    if why_no_h and any("h_blocks" in ring for ring in rings):
        kept = "R, the currents" if labels.has_own(longest, "R") else "the currents"
        checks.warn(f"{why_no_h}, so only {kept} and the lane densities are extrapolated")
    if loses_tail:
        checks.warn(
            f"{name_of(longest)} has h only up to r = {range_end(longest):g}, and no sum rule gives its offset. Part "
            "of the tail then counts as offset, so h and phi_local fall too fast; phi allows for that. "
            "Measure h up to L/2 on that ring."
        )
    for message in _warnings(limit, rings, has_term):
        checks.warn(message)
    return limit


def _checked_windows(longest: xr.Dataset, r_min: Any, r_max: Any, q_max: Any) -> Windows:
    end = range_end(longest.sel(r=slice(length_of(longest) / 4)))
    low, high = checked_window(r_min, r_max, end, "these rings give the infinite ring's h")
    return Windows(low, high, None if q_max is None else checks.real("q_max", q_max))


def _limit_of_correlations(
    rings: Sequence[xr.Dataset], has_term: xr.DataArray, windows: Windows | None
) -> tuple[xr.Dataset, bool]:
    """Return a result with h, S and the fits of the tail, and whether h lacks much of that tail at any point.

    Without `windows`, the result has only the sweep's coordinates.
    """
    longest = rings[0]
    coords = labels.sweep_coords(longest)
    coords = {name: coord for name, coord in coords.items() if name not in ("length", "particles")}
    attrs = {**traits.model_attributes(longest), "method": "extrapolate"}
    if windows is None:
        return xr.Dataset({}, coords, provenance(attrs)), False
    sizes = labels.sweep_sizes(longest)
    by_point = []
    for place in labels.places(sizes):
        points = [ring.isel(place) for ring in rings]
        by_point.append(Estimates(points, bool(has_term.isel(place)), windows))
    limit = stack([estimates.result for estimates in by_point], sizes, coords, attrs)
    return limit, any(estimates.loses_tail for estimates in by_point)


def _with_lanes(limit: xr.Dataset, lanes: xr.Dataset, sweep_dims: Sequence[str]) -> xr.Dataset:
    """Return the result with the variables of the lanes. A user's name that one of those needs gives way."""
    taken = {*limit.coords, *sweep_dims} - set(renamed_in(limit))
    limit = with_new_names(limit, new_names(map(str, lanes.data_vars), taken, rate_names(limit)))
    lanes = lanes.rename_dims({old: new for old, new in renamed_in(limit).items() if old in sweep_dims})
    return limit.assign(lanes.variables).assign_attrs(lanes.attrs)


def _warnings(limit: xr.Dataset, rings: Sequence[xr.Dataset], has_term: xr.DataArray) -> Iterator[str]:
    if "message" in limit.data_vars:
        yield from doubts_about_fit(limit)
    if "nonlinearity" in limit.data_vars:
        yield from _doubts_about_limit("h", limit["nonlinearity"], has_term)
    if "lane_nonlinearity" in limit.data_vars:
        subject = "R or a current" if labels.has_own(rings[0], "R") else "a current or a density"
        yield from _doubts_about_limit(subject, limit["lane_nonlinearity"], has_term)

    spread = density_spread(rings)
    if spread > 1e-9:
        lanes = traits.lane_count(rings[0])
        sites = "L" if lanes == 1 else f"{lanes} L"
        yield (
            f"the rings' true densities differ by {100 * spread:.2g}%, which is taken for an effect of the length. "
            f"Choose lengths at which {sites} x density is whole."
        )
    for ring in rings:
        yield from doubts_about_run(ring, name_of(ring))


def _doubts_about_limit(subject: str, nonlinearity: xr.DataArray, has_term: xr.DataArray) -> Iterator[str]:
    """Yield a warning if the rings do not approach the limit in the way that was assumed."""
    # The result may have renamed a swept dimension, so the points are matched by their places.
    with_term = nonlinearity.where(has_term.values)
    is_bent = with_term > NONLINEAR
    if is_bent.any():
        yield (
            f"{subject} is not linear in 1/L{where(is_bent)}: the shortest ring moves it by up to "
            f"{with_term.max().item():.2g} standard errors. Leave that ring out, or add a longer one."
        )
    without_term = nonlinearity.where(~has_term.values)
    still_changes = without_term > NONLINEAR
    if still_changes.any():
        yield (
            f"{subject} still changes with L{where(still_changes)}: the two longest rings differ by up to "
            f"{without_term.max().item():.2g} standard errors. The result is that of the longest, so add a longer one."
        )
