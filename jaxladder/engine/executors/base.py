"""What every executor provides, and the work that they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
from jax import Array, lax

from jaxladder.engine import sequence
from jaxladder.engine.poisson import poisson
from jaxladder.engine.rule import Parameters, Rule
from jaxladder.engine.stream import Stream
from jaxladder.support.xla import joining_batches


class Moving(NamedTuple):
    """The parts of a pack that its attempts change."""

    state: Any
    """By (row, plane and entry), since the last two axes are flattened into one."""
    stream: Stream
    passages: Any = None
    """How far each ladder's particles have got, as the rule counts it. None if nobody needs that."""


@dataclass(frozen=True)
class Executor(ABC):
    """A way to make the attempts of `engine/sequence.py`. Equal executors share compiled code.

    The methods are for one pack, and must be traced within `x64()`. Under `jax.vmap` over packs, `batch_axis` is the
    name of the mapped axis.
    """

    rule: Rule

    name: ClassVar[str]
    """What results call it."""

    def evolve(
        self, pack: Moving, parameters: Parameters, mean: Array, batch_axis: str | None = None
    ) -> Moving:
        """Go through a span of continuous time, in which the number of attempts is Poisson with this mean."""
        attempts, stream = poisson(pack.stream, mean)
        return self.advance(pack._replace(stream=stream), parameters, attempts, batch_axis)

    def advance(
        self, pack: Moving, parameters: Parameters, attempts: Array, batch_axis: str | None = None
    ) -> Moving:
        """Make so many attempts."""
        rule = self.rule
        if rule.anchored:
            moved = self._attempt_and_fold(pack, parameters, attempts, batch_axis)
        else:
            moved = self.make_attempts(pack, parameters, attempts, batch_axis)
        return moved._replace(stream=sequence.after_attempts(rule, pack.stream, attempts))

    def _attempt_and_fold(
        self, pack: Moving, parameters: Parameters, attempts: Array, batch_axis: str | None
    ) -> Moving:
        """Make the attempts of an anchored rule, which is one that remembers where the ring begins.

        Folding then shifts each ladder by whole laps, so that its first particle lies on the first lap again.
        Those laps count as its passages.
        """
        # Without the barrier, XLA could read the old row late, and would copy the whole state to keep it.
        first_row, state = lax.optimization_barrier((pack.state[:1], pack.state))
        moved = self.make_attempts(Moving(state, pack.stream), parameters, attempts, batch_axis).state
        passages = pack.passages
        if passages is not None:
            passages += self.rule.laps(first_row[0], moved[0])
        return Moving(self.rule.folded(first_row, moved), pack.stream, passages)

    @abstractmethod
    def make_attempts(
        self, pack: Moving, parameters: Parameters, attempts: Array, batch_axis: str | None
    ) -> Moving:
        """Return the pack with its new state and passages. The state is not folded, and the stream is as it was."""


@dataclass(frozen=True)
class BatchExecutor(Executor):
    """An executor that works on many packs in one call. `jax.vmap` hands it the whole batch."""

    def make_attempts(
        self, pack: Moving, parameters: Parameters, attempts: Array, batch_axis: str | None
    ) -> Moving:
        batch_of_one = jax.tree.map(lambda array: array[None], (pack, parameters, attempts))
        state, passages = joining_batches(self.make_batch_attempts)(*batch_of_one)
        return pack._replace(state=state[0], passages=None if passages is None else passages[0])

    @abstractmethod
    def make_batch_attempts(
        self, packs: Moving, parameters: Parameters, attempts: Array
    ) -> tuple[Array, Array | None]:
        """Return the new states and passages. Every array has a first axis over packs."""
