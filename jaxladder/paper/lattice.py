"""Figures 7 to 10, the text's claims on the lattice's rates, and the picture that sums up the lattice."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.models import Lattice
from jaxladder.paper.claims import A_LITTLE, ROUNDING, Claim, about, between, exactly, of_order, positive
from jaxladder.paper.layout import PAD_ABOVE_LEGEND, add_title, one_panel, panels, stack_lengths
from jaxladder.paper.runs import LONG_RING
from jaxladder.paper.small_rings import exact_ring
from jaxladder.paper.store import Runs, with_size_judged
from jaxladder.paper.tail_fits import fit_in_lattice_window
from jaxladder.paper.values import Value, excess, greatest, largest_size, place_of_peak, where_greatest
from jaxladder.plots import words
from jaxladder.theory.cluster.approximation import cluster
from jaxladder.theory.equilibrium import equilibrium

THEORY_DENSITIES = [percent / 100 for percent in range(1, 49)]
"""The densities at which the cluster approximation is solved."""


def fig7(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw R against the density, and judge it against the cluster approximation and other lengths of ring."""
    run = runs["lattice-density"]
    theory = _seven_columns(runs)
    ax = plots.sweep(run, "R", theory=theory, ax=one_panel(figure))
    add_title(ax, "Fraction of the particles in the undriven lane", run)

    peak = place_of_peak(run, "R", "density")
    greatest_excess = run["R"].max().item() - 0.5
    return [
        about("Density of the greatest R, L=200", 0.17, peak).resting_on(run),
        _gap_to_theory(run, theory, "R", scale=greatest_excess, scale_name="the greatest R - 1/2"),
        _columns_for_depletion(theory),
        _excess_on_long_ring(runs, run),
        _excess_on_small_ring(runs, run),
    ]


def _gap_to_theory(run: xr.Dataset, theory: xr.Dataset, name: str, scale: float, scale_name: str) -> Claim:
    """Judge whether a variable stays within a tenth of `scale` of the cluster approximation, at all densities."""
    predicted = theory[name].sel(density=run["density"], method="nearest").values
    gaps = run.assign({name: run[name] - predicted})
    relative_gap = largest_size(gaps, name) / scale
    statement = f"Largest gap in {name} to 7 columns, over {scale_name}"
    return between(statement, "small", relative_gap, -0.1, 0.1).resting_on(run)


def _columns_for_depletion(seven_columns: xr.Dataset) -> Claim:
    """Judge how large a cluster must be to show that at high density the undriven lane is the emptier one."""
    solutions = {columns: cluster(Lattice(density=0.4), columns=columns, r_max=0) for columns in range(2, 7)}
    solutions[7] = seven_columns.sel(density=0.4)
    below_half = [columns for columns, solution in solutions.items() if solution["R"] < 0.5 - ROUNDING]
    ours = ", ".join(map(str, below_half))
    statement = "Columns that give R below 1/2 at density 0.4"
    return exactly(statement, "4 or more", ours, holds=below_half == [4, 5, 6, 7])


def _excess_on_long_ring(runs: Runs, run: xr.Dataset) -> Claim:
    # The paper makes this comparison on a longer ring than it needs for Table I, which the run was planned for.
    long_ring = with_size_judged(runs["lattice-tail-0.2"], LONG_RING)
    short_ring = run.sel(density=0.2)
    ratio = excess(long_ring) / excess(short_ring)
    statement = f"R - 1/2 at L={long_ring['length'].item()} over L=200, density 0.2"
    return about(statement, 1, ratio).resting_on(long_ring, short_ring)


def _excess_on_small_ring(runs: Runs, run: xr.Dataset) -> Claim:
    on_small_ring = exact_ring(runs, 19)["R"].max().item() - 0.5
    ratio = (greatest(run, "R") - 0.5) / on_small_ring
    claim = between("Greatest R - 1/2 at L=200 over L=19", "a little below 1", ratio, 1 / A_LITTLE, 1)
    return claim.resting_on(run)


