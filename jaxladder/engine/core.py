"""Packs of ladders: how they are made, and how they go through a span of time.

`stepper` calls `step`. The program of `simulate` calls the same executors, and stops on the way
to take snapshots. All that is traced here needs `x64()`.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.executors.base import Executor, Moving
from jaxladder.engine.executors.serial import Serial
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import ATTEMPTS_PER_FOLD, Arrays, Parameters, Rule
from jaxladder.engine.stream import Stream
from jaxladder.models import Point
from jaxladder.support import costs, machine
from jaxladder.support.xla import as_one_kernel

MAX_ATTEMPTS = 2**62
"""The most that a pack may make in one span of time."""
START_ENTRIES = 2**18
"""Starts are drawn in lots of about this many particles or sites."""

_RULES: dict[str, type[Rule]] = {"lattice": LatticeRule, "continuum": ContinuumRule}
LONGEST_TICK = 2**26
"""In attempts. The probabilities of a Poisson number this large are still good to 1e-6."""
_PACKS = "packs"


class TimeOrigin(NamedTuple):
    """What a pack remembers while it measures how far it gets from one moment on."""

    state: Any
    """The ladders at that moment, which is lag 0."""
    passages: Any
    """Each ladder's net passages from x = L to 0 since then, as the rule counts them."""
    found: tuple[Any, ...]
    """For each lagged observable, its sums by (lag, entry)."""


class Packs(NamedTuple):
    """All that the future of some packs depends on. Every array has one entry per pack on its leading axes."""

    state: Any
    """The ladders, as the rule encodes them."""
    stream: Stream
    origin: TimeOrigin | None = None
    """Only in a run with lags."""


class Source(NamedTuple):
    """Where one point's ladders come from."""

    point: Point
    seed: np.random.SeedSequence
    start: Arrays | None
    """A user's, which the ladders take in turn. Without any, the rule draws them."""


def rule_for(points: Sequence[Point], pack: int, anchored: bool, staggered: bool = False) -> Rule:
    return _RULES[points[0].space].of(points, pack, anchored, staggered)


def new_packs(rule: Rule, sources: Sequence[Source], wanted: np.ndarray) -> Packs:
    """The packs that a mask by (source, pack) asks for. Each lot has its own seed, so anyone may draw it."""
    count, lot_size = int(wanted.sum()), max(1, START_ENTRIES // (rule.pack * rule.shape[0]))
    places = wanted.cumsum().reshape(wanted.shape) - 1
    states, keys = np.empty((count, *rule.shape), np.uint32), np.empty((count, 2), np.uint32)

    def draw_lot(lot: tuple[int, int]) -> None:
        (point, seed, start), first = sources[lot[0]], lot[1]
        kept, here = (each[lot[0], first : first + lot_size] for each in (wanted, places))
        if kept.any():
            rng = np.random.default_rng(
                np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, first))
            )
            ladders = np.arange(first * rule.pack, (first + len(kept)) * rule.pack)
            starts = tuple(each[ladders % len(each)] for each in start or ()) or rule.drawn(
                point, len(ladders), rng
            )
            states[here[kept]] = rule.encode(starts)[kept]
            keys[here[kept]] = rng.integers(2**32, size=(len(kept), 2), dtype=np.uint32)[kept]

    lots = [
        (source, first) for source in range(len(sources)) for first in range(0, wanted.shape[1], lot_size)
    ]
    with ThreadPoolExecutor(machine.cores()) as pool:
        list(pool.map(draw_lot, lots))
    return Packs(states, Stream(keys, np.zeros(count, np.uint64)))


def step(executor: Executor, on_cpu: bool, packs: Packs, parameters: Parameters, attempts: Array) -> Packs:
    """Return each pack after a span of continuous time in which it makes `attempts` attempts on average.

    The span is cut into equal ticks, which are short enough for the rule's folds. `on_cpu` chooses between programs
    that give the same bits.
    """
    rule = executor.rule
    longest = jnp.minimum(ATTEMPTS_PER_FOLD * parameters.rows.astype(jnp.float64), LONGEST_TICK)
    ticks = jnp.ceil(attempts / longest)
    arguments = packs, parameters, attempts / jnp.maximum(ticks, 1), ticks.astype(jnp.int64)
    many_singles = rule.pack == 1 and len(ticks) >= costs.LEAST_SINGLES_FOR_VMAP[rule.kind]
    if on_cpu and isinstance(executor, Serial) and not many_singles:
        # On a CPU a pack is a vector already, and stays in the cache if the packs go one after another.
        return lax.map(lambda own: as_one_kernel(partial(_through_ticks, executor, None), *own), arguments)
    return jax.vmap(partial(_through_ticks, executor, _PACKS), axis_name=_PACKS)(*arguments)


def _through_ticks(
    executor: Executor,
    batch_axis: str | None,
    pack: Packs,
    parameters: Parameters,
    attempts: Array,
    ticks: Array,
) -> Packs:
    shape = executor.rule.shape

    def through_tick(number: Array, moving: Moving) -> Moving:
        mean = jnp.where(number < ticks, attempts, 0.0)
        return executor.evolve(moving, parameters, mean, batch_axis)

    most = ticks if batch_axis is None else lax.pmax(ticks, batch_axis)
    start = Moving(pack.state.reshape(shape[0], -1), pack.stream)
    end = lax.fori_loop(jnp.int64(0), most, through_tick, start)
    return Packs(end.state.reshape(shape), end.stream)
