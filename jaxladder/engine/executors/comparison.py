"""Run an executor for a moment beside the reference, and compare their bits.

The programs are compiled ahead of time and get NumPy arrays, so this also works while a user's program is traced.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import lax

from jaxladder.engine.executors.base import Executor, Moving
from jaxladder.engine.executors.random_packs import random_pack
from jaxladder.engine.executors.resident import Resident
from jaxladder.engine.executors.serial import Serial
from jaxladder.engine.rule import Parameters, Rule
from jaxladder.engine.stream import Stream
from jaxladder.support.cuda.terms import KernelError
from jaxladder.support.placement import Placement, cpu_backend
from jaxladder.support.xla import CPU_OPTIONS, x64

_BATCH_AXIS = "packs"
_NEAR_A_CARRY = 2**32 - 300
"""A stream that begins here soon carries into the upper half of its counter."""


class Trial(NamedTuple):
    """The arguments of `Executor.advance` for some packs. Every array has a first axis over them."""

    packs: Moving
    parameters: Parameters
    attempts: np.ndarray


def require_serial_bits(executor: Resident, placement: Placement, counts_passages: bool) -> None:
    """Raise a KernelError unless the kernel gives the reference's bits on every one of the devices."""
    rule, layout = executor.rule, executor.layout
    more_than_one_list = layout.rounds * layout.slots + 1
    # An odd number of attempts ends in the middle of a group of the sorting, and a pack with none must stay as it is.
    attempts = [more_than_one_list, 3 * layout.sorters + 1, 0]
    trial = new_trial(rule, attempts, counts_passages, np.random.default_rng(0))
    expected = reference_outcome(rule, trial)

    def for_each_device(array: np.ndarray) -> np.ndarray:
        return np.concatenate([array] * len(placement.devices))

    # Every list holds at least one attempt.
    limited = replace(executor, most_lists=max(attempts))
    found = outcome(limited, placement, jax.tree.map(for_each_device, trial))
    if not are_equal(found, jax.tree.map(for_each_device, expected)):
        raise KernelError("in a trial, its result differed from that of XLA's serial path")


def new_trial(rule: Rule, attempts: list[int], counts_passages: bool, rng: np.random.Generator) -> Trial:
    """Return a random pack for each number of attempts."""
    capacity = rule.shape[0]
    count = len(attempts)
    rows = [capacity] * count
    if not rule.fills_all_rows:
        rows[1:] = rng.integers(1, capacity + 1, count - 1).tolist()
    by_pack = [random_pack(rule, rows_in_use, rng) for rows_in_use in rows]
    states, parameters = zip(*by_pack, strict=True)
    keys = rng.integers(2**32, size=(count, 2), dtype=np.uint32)
    packs = Moving(
        np.stack(states).reshape(count, capacity, -1),
        Stream(keys, np.full(count, _NEAR_A_CARRY, np.uint64)),
        rng.integers(-5, 5, (count, rule.passage_counts)) if counts_passages else None,
    )
    stacked_parameters = Parameters(*map(np.stack, zip(*parameters, strict=True)))
    return Trial(packs, stacked_parameters, np.array(attempts, np.uint32))


def outcome(executor: Executor, placement: Placement, trial: Trial) -> Moving:
    """Return the packs after their attempts, which the devices share as they do in a run."""
    advance = jax.vmap(partial(executor.advance, batch_axis=_BATCH_AXIS), axis_name=_BATCH_AXIS)
    return _result_of(placement.spread(advance, donated=()), trial)


def reference_outcome(rule: Rule, trial: Trial) -> Moving:
    """Return the packs after XLA has made one attempt at a time. It runs on the CPU, unless JAX may not use that."""
    placement = Placement((jax.local_devices(backend=cpu_backend())[0],))
    if not placement.on_cpu:
        return outcome(Serial(rule, whole_chunks=True), placement, trial)

    def pack_by_pack(*arguments: jax.Array) -> Moving:
        return lax.map(lambda own: Serial(rule).advance(*own), arguments)

    return _result_of(placement.spread(pack_by_pack, donated=()), trial)


def are_equal(first: Moving, second: Moving) -> bool:
    return jax.tree.all(jax.tree.map(np.array_equal, first, second))


def _result_of(jitted: jax.stages.Wrapped, trial: Trial) -> Moving:
    with x64(), jax.disable_jit(False):
        program = jitted.lower(*trial).compile(CPU_OPTIONS)
        return jax.tree.map(np.asarray, program(*trial))
