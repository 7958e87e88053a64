"""`stepper`: the dynamics as two pure functions, for use in users' own JAX programs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine import choices, core, step_values
from jaxladder.engine.configurations import Starts, checked_starts, source_of
from jaxladder.engine.rule import MAX_RATE_RATIO, Rule
from jaxladder.engine.states import STATES, State
from jaxladder.engine.step_program import Dynamics
from jaxladder.engine.wide_call import wide_call
from jaxladder.models import Model, Point, expressions, points_of
from jaxladder.support import checks, machine
from jaxladder.support.checks import refusal
from jaxladder.support.placement import default_platform
from jaxladder.support.xla import require_own_jax

_COPIES_OF_A_STATE = 4
_OTHER_BYTES_PER_PACK = 100


class Stepper(NamedTuple):
    """The two functions that `stepper` returns."""

    init: Callable[..., Any]
    step: Callable[..., Any]


def stepper(
    model: Model,
    *,
    ladders: int | None = None,
    pack: int | Literal["auto"] = "auto",
    schedule: Literal["auto", "serial", "parallel"] = "auto",
) -> Stepper:
    """Return the pure functions `init(key, start=None)` and `step(state, time, rates=None)` for an ensemble of ladders.

    Each ladder follows the model's master equation, in exactly continuous time. Both functions work under
    `jax.jit`, `jax.vmap` and `jax.lax.scan`, with x64 off or on, and all their arguments may be traced.
    They have no derivative, and `jax.grad` through them raises an error.

    A state has `occupancy` by (ladder, lane, site) on the lattice. In the continuum it has `position` and `in_d`,
    by (ladder, particle). With x64 off, `position` is rounded to float32, but the state itself stays exact. A state is
    a pytree with three leaves: `packed` has the ladders in a form that may change between releases, `random` has
    each pack's key and count of draws, and `failed` says whether a traced value was invalid.

    `init` takes a JAX key or a whole number, and a `start` as for `simulate`. It draws the ladders with NumPy, and
    under a trace through `jax.pure_callback`.

    `step` takes a time of 0 or more. Its `rates` replace some of the model's for this step, by name. A ladder takes
    `alpha`, `beta` and `gamma`, and any of `beta_ud`, `beta_du`, `bias`, `step` and `contact` that it was made with.
    A gas takes the names in its `rates`. A rate may pass through 0, as sin(t)^2 does:

    - With k the model's own fastest rate, a rate down to -1e-5 k and a time down to -1e-5 / k count as 0.
    - A rate below 1e-7 of the step's fastest is coarsely rounded, or lost. It is invalid only if that matters, which
      is if rate x time is above 1e-3.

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
    points = points_of(model)
    if len(points) > 1:
        raise refusal("model", model, "use a single point; jax.vmap can sweep the rates of `step`")
    (point,) = points
    point.require_rates_within(MAX_RATE_RATIO)
    if default_platform() == "tpu":
        raise ValueError(
            "a TPU lacks the 64-bit arithmetic that `step` needs; work within jax.default_device('cpu')"
        )

    asked = choices.asked_for(ladders, pack, schedule)
    count = asked["ladders"] or point.default_ladders
    pack_size = asked["pack"] or choices.auto_pack(points, count)
    rule = core.rule_for(points, pack_size, anchored=True)
    init = _Init(model, rule, count)
    needed = _COPIES_OF_A_STATE * init.packs * (4 * math.prod(rule.shape) + _OTHER_BYTES_PER_PACK)
    machine.require_memory(needed, f"ladders={count:,}", "use fewer ladders, or a larger pack")

    factor_ranges = tuple(map(tuple, point.factor_ranges))
    return Stepper(init, _Step(point, Dynamics(rule, factor_ranges, asked["schedule"])))


