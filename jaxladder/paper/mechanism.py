"""The controls, which lose the effects, and the pinned pair of section VI, which explains one."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.analysis.jackknife import Jackknife
from jaxladder.models import Continuum, Lattice
from jaxladder.paper.claims import Claim, Value, between, compared, exactly
from jaxladder.paper.layout import panels, titled
from jaxladder.paper.runs import Runs
from jaxladder.paper.small_rings import RATES
from jaxladder.theory.equilibrium import equilibrium
from jaxladder.theory.master.solution import exact
from jaxladder.theory.pinned import pinned_pair

_ROUNDING = 1e-9


def controls(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """h(r) in the continuum at density 0.05 with both lanes driven: the plateau of equilibrium, and no tail"""
    for name, value in (("drive", "none"), ("drive", "both"), ("exclusion", "on_site")):
        drop = exact(Lattice(length=10, particles=5, **RATES | {name: value}), r_max=0)["entropy_drop"].item()
        statement = f"Entropy below the uniform measure's with {name}={value}, L=10, N=5"
        yield exactly(statement, "0", f"{round(drop, 9):zg}", abs(drop) < _ROUNDING)
    excess = exact(Lattice(length=12, particles=4, exclusion="in_lane"), r_max=0)["R"].item() - 0.5
    statement = "R - 1/2 with no exclusion between lanes, L=12, N=4"
    yield exactly(statement, "0", f"{round(excess, 9):zg}", abs(excess) < _ROUNDING)

    run = runs["both-driven"]
    undriven = equilibrium(Continuum(length=200, density=0.05), r_max=50, bin_width=1)
    (ax,), jackknife, beyond_core = panels(figure), Jackknife(run), {"r": slice(1, None)}
    plots.sweep(run.sel(beyond_core), "h", theory=undriven.sel(beyond_core), ax=ax)
    titled(ax, "Total correlation with both lanes driven: no tail", run)
    gaps = (jackknife.samples("h") - undriven["h"].values)[:, 3:10].mean(axis=1)
    gap = Value(gaps[0], float(jackknife.error(gaps)))
    statement = "Continuum with both lanes driven, density 0.05: mean of h less equilibrium's, r = 3 to 10"
    yield between(statement, "no tail", gap, -0.005, 0.005).resting_on(run)


def mechanism(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """One particle behind a pinned pair, at the rates 2, 1, 1"""
    rings = pinned_pair(Lattice(length=[8, 12, 20, 200], particles=3, **RATES))
    long, (ax,) = rings.sel(length=200), panels(figure)
    plots.sweep(long.sel(r=slice(10)), "profile", x="r", ax=ax).set(
        xlabel="sites behind the pair", ylabel="probability"
    )
    titled(ax, "Place of one free particle behind a pinned pair, exact", long)
    closed = Value(long["p1_infinite"].item())
    yield compared("p1: the closed form against a direct solve", closed, Value(long["p1"].item()))
    decay = long["profile"].sel(lane="u", r=5) / long["profile"].sel(lane="u", r=4)
    yield compared("kappa: the same", Value(long["kappa"].item()), Value(decay.item()))
    excess = (rings["p1"] - rings["p1_infinite"]).values[:3]
    shown = ", ".join(f"{each:.1g}" for each in excess)
    yield exactly("p1 less its limit, L=8, 12, 20", "positive", shown, (excess > 0).all())
    lane, r = np.unravel_index(np.argmax(long["profile"].values), long["profile"].shape)
    site = f"L - {long['r'].values[r]}, lane {long['lane'].values[lane]}"
    yield exactly("Likeliest site", "L - 2, lane d", site, site == "L - 2, lane d")

    values = [1e-3, 0.1, 1, 10, 1e3]
    grid = pinned_pair(Lattice(density=0.1, alpha=values, beta=values, gamma=1))["p1"]
    yield exactly(
        "Least p1 for rate ratios up to 1000", "above 1/2", f"{grid.min().item():.7f}", grid.min() > 0.5
    )
    rises = bool((grid.diff("alpha") > 0).all())
    yield exactly("p1 against alpha", "rises", "rises" if rises else "does not always rise", rises)
    for beta, paper, shown in ((1e3, 1 / 2, "1/2"), (1e-3, 2 / 3, "2/3")):
        ours = Value(grid.sel(alpha=1e3, beta=beta).item())
        statement = f"p1 at beta / gamma = {beta:g}, alpha / gamma = 1000"
        yield compared(statement, Value(paper, 0.01), ours, f"{shown} (within 0.02)").by_our_yardstick()
