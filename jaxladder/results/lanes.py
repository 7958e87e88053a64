"""The variables that follow from each lane's particles and current, whichever method found those."""

from collections.abc import Sequence

import numpy as np

from jaxladder.models import LadderPoint, Point
from jaxladder.models.gas import UNNAMED_LANE


def with_all_lanes(counts: np.ndarray, point: Point) -> np.ndarray:
    """Where N is fixed, the last lane's particles are not counted but follow from the others'."""
    if point.particles is None:
        return counts
    return np.append(counts, point.particles - counts.sum(axis=-1, keepdims=True), axis=-1)


def by_lane(point: Point, particles: np.ndarray, currents: np.ndarray) -> dict[str, np.ndarray]:
    """Both are by (..., lane). On the infinite ring, `particles` are per unit length."""
    length, total = point.length or 1, point.particles or particles.sum(axis=-1)
    named = {} if point.lanes == (UNNAMED_LANE,) else dict(enumerate(point.lanes))
    flows = {f"j_{name}": currents[..., lane] for lane, name in named.items()}
    densities = {f"density_{name}": particles[..., lane] / length for lane, name in named.items()}
    if isinstance(point, LadderPoint):
        return {"R": particles[..., 0] / total, **dict(reversed(flows.items())), **densities}
    varying = {"mean_density": particles.mean(axis=-1) / length} if point.density is None else {}
    return {"j": currents.sum(axis=-1), **varying, **flows, **densities}


def pairs_of(lanes: Sequence[str]) -> tuple[np.ndarray, list[int], list[int]]:
    """The labels along `pair`, and each pair's first and second lane. Those within one lane come first."""
    pairs = sorted(np.ndindex(len(lanes), len(lanes)), key=lambda pair: pair[0] != pair[1])
    between = "-" * any(len(name) > 1 for name in lanes)
    labels = np.array([lanes[first] + between + lanes[second] for first, second in pairs])
    return labels, [first for first, _ in pairs], [second for _, second in pairs]
