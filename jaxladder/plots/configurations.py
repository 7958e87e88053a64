"""`configuration`: the particles of one ladder at one time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Ellipse, Patch, Polygon
from scipy import optimize

from jaxladder.models.further import PAPERS_CONTACT
from jaxladder.plots import words
from jaxladder.plots.ladders import (
    first_ladder,
    is_continuous,
    lane_colours,
    lane_texts,
    particles_of,
    species_colours,
)
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import has_open_ends
from jaxladder.results.labels import further_names, is_gas, species_of

_SHOWN_LENGTH = 40
_GREATEST_POWER = 1000
"""A superellipse of this power looks like a rectangle."""
_CORNERS = 64


def configuration(
    result: xr.Dataset, *, color: Any = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the particles of one ladder, as shapes that touch at the least allowed distance.

    In the continuum, a greater `contact` makes them squarer. A lattice gas has a disc on each occupied site, and a dot
    on each empty one. The picture shows the first 40 units of length, and `ax.set_xlim` any others.

    Args:
        result: A result of `trajectory`, or of `simulate` with `final=True`. Its first ladder is drawn, at its last
            time; choose another with `.sel`.
        color: A matplotlib colour, or a list with one for each lane, or for each species.
        label: Plain text to go above the picture.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    ladder = first_ladder(result, all_times=False)
    particles = particles_of(ladder)
    lanes = lane_texts(ladder)
    length = ladder["length"].item()
    panel = Panel(ax, color, label, size=(8, 1.4 + 0.2 * len(lanes)))
    ax = panel.ax

    letters = species_of(ladder)
    if letters:
        colours = species_colours(panel, ladder)
        face_colours = [colours[species] for species in particles.species]
        for letter, colour in zip(letters, colours, strict=True):
            panel.key(letter, color=colour, marker="o", linestyle="")
    else:
        colours = lane_colours(panel, ladder)
        face_colours = [colours[lane] for lane in particles.lane]
    width, height = _particle_size(ladder)
    shapes = _shapes(ladder, np.column_stack([particles.x, particles.lane]), width, height)
    ax.add_collection(PatchCollection(shapes, facecolors=face_colours, alpha=0.85))

    last_shown = min(length, _SHOWN_LENGTH)
    if _has_discs_on_sites(ladder):
        site_x, site_lane = np.indices((length, len(lanes)))
        ax.plot(site_x.ravel(), site_lane.ravel(), ".", color="0.7", markersize=2, zorder=0)
        last_shown -= 1  # The sites count from 0.
    else:
        ax.hlines(range(len(lanes)), 0, length, color="0.7", linewidth=0.6, zorder=0)

    # This aspect makes the ellipses look round.
    ax.set(xlim=(-width / 2, last_shown + width / 2), ylim=(-0.8, len(lanes) - 0.2), aspect=width / height)
    ax.set_yticks(range(len(lanes)), lanes.values())
    if panel.label:
        ax.set_title(panel.label, loc="left", fontsize="medium")
    boundary = "between open ends," if has_open_ends(ladder) else "on a ring of"
    (length_text,) = words.settings(ladder, "length")
    return panel.finish(f"$x$, {boundary} {length_text}", "lane")


def _shapes(ladder: xr.Dataset, centres: np.ndarray, width: float, height: float) -> list[Patch]:
    """Return an ellipse about each centre, or for rods with another contact a superellipse.

    Superellipses of the power p touch if (dx / width)^p + (dy / height)^p = 1. So p follows from the contact.
    """
    has_contact = "contact" in further_names(ladder) and "contact" in ladder.coords
    contact = ladder["contact"].item() if has_contact else PAPERS_CONTACT
    if contact <= PAPERS_CONTACT:
        return [Ellipse(centre, width, height) for centre in centres]

    def overlap(power: float) -> float:
        return 1 - (contact / width) ** power - height**-power

    is_rectangle = overlap(_GREATEST_POWER) <= 0
    power = _GREATEST_POWER if is_rectangle else optimize.brentq(overlap, 1, _GREATEST_POWER)
    angles = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    outline = np.sign(circle) * abs(circle) ** (2 / power) * [width / 2, height / 2]
    return [Polygon(centre + outline) for centre in centres]


def _has_discs_on_sites(ladder: xr.Dataset) -> bool:
    """Return whether each particle is drawn within its site, since the model's exclusion may have any shape."""
    return is_gas(ladder)


def _particle_size(ladder: xr.Dataset) -> tuple[float, float]:
    """Return the width and the height of a particle's ellipse, where the lanes are 1 apart.

    In the two-lane models the least distance within a lane is the width, and between the lanes it is half of that.
    Ellipses that are (dx, dy) apart touch if (dx / width)^2 + (dy / height)^2 = 1, so the height is 2 / sqrt(3).
    """
    if _has_discs_on_sites(ladder):
        return 1, 1
    width = 1 if is_continuous(ladder) else 2
    return width, 2 / np.sqrt(3)
