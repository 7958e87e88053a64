"""What `fit_tail` and `extrapolate` need to know of the model behind a result.

For a gas it follows from the table of moves, which is rebuilt from the result. The results of the paper's two models
store no table, so their answers are written out here. docs/fits.md and docs/infinite-ring.md have the physics.

h(r) is the correlation of the total density at the distance r, and R is the fraction of particles in lane u. If N is
fixed, the sum of h over the whole ring is known beforehand, which is the **sum rule**.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxladder.models import GasPoint, further, points_of
from jaxladder.models.ladder import driven_lanes
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition
from jaxladder.results import labels
from jaxladder.results.labels import is_gas
from jaxladder.results.model import model_of
from jaxladder.support.variable_table import lane_variables, species_variables
from jaxladder.support.variables import variables_of

_GREATEST_LANE_EXCESS = 0.04
"""Lanes count as equally full if each one's density is within this fraction of their mean.

The sum rule for h is then wrong by about the square of that fraction.
"""


class Traits(NamedTuple):
    """What the model at one point of a result implies for its h(r)."""

    has_plateau: bool
    """Whether some number of particles is conserved, so that h ends on a plateau in 1/L, and not on 0."""
    obeys_sum_rule: bool
    """Whether the sum of h over the ring is known: N is fixed, no column holds two, and the lanes are equally full."""
    interaction_range: int
    """The greatest distance over which particles act on each other directly. It is 1 in the paper's models."""
    memory_length: float
    """The distance over which two particles remember that they met. It is at least the interaction range.

    After meeting they diffuse apart, with some constant D. Their memory of it ends at the rate k at which they change
    lane, or leave the lattice. So the length is sqrt(D / k).
    """


def traits_of(point: xr.Dataset) -> Traits:
    """Return the traits of a result with one point."""
    if is_derived(point):
        # It keeps the ladder's rates, but not a gas's moves.
        memory_length = 1.0 if is_gas(point) else _memory_length_of_ladder(point)
        return Traits(
            has_plateau=True, obeys_sum_rule=False, interaction_range=1, memory_length=memory_length
        )
    return _traits_of_gas(point) if is_gas(point) else _traits_of_ladder(point)


def is_derived(result: xr.Dataset) -> bool:
    return result.attrs.get("method") == "derive"


def has_open_ends(result: xr.Dataset) -> bool:
    """Return whether a result says that its lattice has open ends. One of `derive` does not."""
    return is_gas(result) and not is_derived(result) and not first_gas_point(result).is_ring


def first_gas_point(result: xr.Dataset, subject: str = "run") -> GasPoint:
    """Rebuild the first point of a gas's result. The others have the same moves, at other sizes or rates."""
    labels.require(result, ["table", *labels.parameter_names(result)], subject)
    first = result.isel(dict.fromkeys(labels.sweep_dims(result), 0))
    try:
        (point,) = points_of(model_of(first))
    except (KeyError, ValueError) as error:
        raise ValueError(
            f"{subject}: its model cannot be rebuilt ({error}); keep all of a result's variables, labels and attributes"
        ) from None
    assert isinstance(point, GasPoint)
    return point


def model_attributes(result: xr.Dataset) -> dict[str, Any]:
    """Return the attributes that describe a result's model, for another result that is computed from it."""
    return {name: result.attrs[name] for name in labels.MODEL_ATTRIBUTES if name in result.attrs}


# The variables of the lanes.


def main_variable(result: xr.Dataset) -> str:
    """Return the name of a number that every run of this model has."""
    return "j" if is_gas(result) else "R"


def lane_variables_in(result: xr.Dataset) -> list[str]:
    """Return the names of a result's currents and densities, and of R if it has that."""
    of_gases = [*variables_of("currents"), *lane_variables(labels.lanes_of(result))]
    of_species = species_variables(str(result.attrs.get("species", "")))
    of_gases += [name for name, row in of_species.items() if not row.dims]
    names = of_gases if is_gas(result) else list(variables_of("lanes"))
    return [name for name in names if labels.has_own(result, name)]


def lane_count(result: xr.Dataset) -> int:
    if is_gas(result) and not result.attrs.get("lanes"):
        return 1  # A single lane need not have a name.
    return len(labels.lanes_of(result))


def has_fixed_n(result: xr.Dataset) -> bool:
    """Return whether the model fixes N. Only then do its results have the coordinate `particles`."""
    return "particles" in result.coords


def particles_per_length(point: xr.Dataset) -> float:
    """Return N / L, or its mean if N changes."""
    density = point["true_density" if has_fixed_n(point) else "mean_density"]
    return lane_count(point) * density.item()


def has_empty_lane(result: xr.Dataset) -> bool:
    """Return whether at some point a lane never held a particle. Its g is then 0 / 0, and so there is no h."""
    of_lanes = ["mean_density", *(f"density_{lane}" for lane in labels.lanes_of(result))]
    densities = [name for name in lane_variables_in(result) if name in of_lanes]
    if has_fixed_n(result):
        densities.append("particles")
    return any((result[name] == 0).any() for name in densities)


def has_term_in_inverse_length(result: xr.Dataset) -> xr.DataArray:
    """Return, for each point of a sweep, whether its means differ from those of the infinite lattice by a term in 1/L.

    A conserved number of particles gives such a term, and so do open ends. A ring that conserves nothing has no cause
    for one.
    """
    sizes = labels.sweep_sizes(result)
    has_term = np.ones(tuple(sizes.values()), bool)
    if not has_fixed_n(result):
        for place in labels.places(sizes):
            gas = first_gas_point(result.isel(place))
            has_term[tuple(place.values())] = not gas.is_ring or _conserves_a_number(gas)
    return xr.DataArray(has_term, dims=list(sizes))


