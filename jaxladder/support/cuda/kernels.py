"""Launching CUDA kernels, given as source text, from inside jitted programs.

Importing this module loads neither cffi nor any library of NVIDIA's. What is missing is a KernelError on use.
"""

import hashlib
import threading
from collections.abc import Sequence
from typing import Any

from jaxladder.support.cuda import driver, handler
from jaxladder.support.cuda.launcher import Launcher
from jaxladder.support.cuda.terms import Card, KernelError, Launch

_lock = threading.Lock()
_launchers: dict[str, Launcher] = {}
"""The launcher behind each name that has been registered."""


def is_nvidia(device: Any) -> bool:
    """Return whether a JAX device is an NVIDIA card. This loads nothing."""
    return _xla_platform(device) is not None


def card_of(device: Any) -> Card:
    """Ask the driver what kind of card a JAX device is."""
    ordinal = _ordinal(device)
    cuda = driver.started()
    return cuda.card(cuda.device(ordinal))


def register(source: str, launches: Sequence[Launch], devices: Sequence[Any]) -> str:
    """Compile and load a source for these JAX devices, and return the name to give `jax.ffi.ffi_call`.

    Each call of that name starts the launches in order, on XLA's stream. Every kernel must take one pointer for each
    operand, and then one for each result. Its grid has `launch.blocks` blocks for each entry of the first operand's
    leading axis. A result that is not aliased to an operand holds arbitrary bytes until a kernel writes it.

    The name depends only on the source and the launches, so compiled programs can be cached between processes.
    Registering again is cheap. Whatever fails here is a KernelError, and whatever fails in a call is XLA's error.
    """
    if not devices:
        raise KernelError("there is no device to run the kernels on")
    ordinals = [_ordinal(device) for device in devices]
    plain_launches = tuple(_with_plain_integers(launch) for launch in launches)
    name = _name_for(source, plain_launches)
    with _lock:
        if name not in _launchers:
            _launchers[name] = Launcher(source, plain_launches)
        launcher = _launchers[name]
    for ordinal in ordinals:
        launcher.prepare(ordinal)
    handler.register(name, str(_xla_platform(devices[0])), launcher.start)
    return name


def _xla_platform(device: Any) -> str | None:
    """Return the name under which XLA keeps the handlers for an NVIDIA card, or None for any other device."""
    # JAX calls the cards of every maker "gpu".
    if device.platform in ("gpu", "cuda") and "cuda" in device.client.platform_version.lower():
        return "CUDA"
    return None


def _ordinal(device: Any) -> int:
    """Return the driver's number for a JAX device."""
    if not is_nvidia(device):
        raise KernelError(f"the device {device} is not an NVIDIA card")
    if device.process_index != device.client.process_index() or device.local_hardware_id is None:
        raise KernelError(f"the device {device} belongs to another process")
    return device.local_hardware_id


def _with_plain_integers(launch: Launch) -> Launch:
    """Return the launch with Python's integers. NumPy's print differently, which would change the name."""
    return Launch(launch.kernel, int(launch.blocks), int(launch.threads), int(launch.shared_bytes))


def _name_for(source: str, launches: tuple[Launch, ...]) -> str:
    description = repr((source, launches))
    digest = hashlib.sha256(description.encode()).hexdigest()
    return f"jaxladder_{digest[:32]}"
