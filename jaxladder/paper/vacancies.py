"""The text's claims on the lattice's mobile particles and vacancies.

A particle is mobile if it can move, and a mobile vacancy is an empty site that a move can fill.
"""

import math

import xarray as xr
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.paper.claims import Claim, about
from jaxladder.paper.layout import add_title, panels
from jaxladder.paper.store import Runs
from jaxladder.paper.values import Value


def vacancies(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw and judge the numbers of mobile particles and vacancies, and the vacancies' pair functions."""
    run = runs["vacancies"]
    long_ring = runs["vacancies-long"]

    left, right = panels(figure, 2)
    names = ["mobile_vacancies_u", "mobile_vacancies_d", "mobile_particles_u", "mobile_particles_d"]
    plots.sweep(run, names, ax=left)
    left.set_ylabel("number per unit length")
    add_title(left, "Particles that can move, and sites that a move can fill", run)
    plots.pair_function(long_ring, "g_vacancy", ax=right)
    add_title(right, "Pair functions of those sites, the mobile vacancies", long_ring)

    return [
        _power_near_close_packing(run, "vacancies"),
        _power_near_close_packing(run, "particles"),
        _ratio_of_lanes(run.sel(density=0.01), 2 / 3, "tends to 2/3"),
        _ratio_of_lanes(run.sel(density=0.49), 1 / 4, "tends to 1/4"),
        _contact_of_vacancies(long_ring, run.sel(density=0.49)),
        # The paper does not define a hole, so both meanings are tried.
        _asymmetry_of_holes(run, "g_hole", "empty sites"),
        _asymmetry_of_holes(run, "g_vacancy", "mobile vacancies"),
    ]


def _power_near_close_packing(run: xr.Dataset, kind: str) -> Claim:
    """Judge the power p with which the mobile "particles" or "vacancies" vanish, as (1/2 - density)^p.

    Density 0.47 is 3 times as far from 1/2 as 0.49 is, so p = ln(ratio of their numbers) / ln 3.
    """
    dense = run.sel(density=0.47)
    densest = run.sel(density=0.49)
    ratio = _mobile_in_both_lanes(dense, kind) / _mobile_in_both_lanes(densest, kind)
    log_ratio = Value(math.log(ratio.mean), ratio.error / ratio.mean)
    power = log_ratio / math.log(3)
    statement = f"Power of 1/2 - density in the mobile {kind}, 0.47 to 0.49"
    return about(statement, 1, power, "1").resting_on(dense, densest)


def _mobile_in_both_lanes(point: xr.Dataset, kind: str) -> Value:
    undriven = Value.of(point, f"mobile_{kind}_u")
    driven = Value.of(point, f"mobile_{kind}_d")
    # The two lanes' errors are correlated, so they do not add in quadrature.
    return Value(undriven.mean + driven.mean, undriven.error + driven.error)


def _ratio_of_lanes(point: xr.Dataset, paper: float, wording: str) -> Claim:
    ratio = Value.of(point, "mobile_vacancies_d") / Value.of(point, "mobile_vacancies_u")
    statement = f"Mobile vacancies, lane d over lane u, density {point['density'].item():g}"
    return about(statement, paper, ratio, wording).resting_on(point)


def _contact_of_vacancies(long_ring: xr.Dataset, short_ring: xr.Dataset) -> Claim:
    """Judge the mobile vacancies' g_dd at contact on the long ring, and note its value on the short one."""
    on_long_ring = Value.of(long_ring.sel(pair="dd", r=1), "g_vacancy")
    on_short_ring = Value.of(short_ring.sel(pair="dd", r=1), "g_vacancy")
    statement = f"g_dd of mobile vacancies at contact, density 0.49, L={long_ring['length'].item()}"
    claim = about(statement, 8, on_long_ring)
    claim = claim.with_note(f"{on_short_ring} at L={short_ring['length'].item()}")
    return claim.resting_on(long_ring)


def _asymmetry_of_holes(run: xr.Dataset, pair_function: str, meaning: str) -> Claim:
    """Judge by how much two diagonal neighbours among the holes prefer the order ud to du."""
    contact = run.sel(density=0.45, r=1)
    ratio = Value.of(contact.sel(pair="ud"), pair_function) / Value.of(contact.sel(pair="du"), pair_function)
    statement = f"g_ud / g_du - 1 of holes at contact, density 0.45, taken as {meaning}"
    return about(statement, 0.15, ratio - 1).resting_on(contact)
