"""Packs of ladders: what they consist of, and how they are made."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from jaxladder.engine import starts
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.encoding import Arrays
from jaxladder.engine.general_continuum import GeneralContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import Rule
from jaxladder.engine.stream import Stream
from jaxladder.models import Point
from jaxladder.models.continuum import ContinuumPoint
from jaxladder.support import machine

MAX_ATTEMPTS = 2**62
"""The most attempts that a pack may make in one span of time."""
LONGEST_TICK = 2**26
"""The most attempts that it may make without a pause. A Poisson number this large is still good to 1e-6."""
START_ENTRIES = 2**18
"""Starts are drawn in lots of about this many particles or sites."""

_RULES: dict[str, type[Rule]] = {"lattice": LatticeRule, "continuum": ContinuumRule}


class TimeOrigin(NamedTuple):
    """What a pack remembers while it measures how far it gets from one moment on."""

    state: Any
    """The ladders at that moment, which is lag 0."""
    passages: Any
    """Each ladder's passages since then, as its rule counts them."""
    found: tuple[Any, ...]
    """For each lagged observable, its sums by (lag, entry)."""


class Packs(NamedTuple):
    """All that the future of some packs depends on. Every array has one entry per pack on its leading axes."""

    state: Any
    """The ladders, as the rule encodes them."""
    stream: Stream
    """The random numbers."""
    origin: TimeOrigin | None = None
    """Only a run with lags has this."""


class Source(NamedTuple):
    """The seed and the start from which one point's ladders are made."""

    point: Point
    seed: np.random.SeedSequence
    start: Arrays | None
    """A user's configurations, which the ladders take in turn. Without any, they are drawn."""


def rule_for(points: Sequence[Point], pack: int, anchored: bool, staggered: bool = False) -> Rule:
    """Return the rule for points of one length and structure."""
    first = points[0]
    has_further_parameters = isinstance(first, ContinuumPoint) and first.further
    rule_type = GeneralContinuumRule if has_further_parameters else _RULES[first.space]
    return rule_type.of(points, pack, anchored, staggered)


def new_packs(rule: Rule, sources: Sequence[Source], wanted: np.ndarray) -> Packs:
    """Return the packs that the booleans `wanted`, by (source, pack), ask for.

    Packs are drawn in **lots**, each from a seed of its own. So a pack is the same whichever process wants it.
    """
    count = int(wanted.sum())
    states = np.empty((count, *rule.shape), np.uint32)
    keys = np.empty((count, 2), np.uint32)
    place_in_result = wanted.cumsum().reshape(wanted.shape) - 1
    lot_size = max(1, START_ENTRIES // (rule.pack * rule.shape[0]))

    def fill_in(lot: tuple[int, int]) -> None:
        source, first_pack = lot
        in_lot = np.s_[source, first_pack : first_pack + lot_size]
        is_wanted = wanted[in_lot]
        if is_wanted.any():
            lot_states, lot_keys = _drawn_lot(rule, sources[source], first_pack, len(is_wanted))
            places = place_in_result[in_lot][is_wanted]
            states[places] = lot_states[is_wanted]
            keys[places] = lot_keys[is_wanted]

    lots = product(range(len(sources)), range(0, wanted.shape[1], lot_size))
    with ThreadPoolExecutor(machine.cores()) as pool:
        list(pool.map(fill_in, lots))
    return Packs(states, Stream(keys, np.zeros(count, np.uint64)))


def _drawn_lot(rule: Rule, source: Source, first_pack: int, packs: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the states of some consecutive packs, and the keys of their random numbers."""
    seed = np.random.SeedSequence(source.seed.entropy, spawn_key=(*source.seed.spawn_key, first_pack))
    rng = np.random.default_rng(seed)
    if source.start:
        ladders = np.arange(first_pack * rule.pack, (first_pack + packs) * rule.pack)
        configurations = tuple(array[ladders % len(array)] for array in source.start)
    else:
        configurations = starts.drawn(source.point, packs * rule.pack, rng)
    return rule.encoding.encode(configurations), rng.integers(2**32, size=(packs, 2), dtype=np.uint32)
