"""How long a GPU should take for a compiled program, from the program's text. No GPU has tested this.

A *kernel* is one piece of work that the card is given. It is taken to last as long as its bytes, its integer
arithmetic or its float64 arithmetic needs, whichever is most. It touches each of its arrays once, and no cache keeps
anything for the next kernel.

The text does not say how often a branch or an open-ended loop runs. Each of those is a *scope*, which has the name
that `xla.scope` gave it, and whose work is listed separately. The caller must know the number of passes through each.
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from jaxladder.support import hlo
from jaxladder.support.hlo import Computation, Instruction

LAUNCH_SECONDS = 2e-6
"""The time to start one kernel. A loop's pass through a few takes about 8 microseconds, however small they are."""
WAIT_SECONDS = 50e-6
"""The card stands idle for about this long when the host must read a value before it can queue more."""
ATOMIC_BYTES = 32
"""An atomic update is priced as a transfer of the least size."""

WHOLE_PROGRAM = "program"
"""The name of the outermost scope."""

_INTEGER_UNITS_PER_MULTIPROCESSOR = 64
_SORT_PASSES = 5
"""The passes through memory that a sort makes. On a card, XLA sorts whole numbers by radix, a few bits in each."""

_BOOKKEEPING = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast")
"""Operations for which no kernel is started."""
_FREE_IN_FUSION = (*_BOOKKEEPING, "broadcast", "reshape", "transpose", "iota", "copy")
_READING_A_PART = ("slice", "dynamic-slice", "gather")
_WRITING_IN_PLACE = ("dynamic-update-slice", "scatter")
_MOVING = (*_READING_A_PART, *_WRITING_IN_PLACE, "concatenate", "pad", "select")
"""Operations that only move values, and so need no float64 unit even for floats."""
_INSTRUCTIONS_PER_ELEMENT = {
    "divide": 8,
    "remainder": 8,
    "popcnt": 4,
    "sine": 40,
    "cosine": 40,
    "exponential": 30,
    "log": 30,
}
"""All other operations take one."""


class Kernel(NamedTuple):
    """The work of one run of a kernel, and the number of its runs."""

    bytes: float
    """The bytes that it reads from the card's main memory, or writes there."""
    integers: float
    """The number of 32-bit instructions."""
    doubles: float
    """The number of float64 instructions."""
    runs: float = 1
    """How often it runs in one pass through its scope."""


@dataclass
class Scope:
    """The work of one pass through a scope, without that of the scopes inside it."""

    kernels: list[Kernel] = field(default_factory=list)
    waits: float = 0
    """How often the host must read a value."""


class Card(NamedTuple):
    """A card's peak rates per second. Those of instructions are multiprocessors x units x clock."""

    bytes: float
    integers: float
    doubles: float
    clock: float

    @property
    def cycles(self) -> float:
        """The cycles per second of all multiprocessors together."""
        return self.integers / _INTEGER_UNITS_PER_MULTIPROCESSOR

    def seconds(self, kernel: Kernel) -> float:
        """Return the time for all runs of a kernel, without their launches."""
        seconds_per_run = max(
            kernel.bytes / self.bytes, kernel.integers / self.integers, kernel.doubles / self.doubles
        )
        return kernel.runs * seconds_per_run


CARDS = {
    "T4": Card(bytes=320e9, integers=40 * 64 * 1.59e9, doubles=40 * 2 * 1.59e9, clock=1.59e9),
    "L4": Card(bytes=300e9, integers=58 * 64 * 2.04e9, doubles=58 * 2 * 2.04e9, clock=2.04e9),
    "A100": Card(bytes=1555e9, integers=108 * 64 * 1.41e9, doubles=108 * 32 * 1.41e9, clock=1.41e9),
}


def name_like(device_kind: str) -> str:
    """Return the name in `CARDS` for a device such as "NVIDIA L4". An unknown card counts as a T4."""
    for name in CARDS:
        if re.search(rf"\b{name}\b", device_kind):
            return name
    return "T4"


@lru_cache(maxsize=32)
def scopes_of(text: str) -> dict[str, Scope]:
    """Return the work of a program that XLA has compiled, by scope."""
    tally = _Tally(hlo.computations_in(text))
    tally.add_computation(hlo.ENTRY, WHOLE_PROGRAM, runs=1)
    return dict(tally.scopes)


