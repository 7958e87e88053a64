"""The lanes of a result: the particles in all of them, their profiles, and the labels of their pairs."""

from collections.abc import Sequence

import numpy as np

from jaxladder.models import Point
from jaxladder.models.planes import Planes


def with_all_lanes(counts: np.ndarray, point: Point) -> np.ndarray:
    """Return the particles by (..., lane). Where N is fixed, `counts` lacks the last lane, which has the rest."""
    if point.particles is None:
        return counts
    rest = point.particles - counts.sum(axis=-1, keepdims=True)
    return np.append(counts, rest, axis=-1)


def profiles(planes: Planes, by_plane: np.ndarray) -> dict[str, np.ndarray]:
    """Return `profile`, and that of each species, from the mean occupancy by (..., plane, site)."""
    variables = {"profile": planes.by_lane(by_plane, axis=-2)}
    for letter, profile in zip(planes.species, planes.by_species(by_plane, axis=-2), strict=False):
        variables[f"profile_{letter}"] = profile
    return variables


def pairs_of(lanes: Sequence[str]) -> tuple[np.ndarray, list[int], list[int]]:
    """Return the labels along `pair`, and each pair's first and second lane. Pairs within one lane come first."""
    pairs = sorted(np.ndindex(len(lanes), len(lanes)), key=lambda pair: pair[0] != pair[1])
    separator = "-" if any(len(name) > 1 for name in lanes) else ""
    labels = np.array([lanes[first] + separator + lanes[second] for first, second in pairs])
    return labels, [first for first, _ in pairs], [second for _, second in pairs]
