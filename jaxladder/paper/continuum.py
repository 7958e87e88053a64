"""Figures 1 and 12 to 15."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.models import Continuum
from jaxladder.paper.claims import AN_ORDER, Claim, Value, about, between, compared, extreme, positive
from jaxladder.paper.layout import panels, side_by_side, titled
from jaxladder.paper.runs import Runs
from jaxladder.theory.equilibrium import equilibrium


def fig1(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """A stretch of the continuum ladder, at density 0.25"""
    path = runs.path("continuum-path", Continuum(length=40, density=0.25), time=1)
    figure.set_size_inches(10.5, 2)
    titled(
        plots.configuration(path, ax=figure.add_subplot()),
        "The particles of one ladder, driven to the right in lane d",
        path,
    )
    yield from ()


def fig12(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """R in the continuum"""
    _draw_lengths(runs, figure, ["R"], "Fraction of the particles in the undriven lane")
    run, lattice = runs["continuum-density"], runs["lattice-density"]
    thin = [each.sel(density=0.05, method="nearest") for each in (run, lattice)]
    ratio = (Value.of(thin[0], "R") - 0.5) / (Value.of(thin[1], "R") - 0.5)
    yield positive("R - 1/2 at density 0.05, continuum over lattice", "above 1", ratio, ratio - 1).resting_on(
        *thin
    )
    lowest = [each.isel(each["R"].argmin(...)) for each in (run, lattice)]  # type: ignore[arg-type]
    ratio = (Value.of(lowest[0], "R") - 0.5) / (Value.of(lowest[1], "R") - 0.5)
    claim = positive(
        "Least R - 1/2, continuum over lattice", "between 0 and 1", ratio, ratio, Value(1) - ratio
    )
    yield claim.resting_on(*lowest)
    highest = run.isel(abs(run["R"] - 0.5).argmax(...))  # type: ignore[arg-type]
    excess, bound = (Value.of(highest, "R") - 0.5) / 0.5, 0.01 * AN_ORDER
    claim = between(
        "Greatest difference of the lanes over their sum", "of order 0.01 or less", excess, -bound, bound
    )
    yield claim.resting_on(highest)

    grid = runs["continuum-rates"]
    best, usual = grid.isel(grid["R"].argmax(...)), grid.sel(beta=1, gamma=0.1)  # type: ignore[arg-type]
    ratio = (Value.of(usual, "R") - 0.5) / (Value.of(best, "R") - 0.5)
    claim = about(
        "R - 1/2 at the rates 0.8, 1, 0.1 over the best within a factor of 3, density 0.17", 1, ratio, "1"
    )
    yield claim.adding(f"best at beta={best['beta'].item():g}, gamma={best['gamma'].item():g}").resting_on(
        best, usual
    )


def fig13(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Currents in the continuum"""
    _draw_lengths(runs, figure, ["j_u", "j_d"], "Currents in the undriven and the driven lane")
    yield from ()


def fig14(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Pair functions within a lane, in the continuum at density 0.1"""
    run = runs["continuum-pairs"]
    undriven = equilibrium(Continuum(length=200, density=0.1), r_max=6, bin_width=0.05)
    ax = plots.pair_function(run, pairs=["uu", "dd"], theory=undriven, ax=panels(figure)[0])
    titled(ax, "Pair functions within a lane", run)
    top = _place_of_top(run.sel(pair="uu"))
    yield about("Place of the greatest g_uu", 1.5, top).resting_on(run)
    contact = Value.of(run.sel(pair="dd", r=1.025), "g")
    yield between("g_dd at contact, in a bin of 0.05", "far above 1.11", contact, 2.2, 111).resting_on(run)
    rods = equilibrium(Continuum(density=0.1), r_max=1.001, bin_width=0.001)["g"].sel(pair="uu").values[-1]
    shown = "1 / (1 - density) = 1.11 (within 0.01)"
    yield compared(
        "g_uu at contact in equilibrium", Value(1 / 0.9, 0.005), Value(rods), shown
    ).by_our_yardstick()


def fig15(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Pair functions between the lanes, in the continuum at density 0.1"""
    run, (ax,) = runs["continuum-pairs"], panels(figure)
    ax.set_yscale("log")
    plots.pair_function(run.sel(r=slice(0.5, None)), pairs=["ud", "du"], ax=ax)
    titled(ax, "Pair functions between the lanes (du: d behind, u ahead)", run)
    du = run.sel(pair="du")
    contact = extreme(du, "g", du["g"])
    yield between("g_du at contact, in a bin of 0.05", "very large", contact, 10, 1000).resting_on(run)
    second = _place_of_top(du.sel(r=slice(du["g"].sel(r=slice(0.5, 1.5)).idxmin("r").item(), None)))
    yield about("Place of the second maximum of g_du", 1.5, second).resting_on(run)


def _place_of_top(pair: xr.Dataset) -> Value:
    """Its error covers the bins that the noise cannot tell from the highest."""
    near = pair["r"].values[pair["g"] >= pair["g"].max() - 2 * pair["g_err"]]
    return Value(pair["g"].idxmax("r").item(), (near[-1] - near[0] + pair.attrs["bin_width"]) / 2)


def _draw_lengths(runs: Runs, figure: Figure, names: list[str], what: str) -> None:
    rings = side_by_side([runs["continuum-density"], runs["continuum-long"]], names)
    titled(plots.sweep(rings, names, x="density", ax=panels(figure)[0]), what, rings)
