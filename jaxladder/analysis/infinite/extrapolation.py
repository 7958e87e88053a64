"""`extrapolate`: h(r), S(q) and the tail's exponent on the infinite ring."""

import os
from collections.abc import Sequence

import xarray as xr

from jaxladder.analysis.infinite.estimates import Estimates, Windows
from jaxladder.analysis.infinite.rings import checked_rings, density_spread
from jaxladder.analysis.tails.fit import checked_window, doubts, range_end
from jaxladder.results import labels, storage
from jaxladder.results.dataset import stack
from jaxladder.results.notation import where
from jaxladder.support import checks

NONLINEAR = 5
"""The shift of h without the shortest ring, in standard errors, above which there is a warning."""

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
    """Take h(r) and S(q) to 1/L = 0, and estimate the exponent of h = A r^-phi from each.

    Args:
        runs: Independent results of `simulate` or `merge` at two or more lengths, or their files. One result may
            hold several lengths. They must agree in all else, and each point of a shared sweep is extrapolated.
        r_min, r_max: The window of the fit to h, as for `fit_tail`.
        q_max: The end of the fits to S. By default it follows the rule in docs/infinite-ring.md.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `h` and `S`; `phi_local` along `r_smooth`; `phi` from h and `phi_S` from S; `amplitude_r2`, the A that S gives
        if phi is 2; the zero of h on each ring, `r_star`, and on the infinite one, `r_zero`. Each has its `_err`.
        What the data do not determine is NaN, and for an exponent a warning and `message` say why.
    """
    rings = checked_rings(runs)
    longest = rings[0]
    end = range_end(longest.sel(r=slice(longest["length"].item() / 4)))
    low, high = checked_window(r_min, r_max, end, "these rings give the infinite ring's h")
    windows = Windows(low, high, None if q_max is None else checks.real("q_max", q_max))
    path = storage.optional_destination(out, overwrite)

    sizes = labels.sweep_sizes(longest)
    points = [
        Estimates([ring.isel(place) for ring in rings], windows).result for place in labels.places(sizes)
    ]
    coords = {
        name: each for name, each in labels.of_sweep(longest).items() if name not in ("length", "particles")
    }
    attrs = {"model": longest.attrs["model"], "method": "extrapolate"}
    result = storage.keep(stack(points, sizes, coords, attrs), path, overwrite)
    for message in _warnings(result, rings):
        checks.warn(message)
    return result


def _warnings(result: xr.Dataset, rings: Sequence[xr.Dataset]) -> list[str]:
    found = []
    if (flagged := result["message"] != "").any():
        found.append(f"{result['message'].values[flagged.values].flat[0]}{where(flagged)}")
    if (bent := result["nonlinearity"] > NONLINEAR).any():
        found.append(
            f"h is not linear in 1/L{where(bent)}: the shortest ring moves it by up to "
            f"{result['nonlinearity'].max().item():.2g} standard errors. Leave that ring out, or add a longer one."
        )
    if (spread := density_spread(rings)) > 1e-9:
        found.append(
            f"the rings' true densities differ by {100 * spread:.2g}%, which is taken for an effect of the length. "
            "Choose lengths at which 2 L x density is whole."
        )
    for ring in rings:
        found += doubts(ring, f"the ring of length {ring['length'].item():g}")
    return found
