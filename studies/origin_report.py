"""The tables and the figure of origin.py."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import three_point
import xarray as xr
from folder import shown, table
from matplotlib.figure import Figure

import jaxladder as jl
from jaxladder.plots.panel import Panel
from jaxladder.results.notation import with_error

_DRIVES = {"half": "with the drive", "none": "without"}


class Finding(NamedTuple):
    """What is known of one density and set of rates."""

    name: str
    density: float
    runs: list[xr.Dataset]
    estimates: xr.Dataset
    curvature: float
    compressibility: float
    misfit: str
    """Of the fit to Im T."""


def three_point_table(waves: dict[str, xr.Dataset], q_max: float) -> str:
    """Return the fit to Im T for each drive, and Re T for the longest waves."""
    rows = []
    for drive, run in waves.items():
        fit = three_point.fit_imaginary_part(run, q_max)
        longest = shown(run.isel(q1=0, q2=0), "T_real")
        rows.append([drive, *map(with_error, fit.coefficients, fit.errors), fit.misfit, longest])
    return table(["drive", "c", "d", "chi2", "Re T at the least q"], rows)


def amplitude_table(findings: Sequence[Finding]) -> str:
    """Return the tail's amplitude beside all that might explain it."""
    columns = {"near": "A, near", "far": "A, far", "over_square": "A / j''^2", "predicted": "A, predicted"}
    columns |= {"D": "D", "c": "c", "c_narrow": "c, narrow window"}
    rows = []
    for each in findings:
        theory = [f"{each.curvature:.3f}", f"{each.compressibility:.4f}"]
        cells = [shown(each.estimates, name) for name in columns]
        passes = all(run.stationary and run.errors_reliable for run in each.runs)
        rows.append([each.name, *theory, *cells, each.misfit, "yes" if passes else "no"])
    return table(["density, rates", "j''", "chi", *columns.values(), "chi2 of c", "passes"], rows)


def exponent_table(tails: dict[str, xr.Dataset], fixed_window: dict[str, float]) -> str:
    """Return the exponent of each tail, in the automatic window and in a fixed one."""
    rows = []
    for name, run in tails.items():
        for window in ({}, fixed_window):
            fit = jl.fit_tail(run, **window)
            ends = f"{fit.r_min.item():g} to {fit.r_max.item():g}"
            exponent = [shown(fit, "phi"), shown(fit, "phi_sensitivity")]
            rows.append([name, run.length.item(), ends, *exponent, f"{fit.p_value.item():.2g}"])
    return table(["density, rates", "L", "window", "phi", "sensitivity", "p"], rows)


def picture(waves: dict[str, xr.Dataset], by_density: Sequence[Finding], q_max: float) -> Figure:
    """Return the figure: both parts of T(q, q), and the amplitude against the density."""
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    real, imaginary, amplitude = map(Panel, figure.subplots(1, 3))
    _draw_diagonal(real, waves, "T_real")
    real.finish("$q$", r"Re $T(q, q)$")

    _draw_diagonal(imaginary, waves, "T_imag")
    c, d = three_point.fit_imaginary_part(waves["half"], q_max).coefficients
    q = np.linspace(0, q_max / 2)
    imaginary.points(imaginary.curve("fit"), q, 2 * c * q / 3 + 2 * d * q**3, marker="")
    imaginary.reference(0, "equilibrium")
    imaginary.finish("$q$", r"Im $T(q, q)$")

    _draw_amplitudes(amplitude, by_density)
    amplitude.finish(r"density $\rho$", "$A$")
    return figure


def _draw_diagonal(panel: Panel, waves: dict[str, xr.Dataset], name: str) -> None:
    for drive, run in waves.items():
        values, errors = np.diag(run[name]), np.diag(run[f"{name}_err"])
        panel.points(panel.curve(_DRIVES[drive]), run.q1, values, errors, linestyle="")
    panel.ax.set_xlim(left=0)


def _draw_amplitudes(panel: Panel, findings: Sequence[Finding]) -> None:
    densities = [each.density for each in findings]
    for name, text in (("near", "measured"), ("predicted", "from Im $T$")):
        values = [each.estimates[name].item() for each in findings]
        errors = [each.estimates[f"{name}_err"].item() for each in findings]
        panel.points(panel.curve(text), densities, values, errors)
    squares = np.array([each.curvature**2 for each in findings])
    measured = np.array([each.estimates.near.item() for each in findings])
    scale = measured @ squares / (squares @ squares)
    panel.points(
        panel.curve("best multiple of $(j'')^2$"), densities, scale * squares, marker="", linestyle="--"
    )
    panel.reference(0, "no tail")
