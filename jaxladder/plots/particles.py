"""Single ladders: a configuration, and a space-time diagram."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Ellipse, Patch

from jaxladder.plots import style
from jaxladder.results import labels

_LANES = ("u (undriven)", "d (driven)")
_SHOWN_LENGTH = 40
_MOST_COLUMNS = 4000


def configuration(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The first ladder of a result with configurations, at its last time. Use `.sel` for another.

    It shows the first 40 units of length, and `ax.set_xlim` any others. Shapes touch at the least distance.
    """
    ladder = _first(result, keep=())
    _, x, lanes = _particles(ladder.expand_dims("t") if "t" not in ladder.dims else ladder)
    ax, length = style.axes_for(ax, (8, 1.8)), ladder["length"].item()
    # Equal ellipses one lane apart touch when their centres are half a width apart along x.
    width, height = 1 if "position" in ladder else 2, 2 / np.sqrt(3)
    shapes = [Ellipse((at, lane), width, height) for at, lane in zip(x, lanes, strict=True)]
    ax.add_collection(PatchCollection(shapes, facecolors=[style.COLOURS[lane] for lane in lanes], alpha=0.85))
    ax.hlines([0, 1], 0, length, color="0.7", linewidth=0.6, zorder=0)
    ax.set(
        xlim=(-width / 2, min(length, _SHOWN_LENGTH) + width / 2),
        ylim=(-0.8, 1.8),
        aspect=width * np.sqrt(3) / 2,
    )
    ax.set_yticks([0, 1], _LANES)
    return style.finish(ax, "x", "lane")


def space_time(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The first ladder of a `trajectory`, with time running down and a colour for each lane."""
    ladder = _first(result, keep=("t",))
    if ladder.sizes.get("t", 0) < 2:
        raise ValueError("result: it has no configurations over time; use a result of trajectory")
    frames, x, lanes = _particles(ladder)
    times, length, continuous = ladder["t"].values, ladder["length"].item(), "position" in ladder
    if not np.allclose(np.diff(times), times[1] - times[0], rtol=1e-6, atol=0):
        raise ValueError("result: its times are unevenly spaced; select a range of them, or every n-th")
    # In the continuum, no two particles share a cell of width 1/2.
    columns = min(int(np.ceil(length * (1 + continuous))), _MOST_COLUMNS)
    picture = np.full((len(times), columns), np.nan)
    picture[frames, np.minimum((x * columns / length).astype(int), columns - 1)] = lanes
    left, half_step = -0.5 * (not continuous), (times[1] - times[0]) / 2
    extent = left, left + length, times[-1] + half_step, times[0] - half_step
    ax, colours = style.axes_for(ax, (7, 5)), style.COLOURS[:2]
    ax.imshow(
        picture,
        ListedColormap(colours),
        vmin=0,
        vmax=1,
        aspect="auto",
        extent=extent,
        interpolation_stage="rgba",
    )
    handles = [Patch(color=colour, label=text) for colour, text in zip(colours, _LANES, strict=True)]
    ax.legend(
        handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small", frameon=False
    )
    return style.finish(ax, "x", "t")


def _first(result: xr.Dataset, keep: tuple[str, ...]) -> xr.Dataset:
    result = style.holding(result)
    names = [name for name in ("occupancy", "position", "in_d") if name in result]
    if not names:
        raise ValueError("result: it has no configurations; use trajectory, or simulate with final=True")
    result, own = result[names], ("lane", "site", "particle", *keep)
    labels.require(
        result, ["length", *(("lane", "site") if "occupancy" in names else ("position", "in_d"))], "result"
    )
    return result.isel({dim: -1 if dim == "t" else 0 for dim in result.dims if dim not in own})


def _particles(ladder: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frame, position and lane of each."""
    if "occupancy" in ladder:
        ladder = ladder.expand_dims([dim for dim in ("lane", "site") if dim not in ladder.dims])
        frames, lanes, sites = np.nonzero(ladder["occupancy"].transpose("t", "lane", "site").values == 1)
        return frames, ladder["site"].values[sites], (ladder["lane"].values[lanes] == "d").astype(int)
    ladder = ladder if "particle" in ladder.dims else ladder.expand_dims("particle")
    x, in_d = (ladder[name].transpose("t", "particle").values for name in ("position", "in_d"))
    present = np.isfinite(x)
    return np.nonzero(present)[0], x[present], in_d[present].astype(int)
