"""From the ladder to the sheared strip: how migration and the tail grow with width and drive. See docs/strips.md.

The same command resumes after an interruption.
"""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from amplitude import inverse_square
from folder import Folder, from_command_line, shown, table
from matplotlib.figure import Figure

import jaxladder as jl
from jaxladder.plots.panel import Panel

RATE = 1 / 3
"""Of each hop without a drive. Two lanes with the drives 0 and 1 are then the paper's ladder at its default rates."""

# All that follows was fixed from timings alone, before any result was looked at.
LADDERS, PACK = 16384, 512
DENSITIES = [0.0625, 0.125, 0.1875, 0.25, 0.3125, 0.375]
MIGRATION = {"length": 128, "burn_in": 1.5e4, "time": 1e4}
TAIL_DENSITY, TAIL_LENGTH, TAIL_BURN_IN = 0.125, 256, 1.5e4
TAIL_TIMES = {2: 3e5, 3: 2e5, 4: 1.5e5, 5: 1e5, 6: 1e5, 7: 5e4, 8: 5e4}
"""By the number of lanes."""
DRIVE_TIMES = {0.0: 1e5, 0.2: 3e5, 0.4: 3e5, 0.6: 3e5, 0.8: 3e5}
"""By the drive in the ladder's second lane. The full drive is the strip of two lanes."""
COLUMNS = 7


def window_starts(lanes: int) -> tuple[int, int]:
    """Of the near and the far fit. Mixing across the strip reaches further on a wider one."""
    return 3 * lanes + 2, 6 * lanes + 4


def strip(drives: Sequence[Any], **size: Any) -> jl.LatticeGas:
    """Nearest-neighbour exclusion between two walls. A lane with the drive e hops at RATE (1 + e) and RATE (1 - e)."""
    lanes, moves, rates = "abcdefgh"[: len(drives)], [], {}
    for lane, drive in zip(lanes, drives, strict=True):
        for way, sign, cells in (("forward", 1, "10"), ("back", -1, "01")):
            if np.any(rate := RATE * (1 + sign * drive)):
                moves.append(jl.Move(f"{lane}:{cells}", f"{lane}:{cells[::-1]}", f"{way}_{lane}"))
                rates[f"{way}_{lane}"] = rate
    for low, high in pairwise(lanes):
        sides = f"{low}:1 {high}:0", f"{low}:0 {high}:1"
        moves += [jl.Move(*sides, RATE), jl.Move(*sides[::-1], RATE)]
    forbid = [f"{lane}:11" for lane in lanes] + [f"{low}:1 {high}:1" for low, high in pairwise(lanes)]
    return jl.LatticeGas(lanes=list(lanes), forbid=forbid, moves=moves, rates=rates, **size)


def migration_run(folder: Folder, lanes: int) -> xr.Dataset:
    options = dict(MIGRATION)
    model = strip(np.linspace(0, 1, lanes), length=options.pop("length"), density=DENSITIES)
    return folder.run(
        f"migration-{lanes}", model, ladders=LADDERS // 2, pack=PACK, r_max=0, seed=lanes, **options
    )


def tail_run(folder: Folder, lanes: int, drive: float = 1) -> xr.Dataset:
    return folder.run(
        f"tail-{lanes}-{drive:g}",
        strip(np.linspace(0, drive, lanes), length=TAIL_LENGTH, density=TAIL_DENSITY),
        ladders=LADDERS,
        pack=PACK,
        burn_in=TAIL_BURN_IN,
        time=TAIL_TIMES[lanes] if drive == 1 else DRIVE_TIMES[drive],
        r_max=TAIL_LENGTH // 2,
        modes=0,
        seed=100 * lanes + round(10 * drive),
    )


def migration(run: xr.Dataset) -> dict[str, xr.DataArray]:
    """The excess on the weakly driven side, over the mean density: between the walls, and between the halves."""
    lanes = [run[f"density_{lane}"] for lane in run.attrs["lanes"].split()]
    half = len(lanes) // 2
    return {
        "walls": 100 * (lanes[0] - lanes[-1]) / run.density,
        "halves": 100 * (sum(lanes[:half]) - sum(lanes[-half:])) / half / run.density,
    }


def chain_of_ladders(lanes: int) -> xr.DataArray:
    """The migration between the walls, were each two neighbouring lanes a ladder of their own."""
    drives = np.linspace(0, 1, lanes)
    steps = [
        jl.cluster(strip(pair, density=DENSITIES), columns=COLUMNS, r_max=0) for pair in pairwise(drives)
    ]
    return sum(migration(each)["walls"] for each in steps)