@dataclass(frozen=True)
class _Init:
    """The function `init` of a stepper."""

    model: Model
    rule: Rule
    ladders: int

    def __call__(self, key: Any, start: Any = None) -> State:
        """Return the ladders as `simulate` starts them, or with the configurations of `start`, as for `simulate`.

        `key` is a JAX key, or a whole number. The draw runs in NumPy; under a trace, through `jax.pure_callback`.
        """
        require_own_jax()
        if _is_traced(start):
            arrays = self._checked_shapes(start)
            leaves = self._draw_later(key, None, arrays)
        elif _is_traced(key):
            leaves = self._draw_later(key, checked_starts(self.model, start), [])
        else:
            starts = checked_starts(self.model, start)
            leaves = map(jnp.asarray, self._draw(checks.seed(key, "key"), starts))
        return STATES[self.rule.space](*leaves, self.ladders, self.rule)  # type: ignore[call-arg]

    @property
    def packs(self) -> int:
        """The number of packs that hold all the ladders."""
        return -(-self.ladders // self.rule.pack)

    def _draw(self, seed: int, starts: Starts | None) -> tuple[np.ndarray, ...]:
        """Return the leaves of a new state."""
        source = source_of(points_of(self.model)[0], 0, seed, starts)
        packs = core.new_packs(self.rule, [source], np.ones((1, self.packs), bool))
        key_and_no_draws = np.pad(packs.stream.key, ((0, 0), (0, 2)))
        return packs.state, key_and_no_draws, np.array(False)

    def _draw_later(self, key: Any, starts: Starts | None, traced_start: list[Array]) -> Any:
        """Return traced leaves, which are drawn when the user's program runs and its values are known."""
        if _is_traced(key):
            key_words = checks.key_words("key", key)
        else:
            key_words = np.array(divmod(checks.seed(key, "key"), 2**32), np.uint32)
        return jax.pure_callback(
            partial(self._draw_or_fail, starts),
            jax.eval_shape(self._failed_leaves),
            key_words,
            *map(step_values.in_parts, traced_start),
            vmap_method="sequential",
        )

    def _draw_or_fail(
        self, starts: Starts | None, key_words: Any, *start_in_parts: Any
    ) -> tuple[np.ndarray, ...]:
        """Return the leaves of a new state. A running program cannot raise an error, so a bad start makes it fail."""
        arrays = [np.asarray(parts, float).sum(axis=-1) for parts in start_in_parts]
        try:
            if arrays:
                starts = checked_starts(self.model, arrays if len(arrays) > 1 else arrays[0])
            return self._draw(checks.seed(np.asarray(key_words)), starts)
        except ValueError:
            return self._failed_leaves()

    def _failed_leaves(self) -> tuple[np.ndarray, ...]:
        packed = np.zeros((self.packs, *self.rule.shape), np.uint32)
        return packed, np.zeros((self.packs, 4), np.uint32), np.array(True)

    def _checked_shapes(self, start: Any) -> list[Array]:
        """Return the arrays of a traced start. Their shapes are all that can be checked before the program runs."""
        has_several_arrays = len(points_of(self.model)[0].configuration) > 1
        arrays = [jnp.asarray(array) for array in (start if has_several_arrays else [start])]
        axes = self.rule.encoding.axes(self.rule.shape[0])
        shape = tuple(len(labels) for labels in axes.values())
        for array in arrays:
            if shape not in (array.shape, array.shape[1:]):
                raise ValueError(f"start: it has the shape {array.shape}; use {shape}, or that by ladder")
        return arrays


@dataclass(frozen=True)
class _Step:
    """The function `step` of a stepper."""

    point: Point
    dynamics: Dynamics

    def __call__(self, state: State, time: Any, rates: Mapping[str, Any] | None = None) -> State:
        """Return the state after `time`. `rates` replaces some of the model's, by name, for this step."""
        require_own_jax()
        if not isinstance(state, State) or state.rule != self.dynamics.rule:
            raise refusal("state", state, "use one from `init`, of a stepper with this ring, drive and pack")
        parts = [step_values.in_parts(number) for number in self._checked_numbers(time, rates)]
        xp: Any = jnp if _is_traced([*parts, *jax.tree.leaves(state)]) else np

        # The program takes one flat batch of packs, and a state that came out of vmap or scan has more axes.
        batch_shape = state.random.shape[:-1]
        failed_by_pack = xp.broadcast_to(xp.asarray(state.failed)[..., None], batch_shape).ravel()
        numbers = xp.stack(parts)
        packed, random, failed = wide_call(
            self.dynamics,
            changed=[
                state.packed.reshape(-1, *state.rule.shape),
                state.random.reshape(-1, 4),
                failed_by_pack,
            ],
            others=[xp.broadcast_to(numbers, (len(failed_by_pack), *numbers.shape))],
        )
        # Plain numbers have been checked, so with them only a greater contact can make a pack fail.
        if xp is np and "contact" in self.point.move_shapes:
            _require_room_for_contact(failed, failed_by_pack, (rates or {}).get("contact"))
        return replace(
            state,
            packed=packed.reshape(state.packed.shape),
            random=random.reshape(state.random.shape),
            failed=failed.reshape(batch_shape).any(axis=-1),
        )

    def _checked_numbers(self, time: Any, rates: Mapping[str, Any] | None) -> list[Any]:
        """Return the time, and then the rates in the rule's order. Traced ones are checked as the program runs."""
        named = self.point.named_rates | self.point.move_shapes
        changed = {} if rates is None else rates
        if isinstance(changed, Mapping):
            self.point.require_changeable(changed)
        if not isinstance(changed, Mapping) or not changed.keys() <= named.keys():
            raise refusal("rates", changed, f"use a dict with some of {_listed(list(named))}")
        time = step_values.checked_time(time, self.point)
        for name, rate in changed.items():
            named[name] = step_values.checked_named_value(name, rate, self.point)
        move_rates = [self._move_rate(key, named) for key in self.point.rate_keys]
        if not _is_traced([time, *named.values()]):
            self._require_feasible(self.point.with_values(named), move_rates, time)
        reshaped = self.point.with_values({name: named[name] for name in self.point.move_shapes})
        return [time, *move_rates, *reshaped.rule_rates[len(move_rates) :]]

    def _move_rate(self, key: str | float, named: Mapping[str, Any]) -> Any:
        """Return the value of one of the point's `rate_keys`. That of an expression is checked like a user's rate."""
        xp = jnp if _is_traced([named[name] for name in expressions.names_in(key)]) else np
        rate = expressions.value_of(key, named, xp)
        if expressions.is_expression(key):
            return step_values.checked_rate(str(key), rate, self.point)
        return rate

    def _require_feasible(self, point: Point, move_rates: list[float], time: float) -> None:
        if time * self.dynamics.rule.attempt_rate(point.rows, move_rates) > core.MAX_ATTEMPTS:
            raise refusal("time", time, "that would never end; use far less")
        if step_values.too_slow(time, np.array(move_rates), point.factor_ranges, np).any():
            point.require_rates_within(MAX_RATE_RATIO)


def _require_room_for_contact(failed: Any, failed_before: np.ndarray, contact: Any) -> None:
    """Refuse a step in which some packs have newly failed. `contact` is None if it is the model's own."""
    if not isinstance(failed, jax.core.Tracer) and (np.asarray(failed) & ~failed_before).any():
        subject = "the model's contact" if contact is None else f"contact={contact}"
        raise ValueError(
            f"{subject}: the state has particles in different lanes that are closer than that; "
            "give a contact no greater than in the step before"
        )


def _listed(rate_names: list[str]) -> str:
    if not rate_names:
        return "its named rates, but it has none"
    *others, last = rate_names
    return f"{', '.join(others)} and {last}" if others else last


def _is_traced(tree: Any) -> bool:
    if isinstance(tree, list | tuple):
        return any(map(_is_traced, tree))
    return isinstance(tree, jax.core.Tracer)