class _Tally:
    """The work in each scope, added up while following a program's calls.

    Each method adds the work of something that is run `runs` times in one pass through the scope named `scope`.
    """

    def __init__(self, computations: dict[str, Computation]) -> None:
        self._computations = computations
        self.scopes: dict[str, Scope] = defaultdict(Scope)

    def add_computation(self, name: str, scope: str, runs: float) -> None:
        computation = self._computations[name]
        for instruction in computation.values():
            if instruction.operation == "while":
                self._add_loop(instruction, scope, runs)
            elif instruction.operation == "conditional":
                self._add_branches(instruction, scope, runs)
            elif instruction.operation == "call":
                self.add_computation(instruction.called("to_apply"), scope, runs)
            elif instruction.operation == "fusion":
                body = self._computations[instruction.called("calls")]
                self._add_kernel(_work_of_fusion(instruction, body), scope, runs)
            elif instruction.operation not in _BOOKKEEPING:
                self._add_kernel(_work_of_single(instruction, computation), scope, runs)

    def _add_kernel(self, kernel: Kernel, scope: str, runs: float) -> None:
        self.scopes[scope].kernels.append(kernel._replace(runs=runs))

    def _add_loop(self, loop: Instruction, scope: str, runs: float) -> None:
        if loop.trip_count is not None:
            self.add_computation(loop.called("body"), scope, runs * loop.trip_count)
            return
        loop_scope = loop.scope_names[-1]
        self.add_computation(loop.called("body"), loop_scope, runs=1)
        # The condition is tested before each pass, and once more at the end.
        self._add_test(loop, loop_scope, runs=1)
        self._add_test(loop, scope, runs)

    def _add_test(self, loop: Instruction, scope: str, runs: float) -> None:
        self.add_computation(loop.called("condition"), scope, runs)
        self.scopes[scope].waits += runs

    def _add_branches(self, conditional: Instruction, scope: str, runs: float) -> None:
        """Add the false branch as if it always ran, and the true branch as a scope of its own."""
        self.scopes[scope].waits += runs
        self.add_computation(conditional.called("false_computation"), scope, runs)
        self.add_computation(conditional.called("true_computation"), conditional.scope_names[-1], runs=1)


def _work_of_single(instruction: Instruction, computation: Computation) -> Kernel:
    """Return the work of an instruction that is a kernel of its own."""
    if 'custom_call_target="jaxladder' in instruction.attributes:
        return Kernel(0, 0, 0)  # The work of our own kernels is not in the text.
    bytes_moved = instruction.bytes + sum(computation[operand].bytes for operand in instruction.operands)
    if instruction.fft_length is not None:
        doubles = 4 * instruction.elements * math.log2(instruction.fft_length)
        return Kernel(bytes_moved, integers=0, doubles=doubles)
    if instruction.operation == "sort":
        bytes_moved *= _SORT_PASSES
    return Kernel(bytes_moved, integers=0, doubles=0)


def _work_of_fusion(fusion: Instruction, body: Computation) -> Kernel:
    """Return the work of a kernel that makes all the instructions in `body`, and keeps their values in registers."""
    integers = 0
    doubles = 0
    for instruction in body.values():
        if instruction.operation in _FREE_IN_FUSION:
            continue
        operands = [body[name] for name in instruction.operands]
        per_element = _INSTRUCTIONS_PER_ELEMENT.get(instruction.operation, 1)
        count = per_element * _elements_worked_on(instruction, operands)
        has_float64 = re.search("f64|c128", instruction.shape + operands[0].shape)
        if has_float64 and instruction.operation not in _MOVING:
            doubles += count
        elif "64[" in instruction.shape:
            integers += 2 * count  # A card handles 64 bits in two halves.
        else:
            integers += count
    return Kernel(_bytes_written(fusion, body) + _bytes_read(body), integers, doubles)


def _elements_worked_on(instruction: Instruction, operands: list[Instruction]) -> int:
    """Return the size of an instruction's result, or of the operand that sets its work."""
    if instruction.operation == "reduce":
        return operands[0].elements
    if instruction.operation == "scatter":
        return operands[-1].elements
    if instruction.operation == "dynamic-update-slice":
        return operands[1].elements
    return instruction.elements


def _bytes_written(fusion: Instruction, body: Computation) -> int:
    root = _root_of(body)
    if root.operation == "scatter":
        return 0  # Its atomic updates are left to the caller, who has ATOMIC_BYTES for them.
    if root.operation == "dynamic-update-slice":
        update = body[root.operands[1]]
        return update.bytes
    return fusion.bytes


def _bytes_read(body: Computation) -> int:
    """Return the bytes that a fusion reads of its parameters. It reads none twice."""
    root = _root_of(body)
    updated_in_place = root.operands[0] if root.operation in _WRITING_IN_PLACE else None
    total = 0
    for parameter in body.values():
        if parameter.operation != "parameter" or parameter.name == updated_in_place:
            continue
        readers = [instruction for instruction in body.values() if parameter.name in instruction.operands]
        wanted = sum(
            reader.bytes if reader.operation in _READING_A_PART else parameter.bytes for reader in readers
        )
        total += min(parameter.bytes, wanted)
    return total


def _root_of(computation: Computation) -> Instruction:
    """Return the instruction that gives a computation's result."""
    return list(computation.values())[-1]
