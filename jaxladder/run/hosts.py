"""The processes of a run. Each works on its own packs, and they meet only to pass results and decisions."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from jaxladder.run import launchers
from jaxladder.run.signals import reclaim_sigterm
from jaxladder.support.placement import cpu_backend
from jaxladder.support.xla import x64

_PIECE_BYTES = 2**24
"""Messages are padded and copied, so they pass in pieces that take little memory."""
_AXIS = "hosts"


@dataclass(frozen=True)
class Hosts:
    """The processes that share a run, as seen from the one with this `index`. Usually there is only one.

    With more, every method that passes data waits for the others. So all must call the same methods in the same order.
    """

    index: int = 0
    count: int = 1

    @classmethod
    def join(cls, distributed: bool) -> "Hosts":
        """Return this process's place in its `jax.distributed` job if `distributed`, or else a lone process."""
        if not distributed:
            return cls()
        if not jax.distributed.is_initialized():
            arguments = launchers.arguments()
            try:
                jax.distributed.initialize(**arguments)
            except (ValueError, RuntimeError) as error:
                raise ValueError(
                    f"distributed=True: JAX could not join the other processes ({error}); start them with srun, "
                    "mpirun or mpiexec, and before any other use of JAX. Under another launcher, set PMI_RANK, "
                    "PMI_SIZE and JAX_COORDINATOR_ADDRESS to each one's index, their number, and the first one's "
                    "node:port"
                ) from None
        reclaim_sigterm()
        try:
            return cls(jax.process_index(cpu_backend()), jax.process_count(cpu_backend()))
        except RuntimeError as error:
            raise ValueError(
                f"distributed=True: JAX could not open this process's devices ({error}); start one process "
                "per GPU, and if each sees only its own, set JAX_LOCAL_DEVICE_IDS=0"
            ) from None

    @property
    def is_lead(self) -> bool:
        """Whether this is the one process that prints and writes."""
        return self.index == 0

    def owners(self, points: int, packs: int) -> np.ndarray:
        """Return, by (point, pack), the index of the process that holds it.

        Each point's packs are cut into one stretch per process. The stretches may differ by a pack, so they go to the
        processes in an order that shifts from point to point.
        """
        stretch_of_pack = np.arange(packs) * self.count // packs
        shift_of_point = np.arange(points)[:, None]
        return (stretch_of_pack + shift_of_point) % self.count

    def in_any(self, flag: bool) -> bool:
        """Return whether the flag is true in any process."""
        return self.any(flag)[0]

    def any(self, *flags: bool) -> list[bool]:
        """Return `in_any` for each of several flags, in one exchange."""
        return [bool(count) for count in self.total(np.array(flags, float))]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of all processes' arrays, which have one shape."""
        if self.count == 1:
            return values
        pieces = [self._exchange(piece, _sum) for piece in _pieces(values.ravel(), values.size)]
        return np.concatenate(pieces)[: values.size].reshape(values.shape)

    def gather(self, rows: np.ndarray) -> list[np.ndarray]:
        """Return every process's array. They may differ in the length of their first axis."""
        if self.count == 1:
            return [rows]
        sizes = self._exchange(np.array([rows.size]), _all)[:, 0]
        pieces = [self._exchange(piece, _all) for piece in _pieces(rows.ravel(), sizes.max())]
        padded_by_process = np.hstack(pieces)
        return [
            padded[:size].reshape(-1, *rows.shape[1:])
            for padded, size in zip(padded_by_process, sizes, strict=True)
        ]

    def from_lead(self, content: bytes) -> bytes:
        """Return the leading process's bytes."""
        if self.count == 1:
            return content
        # The others send zeros, so that the sum is what the lead has sent.
        flat = np.frombuffer(content if self.is_lead else b"", np.uint8)
        size = int(self.total(np.array([flat.size]))[0])
        pieces = (self._exchange(piece, _sum).tobytes() for piece in _pieces(flat, size))
        return b"".join(pieces)[:size]

    def texts(self, text: str) -> list[str]:
        """Return every process's text."""
        encoded = np.frombuffer(text.encode(errors="backslashreplace"), np.uint8)
        return [received.tobytes().decode() for received in self.gather(encoded)]

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Run a block that may fail on bad input or a file. If it does in one process, all raise and none waits.

        At its end each process sends one text: a letter for the type of its error and then the message, or nothing.
        """
        try:
            yield
        except (ValueError, OSError) as error:
            letter = "V" if isinstance(error, ValueError) else "O"
            self.texts(f"{letter}{error}")
            raise
        for index, text in enumerate(self.texts("")):
            if text:
                error_type = ValueError if text[0] == "V" else OSError
                raise error_type(f"in process {index}: {text[1:]}")

    @cached_property
    def _mesh(self) -> Mesh:
        """A CPU device of each process, since NCCL can fail between tasks that do not see each other's GPUs."""
        firsts = [jax.local_devices(index, cpu_backend())[0] for index in range(self.count)]
        return Mesh(np.array(firsts), (_AXIS,), axis_types=(AxisType.Auto,))

    def _exchange(self, piece: np.ndarray, combine: Callable[[Any], Any]) -> np.ndarray:
        """Stack all processes' pieces along a new first axis, and give every process `combine` of that.

        The ready-made functions of multihost_utils would need every process to have equally many devices.
        """
        with x64(), _stdout_silenced():
            whole = multihost_utils.host_local_array_to_global_array(
                piece[None], self._mesh, PartitionSpec(_AXIS)
            )
            everywhere = NamedSharding(self._mesh, PartitionSpec())
            return np.asarray(jax.jit(combine, out_shardings=everywhere)(whole).addressable_data(0))


def _all(rows: Any) -> Any:
    return rows


def _sum(rows: Any) -> Any:
    return rows.sum(axis=0, dtype=rows.dtype)


def _pieces(flat: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Yield a flat array in equal pieces, padded with zeros to at least `size` entries.

    Their length is a power of two, so that few exchanges need compiling.
    """
    length = min(_PIECE_BYTES // flat.itemsize, 1 << int(size).bit_length())
    for first in range(0, max(size, 1), length):
        piece = flat[first : first + length]
        yield np.pad(piece, (0, length - len(piece)))


@contextlib.contextmanager
def _stdout_silenced() -> Iterator[None]:
    """Discard stdout for a while. Gloo announces its connections there, which would spoil a table or JSON."""
    real_stdout = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(real_stdout, 1)
        os.close(real_stdout)
