"""The patterns that a lattice never holds: those in a user's `forbid`, and any with two species at one site."""

from collections.abc import Sequence
from itertools import combinations

from jaxladder.models.moves import Pattern, parse_pattern
from jaxladder.models.planes import Planes
from jaxladder.models.transitions import Geometry


def forbidden_patterns(forbid: Sequence[str], geometry: Geometry) -> tuple[Pattern, ...]:
    """Return all of them, each shifted to begin in column 0. An error names the entry that is at fault."""
    written = [_forbidden_pattern(text, geometry) for text in forbid]
    return *written, *_shared_sites(geometry.planes)


def treat_species_alike(forbidden: Sequence[Pattern], planes: Planes) -> bool:
    """Return whether each pattern stays forbidden if its particles are of other species."""
    for pattern in set(forbidden) - set(_shared_sites(planes)):
        # Changes of one particle at a time lead to all choices.
        for column, plane in pattern.filled:
            others = pattern.filled - {(column, plane)}
            for new_plane in planes.of_lane(planes.lane_of(plane)):
                if Pattern(others | {(column, new_plane)}, pattern.empty) not in forbidden:
                    return False
    return True


def without_species(forbidden: Sequence[Pattern], planes: Planes) -> tuple[Pattern, ...]:
    """Return the user's patterns as they read if all particles are of one species."""
    shared_sites = _shared_sites(planes)
    merged = [_merged(pattern, planes) for pattern in forbidden if pattern not in shared_sites]
    return tuple(dict.fromkeys(merged))


def _forbidden_pattern(text: str, geometry: Geometry) -> Pattern:
    """Return one entry of `forbid`, shifted to begin in column 0."""
    try:
        pattern = parse_pattern(text, geometry.planes, geometry.period)
        if geometry.open and not pattern.filled:
            raise ValueError("it needs a 1, since all is empty beyond the open ends")
        if not (pattern.filled or pattern.empty):
            raise ValueError("it needs a 1")
    except ValueError as error:
        raise ValueError(f"forbid {text!r}: {error}") from None

    # A site with one species has no other anyway. Left in, that would hide the pattern from `excludes`.
    planes = geometry.planes
    occupied_sites = _merged(pattern, planes).filled
    empty = frozenset(
        cell for cell in pattern.empty if (cell[0], planes.lane_of(cell[1])) not in occupied_sites
    )
    return Pattern(pattern.filled, empty).shifted(-pattern.columns[0])


def _shared_sites(planes: Planes) -> list[Pattern]:
    """Return the patterns in which two species are at one site."""
    pairs = [pair for lane in range(len(planes.lanes)) for pair in combinations(planes.of_lane(lane), 2)]
    return [Pattern.of({(0, plane): True, (0, other): True}) for plane, other in pairs]


def _merged(pattern: Pattern, planes: Planes) -> Pattern:
    """Return a pattern with the lane in place of each cell's plane."""
    filled = frozenset((column, planes.lane_of(plane)) for column, plane in pattern.filled)
    empty = frozenset((column, planes.lane_of(plane)) for column, plane in pattern.empty)
    return Pattern(filled, empty - filled)
