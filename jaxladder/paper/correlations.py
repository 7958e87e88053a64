"""Figures 11 and 16, both tables, and the text's claims on correlation lengths and on phi against gamma.

A window follows the automatic rule, or is the same for a whole table. None is tuned toward the paper's values.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.models import Lattice
from jaxladder.paper.claims import (
    Claim,
    Value,
    about,
    against_fit,
    between,
    compared,
    extreme,
    is_poor,
    positive,
    whole_shift,
    zero_crossing,
)
from jaxladder.paper.layout import panels, titled
from jaxladder.paper.runs import (
    CONTINUUM_TAIL_DENSITIES,
    GAMMAS,
    LATTICE_TAIL_DENSITIES,
    LONGEST_RING,
    Runs,
    fitted,
)
from jaxladder.plots.palette import BLACK
from jaxladder.plots.panel import Panel
from jaxladder.theory.equilibrium import equilibrium

_TABLE_I = [(1.93, 0.04), (1.98, 0.02), (2.10, 0.03), (1.96, 0.02), (1.99, 0.03), (1.95, 0.05), (2.16, 0.13)]
_TABLE_II_PHI = [
    (0.87, 0.01),
    (1.02, 0.01),
    (1.10, 0.03),
    (1.14, 0.02),
    (1.19, 0.03),
    (1.28, 0.03),
    (1.49, 0.04),
]
_TABLE_II_PSI_AND_ZERO = {
    0.03: (1.47, 0.03, 317.3),
    0.04: (1.37, 0.03, 212.7),
    0.05: (1.44, 0.03, 173.3),
    0.1: (1.43, 0.03, 68.7),
    0.15: (1.36, 0.04, 45.5),
}
_PHI_BY_GAMMA = [(1.21, 0.07), (1.15, 0.02), (1.51, 0.02)]
LATTICE_WINDOW: dict[str, Any] = {"r_min": 8, "r_max": 40}
_PAST_THE_PEAKS = 3
_POWER_LAW_END = 0.015
"""In ring lengths. On the paper's ring, that is two decades past the start."""


