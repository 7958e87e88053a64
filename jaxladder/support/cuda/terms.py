"""The terms in which the engine speaks of cards and kernels. Importing them loads no library."""

from typing import NamedTuple


class Launch(NamedTuple):
    """One start of a kernel, on a one-dimensional grid of blocks."""

    kernel: str
    """The name of a function that the source declares as `extern "C" __global__`."""
    blocks: int
    """The number of blocks for each entry of the first operand's leading axis."""
    threads: int
    """The number of threads in a block."""
    shared_bytes: int
    """The dynamic shared memory of a block."""


class Card(NamedTuple):
    """A kind of NVIDIA card."""

    name: str
    capability: tuple[int, int]
    """The compute capability, such as (7, 5) for a T4."""
    shared_bytes: int
    """The most shared memory that one block may ask for."""


class KernelError(Exception):
    """A kernel cannot be used here. The message is a plain reason, fit to be put into a warning."""
