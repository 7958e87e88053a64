"""Figure 16, Table II, and the text's claims on phi against gamma: the continuum's tail of h(r).

The paper fits the raw h, at its two lowest densities by A r^-phi, and otherwise by A r^-phi (1 - r / r*)^psi, where r*
is the zero of h. `tail_fits.py` explains the other terms.
"""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.paper.claims import Claim, about, between, compared, positive, whole_shift, zero_crossing
from jaxladder.paper.layout import add_title, one_panel, panels
from jaxladder.paper.runs import CONTINUUM_TAIL_DENSITIES, GAMMAS, LONGEST_RING
from jaxladder.paper.store import Runs
from jaxladder.paper.tail_fits import (
    claim_on_phi,
    describe_window,
    draw_table,
    fit_in_lattice_window,
    fit_quietly,
    stack_densities,
)
from jaxladder.paper.values import Value, where_greatest
from jaxladder.plots.palette import BLACK
from jaxladder.plots.panel import Panel

# The columns of the paper's Table II, by density.
_PAPERS_PHI = {
    0.01: Value(0.87, 0.01),
    0.02: Value(1.02, 0.01),
    0.03: Value(1.10, 0.03),
    0.04: Value(1.14, 0.02),
    0.05: Value(1.19, 0.03),
    0.1: Value(1.28, 0.03),
    0.15: Value(1.49, 0.04),
}
_PAPERS_PSI = {
    0.03: Value(1.47, 0.03),
    0.04: Value(1.37, 0.03),
    0.05: Value(1.44, 0.03),
    0.1: Value(1.43, 0.03),
    0.15: Value(1.36, 0.04),
}
_PAPERS_R_STAR = {0.03: 317.3, 0.04: 212.7, 0.05: 173.3, 0.1: 68.7, 0.15: 45.5}

_PAPERS_PHI_BY_GAMMA = {0.02: Value(1.21, 0.07), 0.1: Value(1.15, 0.02), 0.5: Value(1.51, 0.02)}

_WINDOW_START = 3
"""The least r in a fit by the paper's forms. It lies past the peaks near contact."""
_POWER_LAW_END = 0.015
"""The greatest r in a fit of a plain power law, in ring lengths. On the paper's ring, the window spans two decades."""


def _fit_as_in_paper(run: xr.Dataset) -> xr.Dataset:
    """Return the fit to the raw h, by the form that the paper uses at this run's density."""
    if run["density"].item() < 0.025:
        r_max = _POWER_LAW_END * run["length"].item()
        return fit_quietly(run, raw=True, r_min=_WINDOW_START, r_max=r_max)
    return fit_quietly(run, form="paper", raw=True, r_min=_WINDOW_START)


