"""Figures 7 to 10, and the text's claims on the lattice's rates and vacancies."""

import math
from collections.abc import Iterator

import xarray as xr
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.models import Lattice
from jaxladder.paper.claims import (
    A_LITTLE,
    Claim,
    Value,
    about,
    between,
    exactly,
    extreme,
    of_order,
    peak,
    positive,
)
from jaxladder.paper.correlations import LATTICE_WINDOW
from jaxladder.paper.layout import panels, side_by_side, titled
from jaxladder.paper.runs import LONG_RING, Runs, fitted, sized
from jaxladder.paper.small_rings import ring
from jaxladder.plots import words
from jaxladder.theory.cluster.approximation import cluster
from jaxladder.theory.equilibrium import equilibrium

THEORY_DENSITIES = [k / 100 for k in range(1, 49)]


def summary(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """The lattice at a glance"""
    left, middle, right = panels(figure, 3, width=4.3)
    run, fit = runs["lattice-density"], fitted(runs["lattice-tail-0.125"], **LATTICE_WINDOW)
    plots.space_time(_path(runs).sel(t=slice(120)), ax=left).set_xlim(-0.5, 99.5)
    plots.sweep(run, theory=_clusters(runs), ax=middle).set_xlabel(r"density $\rho$")
    plots.tail(fit.sel(r=slice(2, 100)), ax=right)
    for ax, what, result, names in (
        (left, "Half of one ladder over time", _path(runs), ["length", "density"]),
        (middle, "Fraction in the undriven lane", run, ["length"]),
        (right, r"The tail $h \sim r^{-\phi}$", fit, ["length", "density"]),
    ):
        title = words.joined(what, *(words.settings(result, name)[0] for name in names))
        ax.set_title(title, fontsize="medium", pad=22)
    figure.suptitle(words.model(run.drop_vars("length")))
    yield from ()


def fig7(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """R on the lattice at L=200, with the 7-column approximation"""
    run, theory = runs["lattice-density"], _clusters(runs)
    ax = plots.sweep(run, "R", theory=theory, ax=panels(figure)[0])
    titled(ax, "Fraction of the particles in the undriven lane", run)
    yield about("Density of the greatest R, L=200", 0.17, peak(run, "R", "density")).resting_on(run)
    yield _near_theory(run, theory, "R", run["R"].max().item() - 0.5, "the greatest R - 1/2")
    dense = {n: cluster(Lattice(density=0.4), columns=n, r_max=0) for n in range(2, 7)}
    below = [n for n, each in (dense | {7: theory.sel(density=0.4)}).items() if each["R"] < 0.5 - 1e-9]
    yield exactly(
        "Columns that give R below 1/2 at density 0.4",
        "4 or more",
        ", ".join(map(str, below)),
        below == [4, 5, 6, 7],
    )
    long, short = sized(runs["lattice-tail-0.2"], LONG_RING), run.sel(density=0.2)
    ratio = (Value.of(long, "R") - 0.5) / (Value.of(short, "R") - 0.5)
    yield about(f"R - 1/2 at L={long['length'].item()} over L=200, density 0.2", 1, ratio).resting_on(
        long, short
    )
    ratio = (extreme(run, "R", run["R"]) - 0.5) / (ring(runs, 19)["R"].max().item() - 0.5)
    claim = between("Greatest R - 1/2 at L=200 over L=19", "a little below 1", ratio, 1 / A_LITTLE, 1)
    yield claim.resting_on(run)


def fig8(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Currents on the lattice, and their odd-even effect near close packing"""
    run, theory, (left, right) = runs["lattice-density"], _clusters(runs), panels(figure, 2)
    titled(
        plots.sweep(run, ["j_u", "j_d"], theory=theory, ax=left),
        "Currents in the undriven and the driven lane",
        run,
    )
    yield _near_theory(run, theory, "j_d", run["j_d"].max().item(), "the greatest j_d")
    ratio = extreme(run, "j_d", run["j_d"]) / (ring(runs, 19)["j_d"].max().item() / 3)
    statement = "Greatest j_d at L=200 over L=19, at equal rates"
    yield between(statement, "comparable", ratio, 1 / A_LITTLE, A_LITTLE).resting_on(run)

    even, odd = runs["holes-50"], runs["holes-51"]
    rings = side_by_side([even, odd], ["j_u", "j_d"])
    plots.sweep((rings * rings["length"]).assign_attrs(rings.attrs), ["j_u", "j_d"], x="holes", ax=right)
    right.set(xlabel="holes, $L - N$", ylabel="$L j_u$, $L j_d$")
    titled(right, "An even and an odd ring near close packing", rings)
    for holes in (2, 3, 4):
        points = even.sel(holes=holes), odd.sel(holes=holes)
        ratio = Value.of(points[0], "j_d") / Value.of(points[1], "j_d") / (51 / 50)
        factor = ratio if ratio.mean >= 1 else Value(1) / ratio
        statement = f"L j_d at L=50 and L=51, the greater over the lesser, with {holes} holes"
        yield between(statement, "far from 1", factor, 1.1, 10).resting_on(*points)


def fig9(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """One ladder over time, at density 0.17"""
    titled(plots.space_time(_path(runs), ax=panels(figure, width=7)[0]), "One ladder over time", _path(runs))
    yield from ()


def fig10(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Pair functions on the lattice at density 0.125, with those of equilibrium"""
    run = runs["lattice-pairs"].sel(density=0.125)
    undriven = equilibrium(Lattice(length=200, density=0.125), r_max=40)
    left, right = panels(figure, 2)
    plots.pair_function(run.sel(r=slice(2, None)), pairs=["uu", "dd"], theory=undriven, ax=left)
    plots.pair_function(run, pairs=["ud", "du"], theory=undriven, ax=right)
    titled(left, "Pair functions within a lane", run)
    titled(right, "Pair functions between the lanes (du: d behind, u ahead)", run)
    ratio = Value.of(run.sel(pair="du", r=1), "g") / undriven["g"].sel(pair="du", r=1).item()
    yield between("g_du at contact over its equilibrium value", "large", ratio, 1.2, 10).resting_on(run)
    ours, theirs = (
        Value.of(each.sel(pair="uu", r=5), "g") - Value.of(each.sel(pair="uu", r=40), "g")
        for each in (run, undriven)
    )
    shown = f"{ours}; equilibrium {theirs}"
    yield positive(
        "g_uu(5) - g_uu(40)", "decays more slowly than in equilibrium", shown, ours - abs(theirs)
    ).resting_on(run)


def rates(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """R against the rates on the lattice, at density 0.17 and alpha = 1"""
    run, (left, right) = runs["lattice-rates"], panels(figure, 2)
    titled(plots.sweep(run, "R", x="gamma", ax=left), "Fraction of the particles in the undriven lane", run)
    unlike_the_curves = LinearSegmentedColormap.from_list("grey to purple", ["0.2", "0.97", "#542788"])
    titled(plots.heat_map(run, "R", color=unlike_the_curves, ax=right), "The same as a map", run)
    best = run.isel(run["R"].argmax(...))  # type: ignore[arg-type]
    claim = about("Greatest R - 1/2, at beta >= 10 and gamma <= 0.1", 0.0065, Value.of(best, "R") - 0.5)
    yield claim.adding(f"at beta={best['beta'].item():g}, gamma={best['gamma'].item():g}").resting_on(best)
    slow = run.sel(beta=10).isel(gamma=0)
    statement = f"R - 1/2 at beta = 10, gamma = {slow['gamma'].item():g}"
    yield about(statement, 0.0065, Value.of(slow, "R") - 0.5).resting_on(slow)
    fast = run.sel(gamma=10)
    excess = abs(extreme(fast, "R", abs(fast["R"] - 0.5)) - 0.5)
    yield of_order("Size of R - 1/2 at gamma = 10, the largest for any beta", 1e-4, excess).resting_on(fast)


def vacancies(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Mobile particles and vacancies, and the vacancies' pair functions at density 0.49"""
    run, (left, right) = runs["vacancies"], panels(figure, 2)
    names = [f"mobile_{kind}_{lane}" for kind in ("vacancies", "particles") for lane in "ud"]
    plots.sweep(run, names, ax=left).set_ylabel("number per unit length")
    titled(left, "Particles that can move, and sites that a move can fill", run)
    plots.pair_function(runs["vacancies-long"], "g_vacancy", ax=right)
    titled(right, "Pair functions of those sites, the mobile vacancies", runs["vacancies-long"])
    thin, dense, densest = (run.sel(density=density) for density in (0.01, 0.47, 0.49))

    for kind in ("vacancies", "particles"):
        ratio = _both_lanes(dense, kind) / _both_lanes(densest, kind)
        power = Value(math.log(ratio.mean), ratio.error / ratio.mean) / math.log(3)
        yield about(f"Power of 1/2 - density in the mobile {kind}, 0.47 to 0.49", 1, power, "1").resting_on(
            dense, densest
        )
    for point, paper, shown in ((thin, 2 / 3, "tends to 2/3"), (densest, 1 / 4, "tends to 1/4")):
        ratio = Value.of(point, "mobile_vacancies_d") / Value.of(point, "mobile_vacancies_u")
        statement = f"Mobile vacancies, lane d over lane u, density {point['density'].item():g}"
        yield about(statement, paper, ratio, shown).resting_on(point)
    long = runs["vacancies-long"]
    contact, on_short = (Value.of(each.sel(pair="dd", r=1), "g_vacancy") for each in (long, densest))
    claim = about(f"g_dd of mobile vacancies at contact, density 0.49, L={long['length'].item()}", 8, contact)
    yield claim.adding(f"{on_short} at L={run['length'].item()}").resting_on(long)

    point = run.sel(density=0.45, r=1)
    for name, kind in (("g_hole", "empty sites"), ("g_vacancy", "mobile vacancies")):
        excess = Value.of(point.sel(pair="ud"), name) / Value.of(point.sel(pair="du"), name) - 1
        yield about(
            f"g_ud / g_du - 1 of holes at contact, density 0.45, taken as {kind}", 0.15, excess
        ).resting_on(point)


def _path(runs: Runs) -> xr.Dataset:
    return runs.path("lattice-path", Lattice(length=200, density=0.17), time=300)


def _clusters(runs: Runs) -> xr.Dataset:
    return runs.solved("cluster-7", cluster, Lattice(density=THEORY_DENSITIES), columns=7, r_max=0)


def _near_theory(run: xr.Dataset, theory: xr.Dataset, name: str, scale: float, of_what: str) -> Claim:
    gaps = run.assign({name: run[name] - theory[name].sel(density=run["density"], method="nearest").values})
    share = abs(extreme(gaps, name, abs(gaps[name]))) / scale
    statement = f"Largest gap in {name} to 7 columns, over {of_what}"
    return between(statement, "small", share, -0.1, 0.1).resting_on(run)


def _both_lanes(point: xr.Dataset, kind: str) -> Value:
    """The lanes' errors are correlated, so they add."""
    u, d = (Value.of(point, f"mobile_{kind}_{lane}") for lane in "ud")
    return Value(u.mean + d.mean, u.error + d.error)
