"""Figures 2 to 5, from the master equation of small lattices."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.models import Lattice
from jaxladder.models.lattice import ladder_table
from jaxladder.paper.claims import A_LITTLE, ROUNDING, Claim, about, between, compared, exactly, of_order
from jaxladder.paper.layout import add_title, one_panel, stack_lengths
from jaxladder.paper.store import Runs
from jaxladder.paper.values import Value, place_of_peak
from jaxladder.theory.master.solution import exact
from jaxladder.theory.master.state_space import StateSpace

EXACT_RATES = {"alpha": 2, "beta": 1, "gamma": 1}
"""The rates of the paper's exact results. They are three times the default ones."""
_LENGTHS = (16, 17, 18, 19)


def exact_ring(runs: Runs, length: int) -> xr.Dataset:
    """Return the exact solution of a ring, at every number of particles that can move."""
    is_even = length % 2 == 0
    most_particles = length - 2 if is_even else length - 1
    model = Lattice(length=length, particles=range(1, most_particles + 1), **EXACT_RATES)
    return runs.solved(f"exact-{length}", exact, model, r_max=0)


def fig2(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw R against the density, and judge the claims on its shape and on configurations that cannot move."""
    _draw_rings(runs, figure, _LENGTHS, ["R"], "Fraction of the particles in the undriven lane")
    rings = {length: exact_ring(runs, length) for length in _LENGTHS}
    return [
        about("Density at which R falls through 1/2, L=19", 0.3, _density_at_half(rings[19])),
        about("Density of the greatest R, L=19", 0.2, place_of_peak(rings[19], "R", "density")),
        _least_particles_for_excess(list(rings.values())),
        _least_particles_for_absorption(rings[18]),
        _no_moves_with_one_hole(),
        _one_closed_set(list(rings.values())),
    ]


def _density_at_half(ring: xr.Dataset) -> Value:
    """Return the density at which R first falls below 1/2, by a straight line between the points on both sides."""
    excess = ring["R"].values - 0.5
    first_below = int(np.argmax(excess < -ROUNDING))
    both_sides = [first_below, first_below - 1]  # In the order of rising excess, as `interp` needs.
    return Value(np.interp(0, excess[both_sides], ring["density"].values[both_sides]))


def _least_particles_for_excess(rings: list[xr.Dataset]) -> Claim:
    least_counts = set()
    for ring in rings:
        has_excess = ring["R"] > 0.5 + ROUNDING
        least_counts.add(int(ring["particles"][has_excess].min()))
    ours = ", ".join(map(str, least_counts))
    return exactly("Least N with R above 1/2", "3", ours, holds=least_counts == {3})


def _least_particles_for_absorption(ring_of_18: xr.Dataset) -> Claim:
    can_absorb = ring_of_18["absorbing_classes"] > 0
    least = int(ring_of_18["particles"][can_absorb].min())
    return exactly("Least N with absorbing configurations, L=18", "2L/3", least, holds=least == 12)


def _no_moves_with_one_hole() -> Claim:
    moves = 0
    for length in (16, 18):
        states = StateSpace(ladder_table("half", "full", length), numbers=(length - 1,))
        moves += int(states.move_counts.sum())
    return exactly("Moves at N = L - 1, L=16 and 18", "none", moves, holds=moves == 0)


def _one_closed_set(rings: list[xr.Dataset]) -> Claim:
    most_sets = max(int(ring["closed_components"].max()) for ring in rings)
    return exactly("Closed sets of moving configurations, L=16 to 19", "1", most_sets, holds=most_sets == 1)


def fig3(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the currents against the density, and judge the claims on their peaks and on close packing."""
    _draw_rings(runs, figure, _LENGTHS, ["j_u", "j_d"], "Currents in the undriven and the driven lane")
    ring = exact_ring(runs, 19)
    driven_peak = place_of_peak(ring, "j_d", "density")
    undriven_peak = place_of_peak(ring, "j_u", "density")
    dense = ring.sel(particles=16)
    dense_ratio = Value((dense["j_u"] / dense["j_d"]).item())
    return [
        about("Density of the greatest j_d, L=19", 0.165, driven_peak, "about 0.16, or 0.17"),
        about("Density of the greatest j_u, L=19", 0.28, undriven_peak),
        about("j_u / j_d at density 0.42", 1, dense_ratio),
        *_claims_on_holes(ring),
    ]


def _claims_on_holes(ring_of_19: xr.Dataset) -> list[Claim]:
    """Judge the total current L (j_d + j_u) with one hole and with two. For one, it is that hole's velocity."""
    current = ring_of_19["j_d"] + ring_of_19["j_u"]
    with_one_hole = 19 * current.sel(particles=18).item()
    with_two_holes = 19 * current.sel(particles=17).item()

    alpha = EXACT_RATES["alpha"]
    gamma = EXACT_RATES["gamma"]
    velocity = 2 * alpha * gamma / (alpha + 2 * gamma)
    formula = f"2 alpha gamma / (alpha + 2 gamma) = {velocity:g}"
    ratio = Value(with_two_holes / with_one_hole)
    return [
        compared("Velocity of one hole, odd L", Value(velocity), Value(with_one_hole), formula),
        between(
            "Total current of two holes over that of one, L=19", "a little below 1", ratio, 1 / A_LITTLE, 1
        ),
    ]


def fig4(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the entropy that the drive removes, and judge the place of its peak."""
    _draw_rings(runs, figure, (17, 19), ["entropy_drop"], "Entropy per site that the drive removes")
    peak = place_of_peak(exact_ring(runs, 19), "entropy_drop", "density")
    return [about("Density of the greatest entropy drop, L=19", 0.22, peak)]


def fig5(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw a configuration's mean probability by its number of driven particles, and judge the distribution."""
    ring_of_19 = _distribution_of_8_particles(runs, length=19)
    ax = plots.sweep(ring_of_19, "mean_probability", ax=one_panel(figure))
    ax.set(xlabel="particles in the driven lane, $n_d$", ylabel="probability")
    add_title(ax, "Mean probability of a configuration of 8 particles, exact", ring_of_19)

    ring_of_16 = _distribution_of_8_particles(runs, length=16)
    return [*_claims_on_asymmetry(ring_of_19["mean_probability"]), *_claims_on_largest_class(ring_of_16)]


def _distribution_of_8_particles(runs: Runs, length: int) -> xr.Dataset:
    model = Lattice(length=length, particles=8, **EXACT_RATES)
    return runs.solved(f"exact-{length}-8", exact, model, details=True)


def _claims_on_asymmetry(mean_probability: xr.DataArray) -> list[Claim]:
    """Judge how much likelier a configuration is with n of its 8 particles driven than with n undriven."""
    ratios = {}
    for n in (0, 1, 3):
        ratios[n] = (mean_probability.sel(n_d=n) / mean_probability.sel(n_d=8 - n)).item()
    at_the_ends = f"{ratios[1]:.3f}, {ratios[0]:.3f}"
    return [
        between(
            "Mean probability, 3 driven particles over 5", "a little above 1", Value(ratios[3]), 1, A_LITTLE
        ),
        exactly(
            "The same, 1 over 7 and 0 over 8", "below 1", at_the_ends, holds=max(ratios[1], ratios[0]) < 1
        ),
    ]


def _claims_on_largest_class(solution: xr.Dataset) -> list[Claim]:
    """Judge the probabilities within the largest current class.

    A current class holds the configurations that have the same n_d, J_d and J_u. Those are the number of driven
    particles, and each lane's summed rate of possible hops.
    """
    largest = int(np.argmax(solution["class_members"].values))

    def of_class(name: str) -> float:
        return solution[f"class_{name}"].values[largest]

    template = "{} with n_d={}, J_d={}, J_u={}"
    papers_class = template.format(1497, 4, 4, 0)
    our_class = template.format(*[round(of_class(name)) for name in ("members", "n_d", "J_d", "J_u")])

    is_member = solution["class_index"].values == largest
    probabilities = np.sort(solution["probability"].values[is_member])
    relative_gaps = np.diff(probabilities) / probabilities[1:]
    equal_pairs = int((relative_gaps < 1e-10).sum())
    our_pairs = f"{equal_pairs}; the closest two differ by {relative_gaps.min():.0e} of their value"
    relative_spread = Value(of_class("p_std") / of_class("p_mean"))
    return [
        exactly("Largest current class, L=16, N=8", papers_class, our_class, holds=our_class == papers_class),
        # The paper's values are rounded, so their errors are half their last digits.
        compared("Its least probability", Value(1.3e-6, 5e-8), Value(probabilities[0]), "1.3e-06"),
        compared("Its greatest probability", Value(1.23e-4, 5e-7), Value(probabilities[-1]), "0.000123"),
        exactly("Its pairs of equal probability", "1", our_pairs, holds=equal_pairs == 1),
        of_order("Its standard deviation over its mean", 1, relative_spread),
    ]


def _draw_rings(runs: Runs, figure: Figure, lengths: tuple[int, ...], names: list[str], subject: str) -> None:
    """Draw variables against the density, with a curve for each length."""
    rings = stack_lengths([exact_ring(runs, length) for length in lengths], names)
    ax = plots.sweep(rings, names, x="density", ax=one_panel(figure))
    add_title(ax, f"{subject}, exact", rings)