def fig8(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw and judge the currents against the density, and on an even and an odd ring near close packing."""
    run = runs["lattice-density"]
    theory = _seven_columns(runs)
    even_ring = runs["holes-50"]
    odd_ring = runs["holes-51"]

    left, right = panels(figure, 2)
    plots.sweep(run, ["j_u", "j_d"], theory=theory, ax=left)
    add_title(left, "Currents in the undriven and the driven lane", run)
    rings = stack_lengths([even_ring, odd_ring], ["j_u", "j_d"])
    total_currents = (rings * rings["length"]).assign_attrs(rings.attrs)
    plots.sweep(total_currents, ["j_u", "j_d"], x="holes", ax=right)
    right.set(xlabel="holes, $L - N$", ylabel="$L j_u$, $L j_d$")
    add_title(right, "An even and an odd ring near close packing", rings)

    claims = [
        _gap_to_theory(run, theory, "j_d", scale=run["j_d"].max().item(), scale_name="the greatest j_d"),
        _current_on_small_ring(runs, run),
    ]
    for holes in (2, 3, 4):
        claims.append(_odd_even_effect(even_ring, odd_ring, holes))
    return claims


def _current_on_small_ring(runs: Runs, run: xr.Dataset) -> Claim:
    # The exact solution has three times the run's rates.
    on_small_ring = exact_ring(runs, 19)["j_d"].max().item() / 3
    ratio = greatest(run, "j_d") / on_small_ring
    statement = "Greatest j_d at L=200 over L=19, at equal rates"
    return between(statement, "comparable", ratio, 1 / A_LITTLE, A_LITTLE).resting_on(run)


def _odd_even_effect(even_ring: xr.Dataset, odd_ring: xr.Dataset, holes: int) -> Claim:
    """Judge whether the same number of holes carries a different total current, L j_d, at L=50 and at L=51."""
    even = even_ring.sel(holes=holes)
    odd = odd_ring.sel(holes=holes)
    ratio = Value.of(even, "j_d") / Value.of(odd, "j_d") / (51 / 50)
    greater_over_lesser = ratio if ratio.mean >= 1 else Value(1) / ratio
    statement = f"L j_d at L=50 and L=51, the greater over the lesser, with {holes} holes"
    return between(statement, "far from 1", greater_over_lesser, 1.1, 10).resting_on(even, odd)


def fig9(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw one ladder's space-time diagram, which comes with no claim."""
    trajectory = _trajectory(runs)
    ax = plots.space_time(trajectory, ax=one_panel(figure, width=7))
    add_title(ax, "One ladder over time", trajectory)
    return []


def fig10(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the pair functions, and judge how they depart from those of equilibrium."""
    run = runs["lattice-pairs"].sel(density=0.125)
    undriven = equilibrium(Lattice(length=200, density=0.125), r_max=40)

    left, right = panels(figure, 2)
    plots.pair_function(run.sel(r=slice(2, None)), pairs=["uu", "dd"], theory=undriven, ax=left)
    plots.pair_function(run, pairs=["ud", "du"], theory=undriven, ax=right)
    add_title(left, "Pair functions within a lane", run)
    add_title(right, "Pair functions between the lanes (du: d behind, u ahead)", run)
    return [_enhanced_contact(run, undriven), _slower_decay(run, undriven)]


def _enhanced_contact(run: xr.Dataset, undriven: xr.Dataset) -> Claim:
    ratio = Value.of(run.sel(pair="du", r=1), "g") / undriven["g"].sel(pair="du", r=1).item()
    return between("g_du at contact over its equilibrium value", "large", ratio, 1.2, 10).resting_on(run)


def _slower_decay(run: xr.Dataset, undriven: xr.Dataset) -> Claim:
    """Judge whether g_uu at r = 5 still lies further above its plateau than it does in equilibrium."""

    def above_plateau(result: xr.Dataset) -> Value:
        return Value.of(result.sel(pair="uu", r=5), "g") - Value.of(result.sel(pair="uu", r=40), "g")

    with_drive = above_plateau(run)
    without_drive = above_plateau(undriven)
    ours = f"{with_drive}; equilibrium {without_drive}"
    margin = with_drive - abs(without_drive)
    claim = positive("g_uu(5) - g_uu(40)", "decays more slowly than in equilibrium", ours, margin)
    return claim.resting_on(run)


def rates(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw R against beta and gamma, and judge how large its excess is for slow and for fast undriven hops."""
    run = runs["lattice-rates"]
    left, right = panels(figure, 2)
    plots.sweep(run, "R", x="gamma", ax=left)
    add_title(left, "Fraction of the particles in the undriven lane", run)
    # The map's colours must not be taken for those of the curves beside it.
    colours = LinearSegmentedColormap.from_list("grey to purple", ["0.2", "0.97", "#542788"])
    plots.heat_map(run, "R", color=colours, ax=right)
    add_title(right, "The same as a map", run)
    return [_excess_at_best_rates(run), _excess_at_slow_gamma(run), _excess_at_fast_gamma(run)]


def _excess_at_best_rates(run: xr.Dataset) -> Claim:
    best = where_greatest(run, run["R"])
    claim = about("Greatest R - 1/2, at beta >= 10 and gamma <= 0.1", 0.0065, excess(best))
    claim = claim.with_note(f"at beta={best['beta'].item():g}, gamma={best['gamma'].item():g}")
    return claim.resting_on(best)


def _excess_at_slow_gamma(run: xr.Dataset) -> Claim:
    point = run.sel(beta=10).isel(gamma=0)
    statement = f"R - 1/2 at beta = 10, gamma = {point['gamma'].item():g}"
    return about(statement, 0.0065, excess(point)).resting_on(point)


def _excess_at_fast_gamma(run: xr.Dataset) -> Claim:
    points = run.sel(gamma=10)
    furthest_from_half = where_greatest(points, abs(points["R"] - 0.5))
    statement = "Size of R - 1/2 at gamma = 10, the largest for any beta"
    return of_order(statement, 1e-4, abs(excess(furthest_from_half))).resting_on(points)


def summary(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw a space-time diagram, R and the tail of h side by side. They come with no claim."""
    run = runs["lattice-density"]
    fit = fit_in_lattice_window(runs["lattice-tail-0.125"])
    trajectory = _trajectory(runs)

    left, middle, right = panels(figure, 3, width=4.3)
    plots.space_time(trajectory.sel(t=slice(120)), ax=left)
    left.set_xlim(-0.5, 99.5)
    plots.sweep(run, theory=_seven_columns(runs), ax=middle)
    middle.set_xlabel(r"density $\rho$")
    plots.tail(fit.sel(r=slice(2, 100)), ax=right)

    _add_short_title(left, "Half of one ladder over time", trajectory, ["length", "density"])
    _add_short_title(middle, "Fraction in the undriven lane", run, ["length"])
    _add_short_title(right, r"The tail $h \sim r^{-\phi}$", fit, ["length", "density"])
    figure.suptitle(words.model(run.drop_vars("length")))
    return []


def _add_short_title(ax: Axes, subject: str, result: xr.Dataset, parameters: list[str]) -> None:
    """Give a panel a title that names only these parameters, since the figure's own title has the others."""
    settings = [words.settings(result, parameter)[0] for parameter in parameters]
    ax.set_title(words.joined(subject, *settings), fontsize="medium", pad=PAD_ABOVE_LEGEND)


def _trajectory(runs: Runs) -> xr.Dataset:
    return runs.trajectory("lattice-path", Lattice(length=200, density=0.17), time=300)


def _seven_columns(runs: Runs) -> xr.Dataset:
    """Return the cluster approximation with 7 columns, against the density."""
    return runs.solved("cluster-7", cluster, Lattice(density=THEORY_DENSITIES), columns=7, r_max=0)
