"""The panels and titles of the reproduction's figures."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxladder.plots import words
from jaxladder.results.labels import sweep_dims


def panels(figure: Figure, count: int = 1, width: float = 6) -> list[Axes]:
    figure.set_size_inches(width * count, 4.4)
    return [figure.add_subplot(1, count, place + 1) for place in range(count)]


def titled(ax: Axes, what: str, result: xr.Dataset) -> None:
    """So that the panel can be read alone: what it shows, and for which model."""
    if ax.get_xlabel() == r"$\rho$":
        ax.set_xlabel(r"density $\rho$")
    model = words.model(result.drop_vars("particles", errors="ignore"))
    if result["length"].ndim and "length" not in result.dims:
        model += f", $L$ = {result['length'].min().item():g} to {result['length'].max().item():g}"
    ax.set_title(
        f"{what}\n{model}", fontsize="medium", pad=22 if ax.images else None
    )  # Above a diagram's legend.


def side_by_side(results: Sequence[xr.Dataset], names: Sequence[str]) -> xr.Dataset:
    """Sweeps on rings of different lengths as one sweep, although they have different points."""
    parts = []
    for result in results:
        (dim,) = sweep_dims(result)
        kept = result[[each for name in names for each in (name, f"{name}_err") if each in result]]
        parts.append(kept.assign_coords(point=(dim, range(kept.sizes[dim]))).swap_dims({dim: "point"}))
    return xr.concat(parts, "length", data_vars="all", coords="different", compat="equals", join="outer")
