"""Fits to the tail of h(r), and the claims and panels that are made from them.

At a fixed number of particles, h ends on a negative plateau, the *offset*. The *raw* h includes it, and a fit removes
it unless told otherwise. A fit's *window* is the range of r that it uses. Each window here follows the automatic rule
of `fit_tail`, or is the same for a whole table. None is tuned toward the paper's values.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.analysis.tails.fit import fit_tail
from jaxladder.paper.claims import Claim, against_fit, compared, is_poor
from jaxladder.paper.layout import add_title, concat_with_gaps, panels
from jaxladder.paper.values import Value
from jaxladder.plots.palette import BLACK
from jaxladder.plots.panel import Panel
from jaxladder.support.checks import LadderWarning


def fit_quietly(run: xr.Dataset, **options: Any) -> xr.Dataset:
    """Return `fit_tail(run, **options)` without its warnings, since the claims show what they would say."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LadderWarning)
        return fit_tail(run, **options)


def fit_in_lattice_window(run: xr.Dataset) -> xr.Dataset:
    """Return the fit of a power law in the window that all rows of Table I share."""
    return fit_quietly(run, r_min=8, r_max=40)


def claim_on_phi(statement: str, paper: Value, fit: xr.Dataset) -> Claim:
    """Judge a fit's exponent against the paper's, which is quoted with two decimals as in its tables."""
    wording = f"{paper.mean:.2f}({round(100 * paper.error)})"
    judge = partial(compared, statement, paper, wording=wording)
    return against_fit(judge, fit, "phi").with_note(describe_window(fit))


def describe_window(fit: xr.Dataset) -> str:
    """Return a note on a fit for the report, such as "r = 8 to 40, poor fit"."""
    r_min = fit["r_min"].item()
    r_max = fit["r_max"].item()
    if math.isnan(r_min):
        return "no fit"
    note = f"r = {r_min:.4g} to {r_max:.4g}"
    if is_poor(fit):
        note += ", poor fit"
    return note


def stack_densities(fits: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return the curves and exponents of fits to single points, as one sweep over the density."""
    names = ["h_corrected", "h_corrected_err", "h_fit", "phi", "phi_err"]
    parts = []
    for fit in fits:
        density = round(fit["density"].item(), 3)
        parts.append(fit[names].assign_coords(density=density))
    return concat_with_gaps(parts, "density")


def draw_table(
    figure: Figure,
    drawn_fits: Sequence[xr.Dataset],
    fits_by_label: Mapping[str, Sequence[xr.Dataset]],
    papers_exponents: Sequence[Value],
) -> None:
    """Draw one of the paper's tables: the tails on the left, and their exponents against the density on the right.

    Args:
        figure: An empty figure.
        drawn_fits: The fits whose curves are drawn, one for each density.
        fits_by_label: For each way of fitting, its label in the legend and its fit at each density.
        papers_exponents: The paper's phi at each density.
    """
    left, right = panels(figure, 2, width=7.5)
    tails = stack_densities(drawn_fits)
    plots.tail(tails, ax=left)
    add_title(left, r"Total correlation less its offset, with fits of $A r^{-\phi}$", tails)

    panel = Panel(right)
    densities = tails["density"].values
    paper_index = len(fits_by_label)

    def draw_series(index: int, label: str, exponents: Sequence[Value], **style: Any) -> None:
        # The series stand a hundredth of the axis apart, so that their error bars do not hide each other.
        shift = (index - paper_index / 2) * densities[-1] / 100
        means = np.array([phi.mean for phi in exponents])
        errors = np.array([phi.error for phi in exponents])
        panel.points(
            panel.curve(label), densities + shift, means, errors, linestyle="", markersize=5, **style
        )

    for index, (label, fits) in enumerate(fits_by_label.items()):
        draw_series(index, label, [Value.of(fit, "phi") for fit in fits])
    draw_series(paper_index, "the paper", papers_exponents, color=BLACK, markerfacecolor="none")
    panel.reference(2, r"$\phi = 2$")
    panel.finish(r"$\rho$", r"$\phi$")
    add_title(right, "The exponent, with the points of one density set side by side", tails)
