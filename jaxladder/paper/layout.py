"""The panels and titles of the reproduction's figures."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxladder.plots import words
from jaxladder.results.labels import sweep_dims

PAD_ABOVE_LEGEND = 22
"""The distance of a title from its panel, in points, that leaves room for the legend of a space-time diagram."""


def panels(figure: Figure, count: int, width: float = 6) -> list[Axes]:
    """Fill the figure with a row of panels, each `width` inches wide, and return them."""
    figure.set_size_inches(width * count, 4.4)
    return [figure.add_subplot(1, count, index + 1) for index in range(count)]


def one_panel(figure: Figure, width: float = 6) -> Axes:
    return panels(figure, 1, width)[0]


def add_title(ax: Axes, subject: str, result: xr.Dataset) -> None:
    """Let a panel be read alone: its title says what it shows and for which model, and a bare rho gets its name."""
    if ax.get_xlabel() == r"$\rho$":
        ax.set_xlabel(r"density $\rho$")

    model = words.model(result.drop_vars("particles", errors="ignore"))
    lengths = result["length"]
    length_follows_other_dimension = lengths.ndim > 0 and "length" not in result.dims
    if length_follows_other_dimension:
        model += f", $L$ = {lengths.min().item():g} to {lengths.max().item():g}"
    pad = PAD_ABOVE_LEGEND if ax.images else None
    ax.set_title(f"{subject}\n{model}", fontsize="medium", pad=pad)


def stack_lengths(results: Sequence[xr.Dataset], names: Sequence[str]) -> xr.Dataset:
    """Return some variables of several sweeps, each on a ring of its own length, as one sweep.

    The sweeps have different points, so those are numbered, and the result has the dimensions `length` and `point`.
    """
    parts = []
    for result in results:
        (swept_dim,) = sweep_dims(result)
        kept_names = []
        for name in names:
            kept_names += [variable for variable in (name, f"{name}_err") if variable in result]
        part = result[kept_names]
        part = part.assign_coords(point=(swept_dim, range(part.sizes[swept_dim])))
        parts.append(part.swap_dims({swept_dim: "point"}))
    return concat_with_gaps(parts, "length")


def concat_with_gaps(parts: Sequence[xr.Dataset], dim: str) -> xr.Dataset:
    """Return the parts joined along a new dimension, with NaN where a part lacks a label that another has."""
    return xr.concat(parts, dim, data_vars="all", coords="different", compat="equals", join="outer")
