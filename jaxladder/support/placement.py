"""The devices of this process, and how a function of many packs is spread over them."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from jaxladder.support import checks, machine

_AXIS = "devices"


def cpu_backend() -> str | None:
    """Return "cpu", or else None, which JAX takes for its default backend, if JAX_PLATFORMS leaves the CPU out."""
    platforms = _requested_platforms()
    if platforms and "cpu" not in platforms:
        return None
    return "cpu"


@contextlib.contextmanager
def off_tpu() -> Iterator[None]:
    """Use the CPU within this context, with a warning, if this thread would otherwise compute on a TPU."""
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
    """Return a context that computes on the CPU if that is `wanted`, unless the user has chosen a device."""
    if not wanted or _chosen_device() is not None:
        return contextlib.nullcontext()
    if default_platform() == "cpu" or cpu_backend() is None:
        return contextlib.nullcontext()
    return jax.default_device("cpu")


def default_platform() -> str:
    """Return the platform on which this thread computes: "cpu", "gpu" or "tpu"."""
    return _default_devices()[0].platform


def _default_devices() -> tuple[Any, ...]:
    chosen = _chosen_device()
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def _chosen_device() -> Any:
    """Return what `jax.default_device` has set: a device, the name of a platform, or None."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def _requested_platforms() -> str | None:
    """Return the setting JAX_PLATFORMS, such as "cuda,cpu"."""
    return jax.config.jax_platforms  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Placement:
    """The devices on which this process runs its packs. They are all of one platform."""

    devices: tuple[Any, ...]

    @classmethod
    def local(cls) -> "Placement":
        """Return all devices of JAX's default platform, or the one that `jax.default_device` names, but no TPU."""
        with off_tpu():
            return cls(_default_devices())

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def kind(self) -> str:
        """The name of the devices' make, such as "cpu" or "Tesla T4"."""
        return self.devices[0].device_kind

    def label(self, processes: int) -> str:
        """Return words for where a run takes place, such as "4 x Tesla T4 in each of 2 processes"."""
        label = self.kind
        if len(self.devices) > 1:
            label = f"{len(self.devices)} x {label}"
        if processes > 1:
            label += f" in each of {processes} processes"
        return label

    @property
    def workers(self) -> int:
        """The number of threads that call compiled code at the same time. Each call runs on all devices."""
        if not self.on_cpu:
            return 1
        return math.ceil(machine.cores() / len(self.devices))

    @property
    def memory(self) -> int | None:
        """The bytes that JAX may use on each device, or None if the devices have no memory of their own."""
        limits = []
        for device in self.devices:
            statistics = device.memory_stats() or {}
            if statistics.get("bytes_limit"):
                limits.append(statistics["bytes_limit"])
        return min(limits, default=None)

    @property
    def sharding(self) -> NamedSharding:
        """The layout that divides an array's first axis evenly among the devices."""
        mesh = Mesh(np.array(self.devices), (_AXIS,), axis_types=(AxisType.Auto,))
        return NamedSharding(mesh, PartitionSpec(_AXIS))

    def spread(self, function: Callable[..., Any], donated: tuple[int, ...]) -> Any:
        """Jit `function` so that each device runs it on its share of every array's first axis.

        The call may reuse the memory of the arguments at the places `donated`, which must not be read afterwards.
        """
        sharding = self.sharding
        sharded = jax.shard_map(
            function, mesh=sharding.mesh, in_specs=sharding.spec, out_specs=sharding.spec, check_vma=False
        )
        return jax.jit(sharded, in_shardings=sharding, out_shardings=sharding, donate_argnums=donated)


def idle_gpu_warnings(placement: Placement) -> Iterator[str]:
    """Yield a warning's text if the work runs on the CPU only because JAX cannot use this machine's card."""
    # If JAX's default is a card, then a placement on the CPU is the user's choice too.
    cpu_was_chosen = _requested_platforms() == "cpu" or jax.default_backend() != "cpu"
    if placement.on_cpu and not cpu_was_chosen and machine.has_nvidia_card():
        yield (
            "this machine has an NVIDIA card, but JAX runs on the CPU. To use the card, install jaxladder with its "
            'cuda extra (pip install ".[cuda13]" in the clone, or ".[cuda12]" for an older card or driver); '
            "on Windows that works only within WSL2. "
            "To stay on the CPU, set JAX_PLATFORMS=cpu."
        )