def amplitudes(run: xr.Dataset) -> dict[str, float]:
    """A in h = A / r^2 + offset, with the images of the tail round the ring."""
    found, length = {}, run.length.item()
    for name, first in zip(("near", "far"), window_starts(len(run.attrs["lanes"].split())), strict=True):
        window = run.sel(r=slice(first, None))
        shape = inverse_square(window.r, length)
        found[name] = np.polyfit(shape, window.h, 1, w=1 / window.h_err)[0]
    return found


def main(folder: Folder) -> None:
    figure = Figure(figsize=(13, 8), layout="constrained")
    by_density, by_width, tail_by_width, by_drive = map(Panel, figure.subplots(2, 2).ravel())
    widths, drives, rows = list(TAIL_TIMES), [*DRIVE_TIMES, 1], []
    runs = [migration_run(folder, lanes) for lanes in widths]
    with warnings.catch_warnings(action="ignore", category=jl.LadderWarning):  # The table marks those points.
        moved = [jl.derive(migration, run) for run in runs]
    for lanes, run, found in zip(widths, runs, moved, strict=True):
        by_density.points(by_density.curve(f"{lanes} lanes"), DENSITIES, found.walls, found.walls_err)
        cells = [
            shown(found.isel(density=k), "walls") + " *" * (not run.stationary[k])
            for k in range(len(DENSITIES))
        ]
        rows.append([lanes, *cells])
    at = {"density": DENSITIES.index(TAIL_DENSITY)}
    chains = [chain_of_ladders(lanes).isel(at).item() for lanes in widths]
    for name, text in (("walls", "between the wall lanes"), ("halves", "between the halves")):
        values = ([each[name + ending].isel(at) for each in moved] for ending in ("", "_err"))
        by_width.points(by_width.curve(text), widths, *values)
    by_width.points(
        by_width.curve("chain of ladders, between the wall lanes"), widths, chains, linestyle="--"
    )

    wide, weak = [tail_run(folder, lanes) for lanes in widths], [tail_run(folder, 2, each) for each in drives]
    wide_fits, weak_fits = (
        [jl.derive(lambda run: amplitudes(run) | migration(run), run) for run in each]
        for each in (wide, weak)
    )
    for panel, x, fits in ((tail_by_width, widths, wide_fits), (by_drive, drives, weak_fits)):
        for name in ("near", "far"):
            values = ([each[name + ending] for each in fits] for ending in ("", "_err"))
            panel.points(panel.curve(f"fit from the {name} start"), x, *values, linestyle="")
    square = np.linspace(0, 1, 21)
    by_drive.points(
        by_drive.curve("$e^2$ times the value at $e = 1$"),
        square,
        square**2 * weak_fits[-1].near.item(),
        marker="",
    )
    for panel, title, x, y in (
        (by_density, "Migration between the wall lanes", r"density $\rho$", "$M$, in per cent"),
        (by_width, f"Migration at density {TAIL_DENSITY}", "lanes $W$", "$M$, in per cent"),
        (tail_by_width, f"Amplitude of the tail at density {TAIL_DENSITY}", "lanes $W$", "$A$"),
        (by_drive, "The same on the ladder, by the drive of its second lane", "drive $e$", "$A$"),
    ):
        panel.reference(0, "no effect")
        panel.ax.set_title(title)
        panel.finish(x, y)
    figure.suptitle(
        "Strips with nearest-neighbour exclusion, whose drive rises from 0 at one wall to 1 at the other"
    )
    folder.keep("strips", figure)

    def cells(fit: xr.Dataset, run: xr.Dataset) -> list[str]:
        return [
            *(shown(fit, name) for name in ("walls", "halves", "near", "far")),
            "yes" if run.stationary else "no",
        ]

    headings = ["M, walls", "M, halves", "A, near", "A, far", "stationary"]
    folder.report(
        table(["lanes", *map(str, DENSITIES)], rows),
        table(
            ["lanes", "M, chain", *headings],
            (
                [lanes, f"{chain:.3f}", *cells(*pair)]
                for lanes, chain, *pair in zip(widths, chains, wide_fits, wide, strict=True)
            ),
        ),
        table(
            ["drive", *headings],
            ([drive, *cells(*pair)] for drive, *pair in zip(drives, weak_fits, weak, strict=True)),
        ),
    )


if __name__ == "__main__":
    main(from_command_line(__doc__, "strips-study"))
