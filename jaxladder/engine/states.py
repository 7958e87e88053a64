"""The states that `stepper` hands to users."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxladder.engine.rule import Rule


@dataclass(frozen=True, eq=False)
class State:
    """An ensemble of ladders, as a pytree. Its leaves have the same types whether x64 is on or off.

    `jax.vmap` and `jax.lax.scan` add leading axes to the leaves, and then to the properties too.
    """

    packed: Array
    """uint32 by (pack, ...): the ladders, as the engine encodes them."""
    random: Array
    """uint32 by (pack, 4): each pack's Threefry key, and the low and high word of its count of draws."""
    failed: Array
    """bool: whether a traced start, time or rate was invalid. No error can be raised then, so it spoils the state."""
    ladders: int = field(metadata={"static": True})
    rule: Rule = field(metadata={"static": True}, repr=False)

    @property
    def pack(self) -> int:
        """Ladders 0 to pack - 1 form the first pack, and so on. Different packs are independent."""
        return self.rule.pack

    def _decoded(self, index: int, if_failed: Any) -> Array:
        """Return one of the arrays of a configuration, by ladder. A failed state has `if_failed` throughout."""
        leading = jnp.shape(self.failed)
        states = jnp.asarray(self.packed).reshape(-1, *self.rule.shape)
        by_ladder = self.rule.encoding.decode(states, self.rule.shape[0], jnp)[index]
        by_state = by_ladder.reshape(math.prod(leading), -1, *by_ladder.shape[1:])
        # The last pack may hold more ladders than were asked for.
        by_state = by_state[:, : self.ladders]
        failed = jnp.reshape(self.failed, (-1,) + (1,) * (by_state.ndim - 1))
        return jnp.where(failed, if_failed, by_state).reshape(*leading, *by_state.shape[1:])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LatticeState(State):
    """An ensemble of lattices."""

    @property
    def occupancy(self) -> Array:
        """Integers by (ladder, lane, site), with lane 0 = u: 1 for a particle and 0 for none, or -1 once `failed`.

        With species, a particle of the k-th is k.
        """
        return self._decoded(0, -1).astype(int)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ContinuumState(State):
    """An ensemble of continuum ladders."""

    @property
    def position(self) -> Array:
        """Floats from 0 to below L by (ladder, particle), or NaN once `failed`.

        Particles keep their index and their order round the ring. With x64 off, this view is rounded to float32; the
        state itself stays exact.
        """
        return self._decoded(0, jnp.nan)

    @property
    def in_d(self) -> Array:
        """Booleans by (ladder, particle): whether the particle is in the driven lane."""
        return self._decoded(1, False)


STATES: dict[str, type[State]] = {"lattice": LatticeState, "continuum": ContinuumState}
