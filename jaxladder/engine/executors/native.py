"""The native executor: the loop of `native.c`, compiled for this machine and called from within XLA's programs."""

from dataclasses import dataclass

import jax
from jax import Array

from jaxladder.engine.executors.base import Executor, Moving
from jaxladder.engine.executors.rule_in_c import rule_in_c, shortcuts_in_c, source_file
from jaxladder.engine.rule import Parameters
from jaxladder.support import compiler

_FIRST_CHANGED_OPERAND = 5
"""Before it come the key, the counter, the rows, the limits and the number of attempts."""


@dataclass(frozen=True)
class Native(Executor):
    """One attempt after another, in C."""

    name = "native"

    def target(self, counts_passages: bool) -> str:
        """Return the name under which XLA knows the loop, which is compiled on first use."""
        parts = [rule_in_c(self.rule, counts_passages), shortcuts_in_c(self.rule), source_file("native.c")]
        return compiler.register("\n".join(parts), "advance_packs")

    def make_attempts(
        self, pack: Moving, parameters: Parameters, attempts: Array, batch_axis: str | None
    ) -> Moving:
        counts_passages = pack.passages is not None
        changed = [pack.state, pack.passages] if counts_passages else [pack.state]
        call = jax.ffi.ffi_call(
            self.target(counts_passages),
            [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in changed],
            input_output_aliases={_FIRST_CHANGED_OPERAND + k: k for k in range(len(changed))},
            # Under vmap, every operand gets a first axis over packs, and the C code loops over it.
            vmap_method="broadcast_all",
        )
        results = call(*pack.stream, *parameters, attempts, *changed)
        return Moving(results[0], pack.stream, results[1] if counts_passages else None)
