"""Figures 1 and 12 to 15, which show the continuum's R, currents and pair functions."""

import xarray as xr
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.models import Continuum
from jaxladder.paper.claims import AN_ORDER, Claim, about, between, compared, positive
from jaxladder.paper.layout import add_title, one_panel, stack_lengths
from jaxladder.paper.store import Runs
from jaxladder.paper.values import Value, excess, greatest, where_greatest
from jaxladder.theory.equilibrium import equilibrium


def fig1(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw one configuration, which comes with no claim."""
    trajectory = runs.trajectory("continuum-path", Continuum(length=40, density=0.25), time=1)
    figure.set_size_inches(10.5, 2)
    ax = plots.configuration(trajectory, ax=figure.add_subplot())
    add_title(ax, "The particles of one ladder, driven to the right in lane d", trajectory)
    return []


def fig12(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw R against the density, and judge its excess over 1/2 against the lattice's and at other rates."""
    _draw_both_lengths(runs, figure, ["R"], "Fraction of the particles in the undriven lane")
    continuum = runs["continuum-density"]
    lattice = runs["lattice-density"]
    return [
        _excess_at_low_density(continuum, lattice),
        _deepest_deficit(continuum, lattice),
        _greatest_imbalance(continuum),
        _usual_rates_are_best(runs["continuum-rates"]),
    ]


def _excess_at_low_density(continuum: xr.Dataset, lattice: xr.Dataset) -> Claim:
    continuum_point = continuum.sel(density=0.05, method="nearest")
    lattice_point = lattice.sel(density=0.05, method="nearest")
    ratio = excess(continuum_point) / excess(lattice_point)
    claim = positive("R - 1/2 at density 0.05, continuum over lattice", "above 1", ratio, ratio - 1)
    return claim.resting_on(continuum_point, lattice_point)


def _deepest_deficit(continuum: xr.Dataset, lattice: xr.Dataset) -> Claim:
    """Judge whether R falls below 1/2 in the continuum too, but not as far as on the lattice."""
    continuum_point = where_greatest(continuum, -continuum["R"])
    lattice_point = where_greatest(lattice, -lattice["R"])
    ratio = excess(continuum_point) / excess(lattice_point)
    margins = [ratio, Value(1) - ratio]
    claim = positive("Least R - 1/2, continuum over lattice", "between 0 and 1", ratio, *margins)
    return claim.resting_on(continuum_point, lattice_point)


def _greatest_imbalance(run: xr.Dataset) -> Claim:
    """Judge the lanes' imbalance (N_u - N_d) / N = 2 (R - 1/2), at the density where its size is greatest."""
    point = where_greatest(run, abs(run["R"] - 0.5))
    imbalance = excess(point) / 0.5
    bound = 0.01 * AN_ORDER
    statement = "Greatest difference of the lanes over their sum"
    return between(statement, "of order 0.01 or less", imbalance, -bound, bound).resting_on(point)


def _usual_rates_are_best(run: xr.Dataset) -> Claim:
    best = where_greatest(run, run["R"])
    usual = run.sel(beta=1, gamma=0.1)
    ratio = excess(usual) / excess(best)
    statement = "R - 1/2 at the rates 0.8, 1, 0.1 over the best within a factor of 3, density 0.17"
    claim = about(statement, 1, ratio, "1")
    claim = claim.with_note(f"best at beta={best['beta'].item():g}, gamma={best['gamma'].item():g}")
    return claim.resting_on(best, usual)


def fig13(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the currents against the density. They come with no claim."""
    _draw_both_lengths(runs, figure, ["j_u", "j_d"], "Currents in the undriven and the driven lane")
    return []


def fig14(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the pair functions within a lane, and judge their peaks."""
    run = runs["continuum-pairs"]
    undriven = equilibrium(Continuum(length=200, density=0.1), r_max=6, bin_width=0.05)
    ax = plots.pair_function(run, pairs=["uu", "dd"], theory=undriven, ax=one_panel(figure))
    add_title(ax, "Pair functions within a lane", run)

    uu_peak = _place_of_highest_bin(run.sel(pair="uu"))
    # Particles in one lane touch at r = 1, and this is the centre of the bin that begins there.
    dd_contact = Value.of(run.sel(pair="dd", r=1.025), "g")
    return [
        about("Place of the greatest g_uu", 1.5, uu_peak).resting_on(run),
        between("g_dd at contact, in a bin of 0.05", "far above 1.11", dd_contact, 2.2, 111).resting_on(run),
        _contact_in_equilibrium(),
    ]


def _contact_in_equilibrium() -> Claim:
    # The last bin is a narrow one that begins at contact.
    undriven = equilibrium(Continuum(density=0.1), r_max=1.001, bin_width=0.001)
    ours = Value(undriven["g"].sel(pair="uu").values[-1])
    paper = Value(1 / 0.9, 0.005)
    claim = compared("g_uu at contact in equilibrium", paper, ours, "1 / (1 - density) = 1.11 (within 0.01)")
    return claim.by_our_yardstick()


def fig15(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the pair functions between the lanes, and judge the two peaks of g_du."""
    run = runs["continuum-pairs"]
    ax = one_panel(figure)
    ax.set_yscale("log")
    plots.pair_function(run.sel(r=slice(0.5, None)), pairs=["ud", "du"], ax=ax)
    add_title(ax, "Pair functions between the lanes (du: d behind, u ahead)", run)

    du = run.sel(pair="du")
    contact = greatest(du, "g")
    first_minimum = du["g"].sel(r=slice(0.5, 1.5)).idxmin("r").item()
    second_peak = _place_of_highest_bin(du.sel(r=slice(first_minimum, None)))
    return [
        between("g_du at contact, in a bin of 0.05", "very large", contact, 10, 1000).resting_on(run),
        about("Place of the second maximum of g_du", 1.5, second_peak).resting_on(run),
    ]


def _place_of_highest_bin(pair: xr.Dataset) -> Value:
    """Return the r at which one pair's g is greatest.

    The error is half the span of the bins that the noise cannot tell from the highest.
    """
    g = pair["g"]
    could_be_highest = g >= g.max() - 2 * pair["g_err"]
    candidates = pair["r"].values[could_be_highest]
    span = candidates[-1] - candidates[0] + pair.attrs["bin_width"]
    return Value(g.idxmax("r").item(), span / 2)


def _draw_both_lengths(runs: Runs, figure: Figure, names: list[str], subject: str) -> None:
    """Draw variables against the density, on the short and the long ring."""
    rings = stack_lengths([runs["continuum-density"], runs["continuum-long"]], names)
    ax = plots.sweep(rings, names, x="density", ax=one_panel(figure))
    add_title(ax, subject, rings)