def fig16(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the raw h up to its zero and beyond it, and judge the claims on its shape and amplitude."""
    densities = CONTINUUM_TAIL_DENSITIES[:-1]
    tails = {density: runs[f"continuum-tail-{density}"] for density in densities}
    fits = {density: _fit_as_in_paper(run) for density, run in tails.items()}

    left, right = panels(figure, 2)
    curves = stack_densities([_before_first_zero(fit) for fit in fits.values()])
    plots.tail(curves, ax=left)
    add_title(left, "Total correlation up to its zero, with the paper's forms fitted", curves)
    _draw_negative_part(right, tails[0.05])

    return [
        _return_to_zero(tails[0.05]),
        _power_law_for_two_decades(0.01, tails[0.01], fits[0.01]),
        _power_law_for_two_decades(0.02, tails[0.02], fits[0.02]),
        _amplitude_over_lattice(tails[0.01], fits[0.01], runs["lattice-tail-0.125"]),
    ]


def _before_first_zero(fit: xr.Dataset) -> xr.Dataset:
    """Return a fit's curves for as long as h stays positive. In a raw fit, `h_corrected` is the raw h."""
    is_positive = (fit["h_corrected"] > 0).values
    positive_so_far = np.logical_and.accumulate(is_positive)
    return fit.isel(r=positive_so_far)


def _draw_negative_part(ax: Axes, run: xr.Dataset) -> None:
    """Draw the far part of the raw h at density 0.05, with the curve by which the paper has it return to 0."""
    start = run["length"].item() / 75
    far_part = run[["h", "h_err"]].sel(r=slice(start, None))
    # As a sweep over one density, the curve gets that density as its label.
    sweep = far_part.assign_coords(density=0.05).expand_dims("density")
    panel = Panel(ax)
    (curve,) = panel.curves(sweep, ["density"], ["h"])
    panel.band(curve, "r")
    ax.plot(far_part["r"], -0.25 / far_part["r"], "--", color=BLACK, label="the paper's $-0.25 / r$")
    panel.finish("$r$", "$h(r)$")
    add_title(ax, "Its negative part", run)


def _return_to_zero(run: xr.Dataset) -> Claim:
    last_bin = run.isel(r=-1)
    r = last_bin["r"].item()
    paper = -0.25 / r
    statement = f"Continuum, density 0.05: h returns to 0 as -0.25 / r; its value at r = {r:.0f}"
    return about(statement, paper, Value.of(last_bin, "h"), f"about {paper:.1g}").resting_on(run)


def _power_law_for_two_decades(density: float, run: xr.Dataset, fit: xr.Dataset) -> Claim:
    """Judge whether the raw h stays within 20% of its fit, in every bin of the window."""
    ratios = fit.assign(
        ratio=fit["h_corrected"] / fit["h_fit"], ratio_err=fit["h_corrected_err"] / fit["h_fit"]
    )
    bins_in_window = np.flatnonzero(fit["h_fit"].notnull())
    all_ratios = [Value.of(ratios.isel(r=index), "ratio") for index in bins_in_window]

    # The report shows the ratio that lies furthest from 1 beyond its noise.
    significant_gap = abs(ratios["ratio"] - 1) - 3 * ratios["ratio_err"]
    worst_ratio = Value.of(where_greatest(ratios, significant_gap), "ratio")

    statement = f"Density {density}: raw h over its power law for two decades, at worst"
    claim = between(statement, "near 1", worst_ratio, 0.8, 1.2, *all_ratios)
    return claim.fitted_by(fit).resting_on(run)


def _amplitude_over_lattice(run: xr.Dataset, fit: xr.Dataset, lattice_run: xr.Dataset) -> Claim:
    lattice_fit = fit_in_lattice_window(lattice_run)
    ratio = Value.of(fit, "amplitude") / Value.of(lattice_fit, "amplitude")
    statement = "Amplitude of the power law, continuum at density 0.01 over lattice at 0.125"
    claim = between(statement, "nearly two orders of magnitude", ratio, 30, 100)
    return claim.fitted_by(fit, lattice_fit).resting_on(lattice_run, run)


def table2(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the tails of Table II, and judge each entry by a fit to the raw h, as in the paper."""
    tails = [runs[f"continuum-tail-{density}"] for density in CONTINUUM_TAIL_DENSITIES]
    raw_fits = [_fit_as_in_paper(run) for run in tails]
    near_fits = [fit_quietly(run, r_min=3, r_max=30) for run in tails]
    automatic_fits = [fit_quietly(run) for run in tails]

    fits_by_label = {
        "raw, the paper's forms": raw_fits,
        "offset removed, $r$ = 3 to 30": near_fits,
        "offset removed, automatic window": automatic_fits,
    }
    papers_exponents = [_PAPERS_PHI[density] for density in CONTINUUM_TAIL_DENSITIES]
    draw_table(figure, automatic_fits, fits_by_label, papers_exponents)

    claims = []
    for row, density in enumerate(CONTINUUM_TAIL_DENSITIES):
        claims += _claims_on_row(density, tails[row], raw_fits[row], automatic_fits[row])
    rise = _rise_of_phi(raw_fits[0], raw_fits[-1])
    claims.append(rise.resting_on(tails[0], tails[-1]))
    return claims


def _claims_on_row(
    density: float, run: xr.Dataset, raw_fit: xr.Dataset, corrected_fit: xr.Dataset
) -> list[Claim]:
    """Judge phi at one density, and psi and r* if the paper has them. `corrected_fit` is to h less its offset."""
    row = f"Table II, density {density}"
    corrected_phi = Value.of(corrected_fit, "phi")
    on_phi = claim_on_phi(f"{row}: phi", _PAPERS_PHI[density], raw_fit)
    on_phi = on_phi.with_note(f"less the offset {corrected_phi}, {describe_window(corrected_fit)}")
    claims = [on_phi]

    if density in _PAPERS_PSI:
        on_psi = compared(f"{row}: psi", _PAPERS_PSI[density], Value.of(raw_fit, "psi"))
        on_r_star = zero_crossing(
            f"{row}: r*",
            paper=_PAPERS_R_STAR[density],
            ours=Value.of(raw_fit, "r_star"),
            phi=corrected_phi,
            length=run["length"].item(),
            longest=LONGEST_RING,
        )
        claims += [on_psi.fitted_by(raw_fit), on_r_star.fitted_by(raw_fit)]
    return [claim.resting_on(run) for claim in claims]


def _rise_of_phi(dilute_fit: xr.Dataset, dense_fit: xr.Dataset) -> Claim:
    """Judge whether phi rises with the density, by more than its errors and its shifts with both windows."""
    rise = Value.of(dense_fit, "phi") - Value.of(dilute_fit, "phi")
    uncertainty = math.hypot(rise.error, whole_shift(dilute_fit, "phi"), whole_shift(dense_fit, "phi"))
    margin = Value(rise.mean, uncertainty)
    claim = positive("Rise of the raw phi from density 0.01 to 0.15", "positive", rise, margin)
    return claim.fitted_by(dilute_fit, dense_fit)


def gamma(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the raw h for three hop rates of the undriven lane, and judge its exponent at each."""
    run = runs["gamma"]
    fits = fit_quietly(run, form="paper", raw=True, r_min=_WINDOW_START)
    ax = plots.tail(fits.sel(r=slice(1, None)), ax=one_panel(figure, width=7.5))
    add_title(ax, r"Total correlation as measured, with fits of $A r^{-\phi} (1 - r/r^*)^\psi$", run)

    claims = []
    for rate in GAMMAS:
        statement = f"Continuum, density 0.05, gamma = {rate}: phi"
        claim = claim_on_phi(statement, _PAPERS_PHI_BY_GAMMA[rate], fits.sel(gamma=rate))
        claims.append(claim.resting_on(run.sel(gamma=rate)))
    return claims