def fig11(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """h(r) on the lattice at density 0.125: raw, with open markers where negative, and less its offset"""
    run, (left, right) = runs["lattice-tail-0.125"], panels(figure, 2)
    fit = fitted(run, **LATTICE_WINDOW)
    titled(plots.tail(run, ax=left), "Total correlation, as measured", run)
    titled(plots.tail(fit, ax=right), r"Less its offset, with a fit of $A r^{-\phi}$", run)
    yield _exponent("Lattice, density 0.125: phi in the text", Value(2.11, 0.03), fit).resting_on(run)


def table1(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Table I: the lattice's tails less their offsets, and their exponents"""
    tails = [runs[f"lattice-tail-{density}"] for density in LATTICE_TAIL_DENSITIES]
    fits, automatic = ([fitted(run, **window) for run in tails] for window in (LATTICE_WINDOW, {}))
    _draw_table(figure, fits, _TABLE_I, {"$r$ = 8 to 40": fits, "automatic window": automatic})
    for density, paper, run, fit, other in zip(
        LATTICE_TAIL_DENSITIES, _TABLE_I, tails, fits, automatic, strict=True
    ):
        fixed, by_rule = (
            _exponent(f"Table I, density {density}: phi", Value(*paper), each) for each in (fit, other)
        )
        yield fixed.beside(by_rule).resting_on(run)


def fig16(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Raw h(r) in the continuum with the paper's fits, and its negative part at density 0.05"""
    left, right = panels(figure, 2)
    fits = [_as_in_paper(runs[f"continuum-tail-{density}"]) for density in CONTINUUM_TAIL_DENSITIES[:-1]]
    before_zero = [fit.isel(r=(fit["h_corrected"] > 0).values.cumprod() > 0) for fit in fits]
    curves = _along_density(before_zero)
    titled(
        plots.tail(curves, ax=left), "Total correlation up to its zero, with the paper's forms fitted", curves
    )
    run, panel = runs["continuum-tail-0.05"], Panel(right)
    far = run[["h", "h_err"]].sel(r=slice(run["length"].item() / 75, None)).assign_coords(density=0.05)
    panel.band(panel.curves(far.expand_dims("density"), ["density"], ["h"])[0], "r")
    right.plot(far["r"], -0.25 / far["r"], "--", color=BLACK, label="the paper's $-0.25 / r$")
    titled(panel.finish("$r$", "$h(r)$"), "Its negative part", run)

    end = run.isel(r=-1)
    paper = -0.25 / end["r"].item()
    statement = (
        f"Continuum, density 0.05: h returns to 0 as -0.25 / r; its value at r = {end['r'].item():.0f}"
    )
    yield about(statement, paper, Value.of(end, "h"), f"about {paper:.1g}").resting_on(run)
    for density, fit in zip(CONTINUUM_TAIL_DENSITIES[:2], fits, strict=False):
        ratios = fit.assign(
            ratio=fit["h_corrected"] / fit["h_fit"], ratio_err=fit["h_corrected_err"] / fit["h_fit"]
        )
        worst = extreme(ratios, "ratio", abs(ratios["ratio"] - 1) - 3 * ratios["ratio_err"])
        statement = f"Density {density}: raw h over its power law for two decades, at worst"
        inside = np.flatnonzero(fit["h_fit"].notnull())
        claim = between(
            statement, "near 1", worst, 0.8, 1.2, *(Value.of(ratios.isel(r=i), "ratio") for i in inside)
        )
        yield claim.fitted_by(fit).resting_on(runs[f"continuum-tail-{density}"])
    lattice, rods = runs["lattice-tail-0.125"], runs["continuum-tail-0.01"]
    on_lattice = fitted(lattice, **LATTICE_WINDOW)
    ratio = Value.of(fits[0], "amplitude") / Value.of(on_lattice, "amplitude")
    statement = "Amplitude of the power law, continuum at density 0.01 over lattice at 0.125"
    claim = between(statement, "nearly two orders of magnitude", ratio, 30, 100)
    yield claim.fitted_by(fits[0], on_lattice).resting_on(lattice, rods)


def table2(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Table II: the continuum's tails less their offsets, and their exponents"""
    densities = CONTINUUM_TAIL_DENSITIES
    tails = [runs[f"continuum-tail-{density}"] for density in densities]
    raw = [_as_in_paper(run) for run in tails]
    near, far = ([fitted(run, **window) for run in tails] for window in ({"r_min": 3, "r_max": 30}, {}))
    ours = {
        "raw, the paper's forms": raw,
        "offset removed, $r$ = 3 to 30": near,
        "offset removed, automatic window": far,
    }
    _draw_table(figure, far, _TABLE_II_PHI, ours)
    for density, paper, run, fit, corrected in zip(densities, _TABLE_II_PHI, tails, raw, far, strict=True):
        row = f"Table II, density {density}"
        claim = _exponent(f"{row}: phi", Value(*paper), fit).adding(
            f"less the offset {Value.of(corrected, 'phi')}, {_window(corrected)}"
        )
        yield claim.resting_on(run)
        if density in _TABLE_II_PSI_AND_ZERO:
            psi, psi_error, zero = _TABLE_II_PSI_AND_ZERO[density]
            yield (
                compared(f"{row}: psi", Value(psi, psi_error), Value.of(fit, "psi"))
                .fitted_by(fit)
                .resting_on(run)
            )
            r_star, phi = Value.of(fit, "r_star"), Value.of(corrected, "phi")
            claim = zero_crossing(f"{row}: r*", zero, r_star, phi, run["length"].item(), LONGEST_RING)
            yield claim.fitted_by(fit).resting_on(run)
    rise = Value.of(raw[-1], "phi") - Value.of(raw[0], "phi")
    margin = Value(rise.mean, math.hypot(rise.error, whole_shift(raw[0], "phi"), whole_shift(raw[-1], "phi")))
    claim = positive("Rise of the raw phi from density 0.01 to 0.15", "positive", rise, margin)
    yield claim.fitted_by(raw[0], raw[-1]).resting_on(tails[0], tails[-1])


def gamma(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Raw h(r) in the continuum at density 0.05 and L=1000, for three values of gamma"""
    run = runs["gamma"]
    fits = fitted(run, form="paper", raw=True, r_min=_PAST_THE_PEAKS)
    ax = plots.tail(fits.sel(r=slice(1, None)), ax=panels(figure, width=7.5)[0])
    titled(ax, r"Total correlation as measured, with fits of $A r^{-\phi} (1 - r/r^*)^\psi$", run)
    for value, paper in zip(GAMMAS, _PHI_BY_GAMMA, strict=True):
        claim = _exponent(
            f"Continuum, density 0.05, gamma = {value}: phi", Value(*paper), fits.sel(gamma=value)
        )
        yield claim.resting_on(run.sel(gamma=value))


def lengths(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Exponential envelopes: the lattice at density 0.4, and the continuum at 0.25"""
    lattice, rods = runs["lattice-pairs"].sel(density=0.4), runs["continuum-dense"]
    cases: tuple[tuple[str, float, xr.Dataset, dict[str, float]], ...] = (
        ("Lattice, density 0.4: correlation length", 3.4, lattice, {}),
        ("Continuum, density 0.25: length of the first decay", 3.2, rods, {"r_min": 1, "r_max": 8}),
    )
    for ax, (statement, paper, run, window) in zip(panels(figure, 2), cases, strict=True):
        fits = [fitted(run, form="exponential", **each) for each in (window, {})]
        titled(
            plots.tail(fits[1], ax=ax),
            r"Total correlation, with a fit of $A e^{-r/\xi}$ to its envelope",
            run,
        )
        fixed, by_rule = (
            against_fit(partial(about, statement, paper), fit, "xi").adding(_window(fit)) for fit in fits
        )
        yield (fixed.beside(by_rule) if window else by_rule).resting_on(run)
    undriven = equilibrium(Lattice(length=200, density=0.4), r_max=40)["g"]
    undriven = undriven.where(undriven > 0)
    gaps = lattice.assign(gap=lattice["g"] / undriven - 1, gap_err=lattice["g_err"] / undriven)
    for pairs, where in ((["uu", "dd"], "within a lane"), (["ud", "du"], "between lanes")):
        some = gaps.sel(pair=pairs)
        worst = abs(extreme(some, "gap", abs(some["gap"])))
        statement = f"Lattice, density 0.4: largest relative gap to equilibrium's g, {where}"
        yield between(statement, "a few percent", worst, 0.01, 0.1).resting_on(lattice)


def _as_in_paper(run: xr.Dataset) -> xr.Dataset:
    if run["density"].item() < 0.025:
        return fitted(run, raw=True, r_min=_PAST_THE_PEAKS, r_max=_POWER_LAW_END * run["length"].item())
    return fitted(run, form="paper", raw=True, r_min=_PAST_THE_PEAKS)


def _exponent(statement: str, paper: Value, fit: xr.Dataset) -> Claim:
    shown = f"{paper.mean:.2f}({round(100 * paper.error)})"
    return against_fit(partial(compared, statement, paper, shown=shown), fit, "phi").adding(_window(fit))


def _window(fit: xr.Dataset) -> str:
    if math.isnan(fit["r_min"].item()):
        return "no fit"
    return f"r = {fit['r_min'].item():.4g} to {fit['r_max'].item():.4g}" + ", poor fit" * is_poor(fit)


def _along_density(fits: list[xr.Dataset]) -> xr.Dataset:
    names = ["h_corrected", "h_corrected_err", "h_fit", "phi", "phi_err"]
    parts = [fit[names].assign_coords(density=round(fit["density"].item(), 3)) for fit in fits]
    return xr.concat(parts, "density", data_vars="all", coords="different", compat="equals", join="outer")


def _draw_table(
    figure: Figure,
    shown: list[xr.Dataset],
    paper: list[tuple[float, float]],
    ours: dict[str, list[xr.Dataset]],
) -> None:
    (left, right), tails = panels(figure, 2, width=7.5), _along_density(shown)
    titled(
        plots.tail(tails, ax=left), r"Total correlation less its offset, with fits of $A r^{-\phi}$", tails
    )
    panel, densities = Panel(right), tails["density"].values
    series = {
        text: [(fit["phi"].item(), fit["phi_err"].item()) for fit in fits] for text, fits in ours.items()
    }
    for place, (text, values) in enumerate((series | {"the paper": paper}).items()):
        beside = densities + (place - len(ours) / 2) * densities[-1] / 100
        look = {"color": BLACK, "markerfacecolor": "none"} if values is paper else {}
        panel.points(panel.curve(text), beside, *np.transpose(values), linestyle="", markersize=5, **look)
    panel.reference(2, r"$\phi = 2$")
    titled(
        panel.finish(r"$\rho$", r"$\phi$"),
        "The exponent, with the points of one density set side by side",
        tails,
    )
