"""The compiled part of `stepper`: take each pack through a span of continuous time, at rates of its own.

All that is traced here needs `x64()`, which `wide_call` provides. Arrays come and go in 32 bits.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxladder.engine import choices, step_values
from jaxladder.engine.core import LONGEST_TICK, MAX_ATTEMPTS, Packs
from jaxladder.engine.executors import selection
from jaxladder.engine.executors.base import Executor, Moving
from jaxladder.engine.executors.serial import Serial
from jaxladder.engine.rule import ATTEMPTS_PER_FOLD, Parameters, Rule
from jaxladder.engine.stream import Stream, halves, joined
from jaxladder.engine.wide_call import Target
from jaxladder.support import costs
from jaxladder.support.placement import Placement
from jaxladder.support.xla import as_one_kernel

_BATCH_AXIS = "packs"


@dataclass(frozen=True)
class Dynamics:
    """What a step depends on, apart from the place where it runs. Given that place, it returns the program."""

    rule: Rule
    factor_ranges: tuple[tuple[float, ...], ...]
    """As `Point.factor_ranges`."""
    schedule: str | None
    """None if it is automatic."""

    def __call__(self, target: Target) -> "StepProgram":
        schedule = self.schedule or choices.auto_schedule(target.on_cpu)
        if target.devices:
            executor = selection.executor_for(self.rule, schedule, Placement(target.devices))
        else:
            executor = selection.in_pure_xla(self.rule, schedule, target.on_cpu)
        return StepProgram(executor, self.factor_ranges, target.on_cpu)


@dataclass(frozen=True)
class StepProgram:
    """A step of some packs. `on_cpu` chooses between two programs that give the same bits."""

    executor: Executor
    factor_ranges: tuple[tuple[float, ...], ...]
    on_cpu: bool

    def __call__(self, packed: Array, random: Array, failed: Array, numbers: Array) -> list[Array]:
        """Return the new `packed`, `random` and `failed`, which are the leaves of a `State` by pack.

        `numbers` has each pack's time and then its rates, all as `step_values.in_parts` gives them.
        """
        rule = self.executor.rule
        rows = rule.shape[0]
        # Given constant rates, JAX 0.7.2 would work out the limits as it compiles, and mix up those of different packs.
        values = lax.optimization_barrier(numbers).astype(jnp.float64).sum(axis=-1)
        time = values[:, 0]
        rates = values[:, 1:]
        least_factors, _ = self.factor_ranges
        move_rates = rates[:, : len(least_factors)]
        attempts = time * jax.vmap(partial(rule.attempt_rate, rows, xp=jnp))(rates)

        too_slow = jax.vmap(partial(step_values.too_slow, factor_ranges=self.factor_ranges, xp=jnp))(
            time, move_rates
        )
        # A NaN fails all comparisons, and an infinity the last.
        is_valid = (time >= 0) & (move_rates >= 0).all(axis=1) & (attempts <= float(MAX_ATTEMPTS))
        is_valid &= jax.vmap(rule.permits)(packed, rates)
        failed |= ~is_valid | too_slow.any(axis=1)

        packs = Packs(packed, Stream(random[:, :2], joined(random[:, 2], random[:, 3])))
        parameters = jax.vmap(partial(rule.parameters, rows, xp=jnp))(rates)
        packs = self._through_span(packs, parameters, jnp.where(failed, 0.0, attempts))
        random = jnp.column_stack([packs.stream.key, *halves(packs.stream.drawn)])
        return [packs.state, random, failed]

    def _through_span(self, packs: Packs, parameters: Parameters, attempts: Array) -> Packs:
        """Return each pack after a span of time in which it makes so many attempts on average.

        The span is cut into equal **ticks**, which are short enough for an anchored rule's folds.
        """
        rule = self.executor.rule
        longest_tick = jnp.minimum(ATTEMPTS_PER_FOLD * parameters.rows.astype(jnp.float64), LONGEST_TICK)
        ticks = jnp.ceil(attempts / longest_tick)
        attempts_per_tick = attempts / jnp.maximum(ticks, 1)
        arguments = packs, parameters, attempts_per_tick, ticks.astype(jnp.int64)

        many_single_ladders = rule.pack == 1 and len(ticks) >= costs.LEAST_SINGLES_FOR_VMAP[rule.space]
        if self.on_cpu and isinstance(self.executor, Serial) and not many_single_ladders:
            # On a CPU a pack is a vector already, and stays in the cache if the packs go one after another.
            one_pack = partial(self._through_ticks, None)
            return lax.map(lambda pack_arguments: as_one_kernel(one_pack, *pack_arguments), arguments)
        return jax.vmap(partial(self._through_ticks, _BATCH_AXIS), axis_name=_BATCH_AXIS)(*arguments)

    def _through_ticks(
        self,
        batch_axis: str | None,
        pack: Packs,
        parameters: Parameters,
        attempts_per_tick: Array,
        ticks: Array,
    ) -> Packs:
        """Return one pack after its ticks. In a batch it goes through as many as any pack has, the last ones empty."""
        shape = self.executor.rule.shape

        def through_tick(number: Array, moving: Moving) -> Moving:
            mean = jnp.where(number < ticks, attempts_per_tick, 0.0)
            return self.executor.evolve(moving, parameters, mean, batch_axis)

        most_ticks = ticks if batch_axis is None else lax.pmax(ticks, batch_axis)
        start = Moving(pack.state.reshape(shape[0], -1), pack.stream)
        end = lax.fori_loop(jnp.int64(0), most_ticks, through_tick, start)
        return Packs(end.state.reshape(shape), end.stream)