# The paper's two models.


def _traits_of_ladder(point: xr.Dataset) -> Traits:
    lanes_are_equally_full = abs(point["R"].item() - 0.5) <= _GREATEST_LANE_EXCESS / 2
    is_single_file = point["exclusion"].item() == "full"
    return Traits(
        has_plateau=True,
        obeys_sum_rule=lanes_are_equally_full and is_single_file,
        interaction_range=1,
        memory_length=_memory_length_of_ladder(point),
    )


def _memory_length_of_ladder(point: xr.Dataset) -> float:
    """Return sqrt(D / k). D is alpha in a driven lane, and 2 gamma in another. The greater one counts.

    Either of two particles may leave their lane, so k = beta_ud + beta_du. The continuum's steps are shorter than
    the lattice's, so there this is an upper bound.
    """
    if not {"alpha", "beta", "gamma"} <= set(point.coords):
        return 1.0
    if_driven = point["alpha"].item()
    if_undriven = 2 * point["gamma"].item()
    drive = point["drive"].item() if "drive" in point.coords else "half"
    diffusion = max(if_driven if is_driven else if_undriven for is_driven in driven_lanes(drive))
    given = set(labels.further_names(point)) & set(point.coords)
    forgetting_rate = sum(point[name if name in given else "beta"].item() for name in further.LANE_CHANGES)
    if not forgetting_rate:
        return math.inf
    return max(1.0, math.sqrt(diffusion / forgetting_rate))


# Any table of moves. For the ladder's table, these give the answers above.


def _traits_of_gas(point: xr.Dataset) -> Traits:
    gas = first_gas_point(point)
    interaction_range = _interaction_range(gas.table)
    return Traits(
        has_plateau=_conserves_a_number(gas),
        obeys_sum_rule=gas.conserves_particles and gas.is_single_file and _lanes_are_equally_full(point, gas),
        interaction_range=interaction_range,
        memory_length=max(interaction_range, _diffusion_length(gas)),
    )


def _conserves_a_number(gas: GasPoint) -> bool:
    """Return whether the moves keep N, or any other weighted sum of the lanes' particles, at this point's rates."""
    gains = _gains(gas.table.acting(gas.move_rates), len(gas.table.planes))
    return bool(np.linalg.matrix_rank(gains) < len(gas.table.planes))


def _gains(moves: Sequence[Transition], lanes: int) -> np.ndarray:
    """Return the change in each lane's number of particles, by (move, lane)."""
    return np.array([[move.gain(lane) for lane in range(lanes)] for move in moves], float)


def _lanes_are_equally_full(point: xr.Dataset, gas: GasPoint) -> bool:
    if len(gas.lanes) == 1:
        return True
    names = [f"density_{lane}" for lane in gas.lanes]
    if not all(name in point.data_vars for name in names):
        return False  # The user has dropped them, and the offset can do without the sum rule.
    densities = np.array([point[name].item() for name in names])
    return bool(abs(densities - densities.mean()).max() <= _GREATEST_LANE_EXCESS * densities.mean())


def _interaction_range(table: Table) -> int:
    """Return the most columns that an exclusion or a move spans, or that a move looks beyond those that it changes."""
    distances = [1, table.exclusion_range]
    for move in table.transitions:
        # A move's columns count from the first that it changes.
        last_changed = move.changes.columns[-1]
        distances += [last_changed, -move.columns[0], move.columns[-1] - last_changed]
    return max(distances)


def _diffusion_length(gas: GasPoint) -> float:
    """Return sqrt(D / k) for particles that nothing blocks. It is 0 if no move changes a lane's number of particles.

    D is the sum of rate x (distance moved)^2 over a lane's moves, in the lane where that is greatest.

    A move that changes the lanes' numbers by the vector v evens them out along v, at its rate. So the matrix
    sum of rate x v v^T / v^2 says how fast they relax, and k is its least eigenvalue. The combinations that no move
    of the table changes are left out, since what is conserved gives no exponential term.
    """
    moves, rates = _distinct_moves(gas)
    lanes = len(gas.table.planes)  # Each species of a lane counts as a lane here.
    shifts = np.array([[move.shift(lane) for lane in range(lanes)] for move in moves])
    diffusion = (rates @ shifts**2).max()

    gains = _gains(moves, lanes)
    relaxing_combinations = np.linalg.matrix_rank(gains)
    if not relaxing_combinations:
        return 0.0
    if np.linalg.matrix_rank(gains * (rates > 0)[:, None]) < relaxing_combinations:
        return math.inf  # The rates that would relax some combination are 0.
    relaxation = np.zeros((lanes, lanes))
    for gain, rate in zip(gains, rates, strict=True):
        if gain.any():
            relaxation += rate * np.outer(gain, gain) / (gain @ gain)
    # The eigenvalues come in rising order, with the zeros of the conserved combinations first.
    forgetting_rate = np.linalg.eigvalsh(relaxation)[-relaxing_combinations]
    return math.sqrt(diffusion / max(forgetting_rate, np.finfo(float).tiny))


def _distinct_moves(gas: GasPoint) -> tuple[list[Transition], np.ndarray]:
    """Return the moves and their rates. Those that differ only in their surroundings count once, at their mean rate."""
    variants = defaultdict(list)
    for move in gas.table.transitions:
        variants[move.changes].append(move)
    moves = [group[0] for group in variants.values()]
    rates = [np.mean([gas.move_rates[move.rate] for move in group]) for group in variants.values()]
    return moves, np.array(rates)
