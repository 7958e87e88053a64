"""The resident executor: an NVIDIA card keeps the ring in its fast shared memory for thousands of attempts.

The attempts do not depend on the state, and those that are far enough apart commute. So they can be sorted beforehand
into **rounds**, each of which may be made at once without changing the result. Two kernels share the work:

1. `sort.cu` fills a **list** for each pack with the rounds of its next attempts, as many as the list has room for.
2. `apply.cu` takes each **slice** of a pack, which is a few of its entries, through all rounds of that list.

XLA repeats the two until every pack has made its attempts. `layout.py` chooses the sizes.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.executors.base import BatchExecutor, Moving
from jaxladder.engine.executors.layout import Layout, board_bytes, slice_bytes, slot_bytes
from jaxladder.engine.executors.rule_in_c import definitions, rule_in_c, source_file
from jaxladder.engine.rule import Parameters
from jaxladder.support.cuda import kernels
from jaxladder.support.cuda.terms import Launch
from jaxladder.support.xla import scope


class _Progress(NamedTuple):
    """How far the packs are, after some lists."""

    state: Array
    done: Array
    """Each pack's number of attempts made so far."""
    passages: Array
    """A placeholder, if they are not counted."""
    lists: Any
    """Their number, if it has a limit."""


@dataclass(frozen=True)
class Resident(BatchExecutor):
    """Rounds of attempts that commute, in CUDA."""

    layout: Layout
    devices: tuple[Any, ...]
    """The cards on which it may run."""
    most_lists: int | None = None
    """Only a trial sets this, so that it ends even if the kernels get nowhere."""

    name = "resident"

    def source(self, counts_passages: bool) -> str:
        sizes = {name.upper(): size for name, size in self.layout._asdict().items()}
        sizes["CAPACITY"] = self.rule.shape[0]
        sizes["BOARD_BYTES"] = board_bytes(self.rule, self.layout)
        sizes["FILLS_ALL_ROWS"] = self.rule.fills_all_rows
        texts = [source_file(name) for name in ("list.cuh", "sort.cu", "apply.cu")]
        return "\n".join([rule_in_c(self.rule, counts_passages), definitions(sizes), *texts])

    @property
    def launches(self) -> tuple[Launch, Launch]:
        rule, layout = self.rule, self.layout
        slices = math.ceil(rule.shape[-1] / layout.slice)
        return (
            Launch("sort_attempts", 1, layout.sorters, board_bytes(rule, layout)),
            Launch("apply_rounds", slices, layout.appliers, slice_bytes(rule, layout)),
        )

    def target(self, counts_passages: bool) -> str:
        """Return the name under which XLA knows the kernels, which are compiled on first use."""
        return kernels.register(self.source(counts_passages), self.launches, self.devices)

    def scratch(self, packs: int) -> list[jax.ShapeDtypeStruct]:
        """Return the shapes of the lists and of their summaries, which only the kernels read."""
        words_per_list = self.layout.rounds * self.layout.slots * slot_bytes(self.rule) // 4
        return [jax.ShapeDtypeStruct((packs, words), np.uint32) for words in (words_per_list, 2)]

    def make_batch_attempts(
        self, packs: Moving, parameters: Parameters, attempts: Array
    ) -> tuple[Array, Array | None]:
        counts_passages = packs.passages is not None
        passages = packs.passages if counts_passages else jnp.zeros(attempts.shape, jnp.int64)
        start = _Progress(
            packs.state, jnp.zeros_like(attempts), passages, jnp.uint32(0) if self.most_lists else None
        )
        changed = [
            jax.ShapeDtypeStruct(each.shape, each.dtype) for each in (start.state, start.done, passages)
        ]
        call = jax.ffi.ffi_call(
            self.target(counts_passages),
            [*changed, *self.scratch(len(attempts))],
            input_output_aliases={place: place for place in range(len(changed))},
        )

        def through_one_list(progress: _Progress) -> _Progress:
            # The operands are in the order of ARGUMENTS in list.cuh.
            operands = progress.state, progress.done, progress.passages, *packs.stream, *parameters, attempts
            state, done, passages, *_ = call(*operands)
            return _Progress(state, done, passages, None if progress.lists is None else progress.lists + 1)

        def needs_another_list(progress: _Progress) -> Array:
            has_attempts_left = (progress.done < attempts).any()
            if self.most_lists is None:
                return has_attempts_left
            return has_attempts_left & (progress.lists < self.most_lists)

        # The card waits for the host at each test of the loop's condition, so the first list needs none.
        after_first = through_one_list(start)
        with scope("further_lists"):
            end = lax.while_loop(needs_another_list, through_one_list, after_first)
        return end.state, end.passages if counts_passages else None
