"""The optional observables that have names: what each needs, and what it gives."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxladder.checks import refusal
from jaxladder.models import Point
from jaxladder.observables.base import Observable
from jaxladder.observables.clusters import Clusters
from jaxladder.observables.current import IntegratedCurrent
from jaxladder.observables.dynamic_structure import DynamicStructure
from jaxladder.observables.gaps import Gaps
from jaxladder.observables.tagged import Tagged
from jaxladder.observables.vacancies import MOBILITIES, HolePairs, Mobility, VacancyPairs
from jaxladder.ranges import Bins


class Context(NamedTuple):
    """Of the points that share compiled code."""

    rule: Any
    bins: Bins
    modes: int
    lags: tuple[float, ...]
    most_particles: int


class Offer(NamedTuple):
    make: Callable[[Context], Observable]
    estimates: tuple[str, ...]
    needs: tuple[str, ...] = ()
    new_dim: str = ""
    """A dimension that results have only with it."""


# Checkpoints list their sums in this order.
BUILT_IN = {
    Mobility.name: Offer(lambda given: Mobility(given.rule), MOBILITIES, ("lattice",)),
    VacancyPairs.name: Offer(
        lambda given: VacancyPairs(given.rule, given.bins.count), (VacancyPairs.estimate,), ("lattice", "r")
    ),
    HolePairs.name: Offer(
        lambda given: HolePairs(given.rule, given.bins.count), (HolePairs.estimate,), ("lattice", "r")
    ),
    Gaps.name: Offer(lambda given: Gaps(given.rule, given.bins), ("p_gap",), ("r", "order")),
    Clusters.name: Offer(
        lambda given: Clusters(given.rule, given.most_particles), ("p_cluster",), ("order",), "cluster_size"
    ),
    DynamicStructure.name: Offer(
        lambda given: DynamicStructure(given.lags, given.rule, given.modes),
        ("S_real", "S_imag", "S_abs"),
        ("q",),
        "lag",
    ),
    Tagged.name: Offer(
        lambda given: Tagged(given.lags, given.rule),
        ("displacement", "displacement_variance"),
        ("order",),
        "lag",
    ),
    IntegratedCurrent.name: Offer(
        lambda given: IntegratedCurrent(given.lags, given.rule),
        ("Q", "Q_variance", "Q_point_variance"),
        (),
        "lag",
    ),
}


def check_offer(name: str, points: Sequence[Point], has_pairs: bool, has_modes: bool, has_lags: bool) -> None:
    if name not in BUILT_IN:
        raise refusal("observables", name, f"use {', '.join(map(repr, BUILT_IN))} or a function")
    lacks = {
        "lattice": points[0].continuous and "only the lattice has sites that can be vacant; leave it out",
        "r": not has_pairs and "it is measured up to r_max; use r_max above 0",
        "q": not has_modes and "it is measured at the q of S; use modes above 0",
        "order": any(point.exclusion != "full" for point in points)
        and "it needs particles that keep their order; use exclusion='full'",
        "lag": not has_lags and "it compares two times; give their differences, such as lags=[1, 10, 100]",
    }
    for need in (*BUILT_IN[name].needs, BUILT_IN[name].new_dim):
        if advice := lacks.get(need):
            raise refusal("observables", name, advice)
