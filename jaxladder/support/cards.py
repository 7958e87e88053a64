"""How long a GPU should take for a compiled program, from the program's text. No GPU has tested this.

A kernel is taken to last as long as its bytes, its integer arithmetic or its float64 arithmetic needs, whichever is
most. It touches each of its arrays once, and no cache keeps anything for the next kernel.

The text does not say how often a branch or an open-ended loop runs. Each of those is a **scope**, which has the name
that `xla.scope` gave it, and whose work is listed separately.
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

LAUNCH_SECONDS = 2e-6
"""For each kernel. A loop iteration of a few takes about 8 microseconds, however small they are."""
WAIT_SECONDS = 50e-6
"""The card stands idle for about this long when the host must read a value before it can queue more."""
ATOMIC_BYTES = 32
"""An atomic update is priced as a transfer of the least size."""

WHOLE_PROGRAM = "program"
"""The name of the outermost scope."""

_INTEGER_UNITS = 64
"""In a multiprocessor."""
_SORT_PASSES = 5
"""Through memory. On a card, XLA hands a sort of whole numbers to a radix sort, which takes a few bits in each."""
_IDLE = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast")
_FREE = (*_IDLE, "broadcast", "reshape", "transpose", "iota", "copy")
_READ_IN_PART = ("slice", "dynamic-slice", "gather")
_MOVING = (*_READ_IN_PART, "concatenate", "pad", "dynamic-update-slice", "scatter", "select")
_INSTRUCTIONS = {
    "divide": 8,
    "remainder": 8,
    "popcnt": 4,
    "sine": 40,
    "cosine": 40,
    "exponential": 30,
    "log": 30,
}


class Kernel(NamedTuple):
    bytes: float
    integers: float
    """32-bit instructions."""
    doubles: float
    runs: float = 1
    """In one pass through its scope."""


@dataclass
class Scope:
    """The work of one pass through a scope, without that of the scopes inside it."""

    kernels: list[Kernel] = field(default_factory=list)
    waits: float = 0
    """How often the host must read a value."""


class Card(NamedTuple):
    """Peak rates per second. Those of instructions are multiprocessors x units x clock."""

    bytes: float
    integers: float
    doubles: float
    clock: float

    @property
    def cycles(self) -> float:
        """Those of all multiprocessors together."""
        return self.integers / _INTEGER_UNITS

    def seconds(self, kernel: Kernel) -> float:
        """For all its runs, without their launches."""
        return kernel.runs * max(amount / rate for amount, rate in zip(kernel[:3], self[:3], strict=True))


CARDS = {
    "T4": Card(320e9, 40 * 64 * 1.59e9, 40 * 2 * 1.59e9, 1.59e9),
    "L4": Card(300e9, 58 * 64 * 2.04e9, 58 * 2 * 2.04e9, 2.04e9),
    "A100": Card(1555e9, 108 * 64 * 1.41e9, 108 * 32 * 1.41e9, 1.41e9),
}


def name_like(device_kind: str) -> str:
    """Of the card in `CARDS`. Any other counts as a T4."""
    return next((name for name in CARDS if re.search(rf"\b{name}\b", device_kind)), "T4")


class _Instruction(NamedTuple):
    name: str
    shape: str
    operation: str
    operands: list[str]
    rest: str

    @property
    def elements(self) -> int:
        return sum(count for _, count in self._arrays)

    @property
    def bytes(self) -> int:
        return sum(max(1, bits // 8) * count for bits, count in self._arrays)

    @property
    def _arrays(self) -> list[tuple[int, int]]:
        found = re.findall(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]", self.shape)
        return [
            (int(bits or 8), math.prod(map(int, filter(None, sizes.split(","))))) for bits, sizes in found
        ]

    def called(self, role: str) -> str:
        """Return the name of the computation that has this role in it. Some versions of XLA list both branches."""
        rest = re.sub(
            r"branch_computations=\{(\S+), (\S+)\}", r"false_computation=\1 true_computation=\2", self.rest
        )
        return re.findall(rf"{role}=(%[\w.\-]+)", rest)[0]

    @property
    def scope_names(self) -> list[str]:
        """The names of the scopes that it lies in, from the outside in."""
        path = re.search(r'op_name="([^"]*)"', self.rest)
        return re.findall(r"scope_(\w+)", path[1]) if path else []


@lru_cache(maxsize=32)
def scopes_of(text: str) -> dict[str, Scope]:
    """Return the work of a program that XLA has compiled, by scope."""
    bodies = re.findall(r"^(ENTRY )?(%[\w.\-]+) [^\n]*\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL)
    computations = {"entry" if is_entry else name: _instructions(body) for is_entry, name, body in bodies}
    scopes: dict[str, Scope] = defaultdict(Scope)

    def walk(computation: str, name: str, runs: float) -> None:
        own = computations[computation]
        for each in own.values():
            if each.operation == "while":
                walk_loop(each, name, runs)
            elif each.operation == "conditional":
                walk_branches(each, name, runs)
            elif each.operation == "call":
                walk(each.called("to_apply"), name, runs)
            elif each.operation == "fusion":
                scopes[name].kernels.append(
                    _fused(each, computations[each.called("calls")])._replace(runs=runs)
                )
            elif each.operation not in _IDLE:
                scopes[name].kernels.append(_alone(each, own)._replace(runs=runs))

    def walk_loop(loop: _Instruction, outer: str, runs: float) -> None:
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.rest):
            walk(loop.called("body"), outer, runs * int(known[1]))
            return
        inner = loop.scope_names[-1]
        walk(loop.called("body"), inner, 1)
        # The condition is tested before each pass, and once more at the end.
        for name, tests in ((inner, 1), (outer, runs)):
            walk(loop.called("condition"), name, tests)
            scopes[name].waits += tests

    def walk_branches(choice: _Instruction, outer: str, runs: float) -> None:
        scopes[outer].waits += runs
        walk(choice.called("false_computation"), outer, runs)
        walk(choice.called("true_computation"), choice.scope_names[-1], 1)

    walk("entry", WHOLE_PROGRAM, 1)
    return dict(scopes)


def _alone(instruction: _Instruction, neighbours: dict[str, _Instruction]) -> Kernel:
    """Return the work of an instruction that is a kernel of its own. That of our own kernels is not in the text."""
    if 'custom_call_target="jaxladder' in instruction.rest:
        return Kernel(0, 0, 0)
    moved = instruction.bytes + sum(neighbours[operand].bytes for operand in instruction.operands)
    if length := re.search(r"fft_length=\{(\d+)", instruction.rest):
        return Kernel(moved, 0, 4 * instruction.elements * math.log2(int(length[1])))
    return Kernel(moved * (_SORT_PASSES if instruction.operation == "sort" else 1), 0, 0)


def _instructions(body: str) -> dict[str, _Instruction]:
    lines = re.findall(r"^\s+(?:ROOT )?(%\S+) = (.*?) ([\w\-]+)\((.*?)\)(.*)$", body, re.MULTILINE)
    return {
        name: _Instruction(name, shape, operation, re.findall(r"%[\w.\-]+", operands), rest)
        for name, shape, operation, operands, rest in lines
    }


def _fused(fusion: _Instruction, inside: dict[str, _Instruction]) -> Kernel:
    *_, root = inside.values()
    in_place = root.operation in ("dynamic-update-slice", "scatter")
    moved = inside[root.operands[1]].bytes * (root.operation != "scatter") if in_place else fusion.bytes
    integers = doubles = 0
    for each in inside.values():
        if each.operation == "parameter" and not (in_place and each.name == root.operands[0]):
            users = [other for other in inside.values() if each.name in other.operands]
            parts = [other.bytes if other.operation in _READ_IN_PART else each.bytes for other in users]
            moved += min(each.bytes, sum(parts))
        elif each.operation not in _FREE:
            operands = [inside[name] for name in each.operands]
            counted = {
                "reduce": operands[0],
                "scatter": operands[-1],
                "dynamic-update-slice": operands[:2][-1],
            }
            count = counted.get(each.operation, each).elements * _INSTRUCTIONS.get(each.operation, 1)
            shapes = each.shape + operands[0].shape
            if re.search("f64|c128", shapes) and each.operation not in _MOVING:
                doubles += count
            else:
                integers += count * (2 if "64[" in each.shape else 1)
    return Kernel(moved, integers, doubles)
