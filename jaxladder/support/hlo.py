"""Read the text of a program that XLA has compiled. Its language is called HLO.

A program is a list of *computations*, which are like functions. Each line of one is an *instruction*, such as

    %sum = u32[10,8]{1,0} add(%a, %b), metadata={op_name="jit(f)/add"}

That is a name, the shape of the result, an operation, its operands, and attributes. The last line gives the
computation's result. Loops, branches and fusions (several operations in one kernel) call other computations.
"""

import math
import re
from typing import NamedTuple

ENTRY = "entry"
"""Our name for the computation with which the program begins."""

_NAME = r"%[\w.\-]+"
_COMPUTATION = re.compile(rf"^(ENTRY )?({_NAME}) [^\n]*\{{\n(.*?)^\}}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"^\s+(?:ROOT )?(%\S+) = (.*?) ([\w\-]+)\((.*?)\)(.*)$", re.MULTILINE)
_ARRAY = re.compile(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]")
"""An array's type, as in f64[4,16], with its bits and its sizes as groups. `pred` is a truth value, of one byte."""


class _Array(NamedTuple):
    elements: int
    bytes_per_element: int


class Instruction(NamedTuple):
    """One line of a computation."""

    name: str
    shape: str
    """The type of its result, which is an array or a tuple of arrays."""
    operation: str
    operands: list[str]
    """The names of other instructions in the same computation."""
    attributes: str

    @property
    def elements(self) -> int:
        """The number of values in its result."""
        return sum(array.elements for array in _arrays_in(self.shape))

    @property
    def bytes(self) -> int:
        """The size of its result."""
        return sum(array.elements * array.bytes_per_element for array in _arrays_in(self.shape))

    @property
    def scope_names(self) -> list[str]:
        """The names of the `xla.scope`s in which it was traced, from the outside in."""
        path = re.search(r'op_name="([^"]*)"', self.attributes)
        return re.findall(r"scope_(\w+)", path[1]) if path else []

    @property
    def trip_count(self) -> int | None:
        """The number of passes through a loop, or None if that depends on data."""
        count = re.search(r'"known_trip_count":\{"n":"(\d+)"', self.attributes)
        return int(count[1]) if count else None

    @property
    def fft_length(self) -> int | None:
        """The length of a Fourier transform, or None for any other instruction."""
        length = re.search(r"fft_length=\{(\d+)", self.attributes)
        return int(length[1]) if length else None

    def called(self, role: str) -> str:
        """Return the name of the computation that it calls in this role, such as "body" or "true_computation"."""
        # Some versions of XLA give the two branches as a list.
        attributes = re.sub(
            r"branch_computations=\{(\S+), (\S+)\}",
            r"false_computation=\1 true_computation=\2",
            self.attributes,
        )
        return re.findall(rf"{role}=({_NAME})", attributes)[0]


Computation = dict[str, Instruction]
"""The instructions by their names, in the order of the text."""


def computations_in(text: str) -> dict[str, Computation]:
    """Return the computations of a program by their names."""
    computations = {}
    for entry_mark, name, body in _COMPUTATION.findall(text):
        computations[ENTRY if entry_mark else name] = _instructions_in(body)
    return computations


def _instructions_in(body: str) -> Computation:
    instructions = {}
    for name, shape, operation, operand_list, attributes in _INSTRUCTION.findall(body):
        operands = re.findall(_NAME, operand_list)
        instructions[name] = Instruction(name, shape, operation, operands, attributes)
    return instructions


def _arrays_in(shape: str) -> list[_Array]:
    arrays = []
    for bits, sizes in _ARRAY.findall(shape):
        elements = math.prod(int(size) for size in sizes.split(",") if size)
        bytes_per_element = max(1, int(bits) // 8) if bits else 1
        arrays.append(_Array(elements, bytes_per_element))
    return arrays
