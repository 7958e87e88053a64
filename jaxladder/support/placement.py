"""The devices of this process, and how a function of many packs is spread over them."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from jaxladder.support import checks, machine

_AXIS = "devices"


def cpu_backend() -> str | None:
    """None, which JAX takes for its default, if JAX_PLATFORMS leaves the CPU out."""
    return "cpu" if "cpu" in (jax.config.jax_platforms or "cpu") else None  # type: ignore[attr-defined]


@contextlib.contextmanager
def off_tpu() -> Iterator[None]:
    """Where this thread would compute on a TPU, use the CPU, with a warning."""
    if default_platform() != "tpu":
        yield
        return
    problem = "a TPU lacks the 64-bit arithmetic that jaxladder needs"
    if cpu_backend() is None:
        raise ValueError(f"{problem}, and JAX_PLATFORMS leaves out the CPU; set JAX_PLATFORMS=cpu")
    advice = "For speed, use a GPU. To stay on the CPU, set JAX_PLATFORMS=cpu."
    checks.warn(f"{problem}, so this runs on the CPU. {advice}")
    with jax.default_device("cpu"):
        yield


def on_cpu_unless_chosen(wanted: bool) -> contextlib.AbstractContextManager[Any]:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    moves = wanted and chosen is None and default_platform() != "cpu" and cpu_backend()
    return jax.default_device("cpu") if moves else contextlib.nullcontext()


def default_platform() -> str:
    return _default_devices()[0].platform


def _default_devices() -> tuple[Any, ...]:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


@dataclass(frozen=True)
class Placement:
    devices: tuple[Any, ...]

    @classmethod
    def local(cls) -> "Placement":
        """All devices of JAX's default platform, unless `jax.default_device` names one. Never a TPU."""
        with off_tpu():
            return cls(_default_devices())

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def kind(self) -> str:
        return self.devices[0].device_kind

    def label(self, processes: int) -> str:
        several = f"{len(self.devices)} x " * (len(self.devices) > 1)
        return several + self.kind + f" in each of {processes} processes" * (processes > 1)

    @property
    def workers(self) -> int:
        """Threads that call compiled code at the same time."""
        return -(-machine.cores() // len(self.devices)) if self.on_cpu else 1

    @property
    def memory(self) -> int | None:
        """Bytes that JAX may use on each device, if it has memory of its own."""
        limits = [(device.memory_stats() or {}).get("bytes_limit") for device in self.devices]
        return min(filter(None, limits), default=None)

    @property
    def sharding(self) -> NamedSharding:
        mesh = Mesh(np.array(self.devices), (_AXIS,), axis_types=(AxisType.Auto,))
        return NamedSharding(mesh, PartitionSpec(_AXIS))

    def spread(self, function: Callable[..., Any], donated: tuple[int, ...]) -> Any:
        """Jit `function` so that each device runs it on its share of every array's first axis."""
        sharding = self.sharding
        sharded = jax.shard_map(
            function, mesh=sharding.mesh, in_specs=sharding.spec, out_specs=sharding.spec, check_vma=False
        )
        return jax.jit(sharded, in_shardings=sharding, out_shardings=sharding, donate_argnums=donated)


def idle_gpu(placement: Placement) -> Iterator[str]:
    on_request = jax.config.jax_platforms == "cpu" or jax.default_backend() != "cpu"  # type: ignore[attr-defined]
    if placement.on_cpu and not on_request and machine.has_nvidia_card():
        yield (
            "this machine has an NVIDIA card, but JAX runs on the CPU. To use the card, install jaxladder with its "
            'cuda extra (pip install ".[cuda13]" in the clone, or ".[cuda12]" for an older card or driver); '
            "on Windows that works only within WSL2. "
            "To stay on the CPU, set JAX_PLATFORMS=cpu."
        )
