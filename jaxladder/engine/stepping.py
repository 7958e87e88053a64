"""`stepper`: the dynamics as two pure functions, for use in users' own JAX programs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine import choices, core, step_values
from jaxladder.engine.configurations import Starts, checked_starts, source_of
from jaxladder.engine.executors import selection
from jaxladder.engine.executors.base import Executor
from jaxladder.engine.rule import MAX_RATE_RATIO, Rule
from jaxladder.engine.states import STATES, State
from jaxladder.engine.stream import Stream, halves, joined
from jaxladder.engine.wide_call import Target, wide_call
from jaxladder.models import Model, Point, points_of
from jaxladder.support import checks, machine
from jaxladder.support.checks import refusal
from jaxladder.support.placement import Placement, default_platform
from jaxladder.support.xla import require_own_jax

_COPIES_OF_A_STATE = 4


class Stepper(NamedTuple):
    init: Callable[..., Any]
    step: Callable[..., Any]


def stepper(
    model: Model,
    *,
    ladders: int | None = None,
    pack: int | Literal["auto"] = "auto",
    schedule: Literal["auto", "serial", "parallel"] = "auto",
) -> Stepper:
    """The pure functions `init(key, start=None)` and `step(state, time, rates=None)` for an ensemble of ladders.

    Each ladder follows the model's master equation, in exactly continuous time. Both functions work under
    `jax.jit`, `jax.vmap` and `jax.lax.scan`, with x64 off or on, and all their arguments may be traced.
    They have no derivative, and `jax.grad` through them raises an error.

    A state has `occupancy` by (ladder, lane, site) on the lattice. In the continuum it has `position` and `in_d`,
    by (ladder, particle). docs/stepper.md describes its leaves.

    Args:
        model: A `Lattice`, `Continuum` or `LatticeGas` with a length, and no sweep.
        ladders: By default 8192 on the lattice, and 1024 in the continuum.
        pack: As for `simulate`. The ladders of a pack are correlated, so take errors from the scatter between packs.
        schedule: As for `simulate`.

    Returns:
        The pair `(init, step)`.

    >>> from jaxladder import Lattice
    >>> init, step = stepper(Lattice(length=20, particles=5), ladders=64)
    >>> state = step(init(jax.random.key(0)), 5.0, rates={"gamma": 0.1})
    >>> state.occupancy.shape, int(state.occupancy[0].sum())
    ((64, 2, 20), 5)
    """
    require_own_jax()
    points = point, *others = points_of(model)
    if others:
        raise refusal("model", model, "use a single point; jax.vmap can sweep the rates of `step`")
    point.require_rates_within(MAX_RATE_RATIO)
    if default_platform() == "tpu":
        raise ValueError(
            "a TPU lacks the 64-bit arithmetic that `step` needs; work within jax.default_device('cpu')"
        )
    asked = choices.asked_for(ladders, pack, schedule)
    count = asked["ladders"] or point.default_ladders
    rule = core.rule_for(points, asked["pack"] or choices.auto_pack(points, count), anchored=True)
    packs = -(-count // rule.pack)
    needed = _COPIES_OF_A_STATE * packs * (4 * math.prod(rule.shape) + 100)
    machine.require_memory(needed, f"ladders={count:,}", "use fewer ladders, or a larger pack")
    dynamics = _Dynamics(rule, tuple(map(tuple, point.factor_ranges)), asked["schedule"])
    return Stepper(_Init(model, rule, count), _Step(point, dynamics))


@dataclass(frozen=True)
class _Init:
    model: Model
    rule: Rule
    ladders: int

    def __call__(self, key: Any, start: Any = None) -> State:
        """The ladders as `simulate` starts them, or with the configurations of `start`, as for `simulate`.

        `key` is a JAX key, or a whole number. The draw runs in NumPy; under a trace, through `jax.pure_callback`.
        """
        require_own_jax()
        names = points_of(self.model)[0].configuration
        traced = self._checked_shapes(start if len(names) > 1 else [start]) if _is_traced(start) else []
        starts = None if traced else checked_starts(self.model, start)
        if traced or _is_traced(key):
            known = None if _is_traced(key) else np.array(divmod(checks.seed(key, "key"), 2**32), np.uint32)
            words = checks.key_words("key", key) if known is None else known
            results = jax.eval_shape(partial(_blank, self.rule, self._packs))
            draw = partial(self._draw_traced, starts)
            leaves = jax.pure_callback(
                draw, results, words, *map(step_values.in_parts, traced), vmap_method="sequential"
            )
        else:
            leaves = map(jnp.asarray, self._draw(checks.seed(key, "key"), starts))
        return STATES[self.rule.kind](*leaves, self.ladders, self.rule)  # type: ignore[call-arg]

    @property
    def _packs(self) -> int:
        return -(-self.ladders // self.rule.pack)

    def _draw(self, seed: int, starts: Starts | None) -> tuple[np.ndarray, ...]:
        source = source_of(points_of(self.model)[0], 0, seed, starts)
        packs = core.new_packs(self.rule, [source], np.ones((1, self._packs), bool))
        return packs.state, np.pad(packs.stream.key, ((0, 0), (0, 2))), np.array(False)

    def _draw_traced(self, starts: Starts | None, words: Any, *parts: Any) -> tuple[np.ndarray, ...]:
        arrays = [np.asarray(each, float).sum(axis=-1) for each in parts]
        try:
            starts = (
                checked_starts(self.model, arrays if len(arrays) > 1 else arrays[0]) if arrays else starts
            )
            return self._draw(checks.seed(np.asarray(words)), starts)
        except ValueError:
            return _blank(self.rule, self._packs)

    def _checked_shapes(self, start: Any) -> list[Array]:
        own, arrays = (
            tuple(map(len, self.rule.axes(self.rule.shape[0]).values())),
            list(map(jnp.asarray, start)),
        )
        for array in arrays:
            if own not in (array.shape, array.shape[1:]):
                raise ValueError(f"start: it has the shape {array.shape}; use {own}, or that by ladder")
        return arrays


@dataclass(frozen=True)
class _Step:
    point: Point
    dynamics: "_Dynamics"

    def __call__(self, state: State, time: Any, rates: Mapping[str, Any] | None = None) -> State:
        """The state after `time`. `rates` replaces some of the model's, by name, for this step."""
        require_own_jax()
        if not isinstance(state, State) or state.rule != self.dynamics.rule:
            raise refusal("state", state, "use one from `init`, of a stepper with this ring, drive and pack")
        rates = {} if rates is None else rates
        if not isinstance(rates, Mapping) or not rates.keys() <= (named := self.point.named_rates).keys():
            known = (
                " and ".join(", ".join(self.point.named_rates).rsplit(", ", 1))
                or "its named rates, but it has none"
            )
            raise refusal("rates", rates, f"use a dict with some of {known}")
        time = step_values.checked_time(time, self.point)
        named |= {name: step_values.checked_rate(name, rate, self.point) for name, rate in rates.items()}
        if not _is_traced([time, *named.values()]):
            self._require_feasible(self.point.with_values(named), time)
        move_rates = [named[key] if isinstance(key, str) else key for key in self.point.rate_keys]
        parts = [step_values.in_parts(each) for each in (time, *move_rates)]
        xp: Any = jnp if _is_traced([*parts, *jax.tree.leaves(state)]) else np
        leading = state.random.shape[:-1]
        failed, numbers = (
            xp.broadcast_to(xp.asarray(state.failed)[..., None], leading).ravel(),
            xp.stack(parts),
        )
        packed, random, failed = wide_call(
            self.dynamics,
            [state.packed.reshape(-1, *state.rule.shape), state.random.reshape(-1, 4), failed],
            [xp.broadcast_to(numbers, (len(failed), *numbers.shape))],
        )
        packed, random = packed.reshape(state.packed.shape), random.reshape(state.random.shape)
        return replace(state, packed=packed, random=random, failed=failed.reshape(leading).any(axis=-1))

    def _require_feasible(self, point: Point, time: float) -> None:
        if time * self.dynamics.rule.attempt_rate(point.rows, point.move_rates) > core.MAX_ATTEMPTS:
            raise refusal("time", time, "that would never end; use far less")
        if step_values.too_slow(time, np.array(point.move_rates), point.factor_ranges, np).any():
            point.require_rates_within(MAX_RATE_RATIO)


