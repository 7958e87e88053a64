"""The controls, which lose the effects, and the pinned pair of section VI, which explains one.

A control is a variant of the model whose stationary measure is uniform, so that it has neither an excess of particles
in one lane nor a tail in h(r).
"""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.analysis.jackknife import Jackknife
from jaxladder.models import Continuum, Lattice
from jaxladder.paper.claims import ROUNDING, Claim, between, compared, exactly
from jaxladder.paper.layout import add_title, one_panel
from jaxladder.paper.small_rings import EXACT_RATES
from jaxladder.paper.store import Runs
from jaxladder.paper.values import Value
from jaxladder.theory.equilibrium import equilibrium
from jaxladder.theory.master.solution import exact
from jaxladder.theory.pinned import pinned_pair


def controls(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw h(r) with both lanes driven, and judge whether each control is in equilibrium."""
    run = runs["both-driven"]
    undriven = equilibrium(Continuum(length=200, density=0.05), r_max=50, bin_width=1)
    beyond_core = slice(1, None)
    ax = plots.sweep(run.sel(r=beyond_core), "h", theory=undriven.sel(r=beyond_core), ax=one_panel(figure))
    add_title(ax, "Total correlation with both lanes driven: no tail", run)
    return [
        _no_entropy_drop("drive", "none"),
        _no_entropy_drop("drive", "both"),
        _no_entropy_drop("exclusion", "on_site"),
        _no_excess_without_exclusion_between_lanes(),
        _no_tail(run, undriven),
    ]


def _no_entropy_drop(parameter: str, value: str) -> Claim:
    control = Lattice(length=10, particles=5, **EXACT_RATES).replace(**{parameter: value})
    entropy_drop = exact(control, r_max=0)["entropy_drop"].item()
    return _is_zero(f"Entropy below the uniform measure's with {parameter}={value}, L=10, N=5", entropy_drop)


def _no_excess_without_exclusion_between_lanes() -> Claim:
    control = Lattice(length=12, particles=4, exclusion="in_lane")
    excess = exact(control, r_max=0)["R"].item() - 0.5
    return _is_zero("R - 1/2 with no exclusion between lanes, L=12, N=4", excess)


def _is_zero(statement: str, exact_value: float) -> Claim:
    return exactly(statement, "0", f"{round(exact_value, 9):zg}", holds=abs(exact_value) < ROUNDING)


def _no_tail(run: xr.Dataset, undriven: xr.Dataset) -> Claim:
    """Judge the mean gap between h and its value in equilibrium, where a tail would be strongest."""
    # The bins' errors are correlated, so the error of their mean comes from the jackknife.
    jackknife = Jackknife(run)
    gaps_by_bin = jackknife.samples("h") - undriven["h"].values
    mean_gaps = gaps_by_bin[:, 3:10].mean(axis=1)  # The bins have a width of 1.
    gap = Value(mean_gaps[0], float(jackknife.error(mean_gaps)))  # Sample 0 is the one from all the data.
    statement = "Continuum with both lanes driven, density 0.05: mean of h less equilibrium's, r = 3 to 10"
    return between(statement, "no tail", gap, -0.005, 0.005).resting_on(run)


def mechanism(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw where one free particle stays behind a pinned pair, and judge the claims of section VI.

    They concern p1, the probability that this particle is in the undriven lane, and kappa, the factor by which its
    probability falls from each site to the next one behind.
    """
    rings = pinned_pair(Lattice(length=[8, 12, 20, 200], particles=3, **EXACT_RATES))
    long_ring = rings.sel(length=200)
    ax = plots.sweep(long_ring.sel(r=slice(10)), "profile", x="r", ax=one_panel(figure))
    ax.set(xlabel="sites behind the pair", ylabel="probability")
    add_title(ax, "Place of one free particle behind a pinned pair, exact", long_ring)
    return [
        *_claims_on_closed_forms(long_ring),
        _p1_is_greater_on_short_rings(rings.sel(length=[8, 12, 20])),
        _likeliest_site(long_ring),
        *_claims_on_rates(),
    ]


def _claims_on_closed_forms(long_ring: xr.Dataset) -> list[Claim]:
    """Judge the formulas for the infinite ring against the master equation of a long one."""
    closed_p1 = Value.of(long_ring, "p1_infinite")
    solved_p1 = Value.of(long_ring, "p1")
    closed_kappa = Value.of(long_ring, "kappa")
    profile = long_ring["profile"].sel(lane="u")
    solved_kappa = Value((profile.sel(r=5) / profile.sel(r=4)).item())
    return [
        compared("p1: the closed form against a direct solve", closed_p1, solved_p1),
        compared("kappa: the same", closed_kappa, solved_kappa),
    ]


def _p1_is_greater_on_short_rings(short_rings: xr.Dataset) -> Claim:
    above_limit = (short_rings["p1"] - short_rings["p1_infinite"]).values
    ours = ", ".join(f"{difference:.1g}" for difference in above_limit)
    return exactly("p1 less its limit, L=8, 12, 20", "positive", ours, holds=(above_limit > 0).all())


def _likeliest_site(ring: xr.Dataset) -> Claim:
    profile = ring["profile"].values
    lane_index, r_index = np.unravel_index(np.argmax(profile), profile.shape)
    ours = f"L - {ring['r'].values[r_index]}, lane {ring['lane'].values[lane_index]}"
    paper = "L - 2, lane d"
    return exactly("Likeliest site", paper, ours, holds=ours == paper)


def _claims_on_rates() -> list[Claim]:
    """Judge how p1 on the infinite ring depends on alpha / gamma and beta / gamma."""
    rate_ratios = [1e-3, 0.1, 1, 10, 1e3]
    p1 = pinned_pair(Lattice(density=0.1, alpha=rate_ratios, beta=rate_ratios, gamma=1))["p1"]
    least = p1.min().item()
    rises = bool((p1.diff("alpha") > 0).all())
    return [
        exactly("Least p1 for rate ratios up to 1000", "above 1/2", f"{least:.7f}", holds=least > 0.5),
        exactly("p1 against alpha", "rises", "rises" if rises else "does not always rise", holds=rises),
        _limit_of_strong_drive(p1, beta=1e3, paper=1 / 2, wording="1/2"),
        _limit_of_strong_drive(p1, beta=1e-3, paper=2 / 3, wording="2/3"),
    ]


def _limit_of_strong_drive(p1: xr.DataArray, beta: float, paper: float, wording: str) -> Claim:
    ours = Value(p1.sel(alpha=1e3, beta=beta).item())
    statement = f"p1 at beta / gamma = {beta:g}, alpha / gamma = 1000"
    return compared(statement, Value(paper, 0.01), ours, f"{wording} (within 0.02)").by_our_yardstick()