@dataclass(frozen=True)
class _Dynamics:
    """What a step depends on, apart from the place where it runs."""

    rule: Rule
    factor_ranges: tuple[tuple[float, ...], ...]
    schedule: str | None
    """None if it is automatic."""

    def __call__(self, target: Target) -> "_StepOfPacks":
        schedule = self.schedule or choices.auto_schedule(target.on_cpu)
        if target.devices:
            executor = selection.executor_for(self.rule, schedule, Placement(target.devices))
        else:
            executor = selection.in_pure_xla(self.rule, schedule, target.on_cpu)
        return _StepOfPacks(executor, self.factor_ranges, target.on_cpu)


@dataclass(frozen=True)
class _StepOfPacks:
    """A step of some packs, each with its own time and rates. It runs in 64 bits, and takes and gives 32."""

    executor: Executor
    factor_ranges: tuple[tuple[float, ...], ...]
    on_cpu: bool

    def __call__(self, packed: Array, random: Array, failed: Array, numbers: Array) -> list[Array]:
        rule = self.executor.rule
        rows = rule.shape[0]
        # Given constant rates, JAX 0.7.2 would work out the limits as it compiles, and mix up those of different packs.
        values = lax.optimization_barrier(numbers).astype(jnp.float64).sum(axis=-1)
        time, rates = values[:, 0], values[:, 1:]
        attempts = time * jax.vmap(partial(rule.attempt_rate, rows, xp=jnp))(rates)
        too_slow = jax.vmap(partial(step_values.too_slow, factor_ranges=self.factor_ranges, xp=jnp))(
            time, rates
        )
        # A NaN fails both comparisons, and an infinity the second.
        valid = (values >= 0).all(axis=1) & (attempts <= float(core.MAX_ATTEMPTS))
        failed |= ~valid | too_slow.any(axis=1)

        packs = core.Packs(packed, Stream(random[:, :2], joined(random[:, 2], random[:, 3])))
        parameters = jax.vmap(partial(rule.parameters, rows, xp=jnp))(rates)
        packs = core.step(self.executor, self.on_cpu, packs, parameters, jnp.where(failed, 0.0, attempts))
        return [packs.state, jnp.column_stack([packs.stream.key, *halves(packs.stream.drawn)]), failed]


def _blank(rule: Rule, packs: int) -> tuple[np.ndarray, ...]:
    """The leaves of a state that has failed."""
    return np.zeros((packs, *rule.shape), np.uint32), np.zeros((packs, 4), np.uint32), np.array(True)


def _is_traced(tree: Any) -> bool:
    if isinstance(tree, list | tuple):
        return any(map(_is_traced, tree))
    return isinstance(tree, jax.core.Tracer)
