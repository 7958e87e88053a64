"""Pick the executor for a rule, a schedule and some devices.

Each schedule has an executor in pure XLA, which works everywhere, and a faster one that is generated from the rule.
The faster one is taken if it suits the devices, compiles, and, on a card, gives the reference's bits in a trial.
The result is the same either way.

The trial runs the resident kernel on three random packs, beside xla-serial on the CPU. A process makes it once for each
model, length and size of pack. The kernels are launched from Python, so a busy Python thread slows them down.
"""

import contextlib
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar

import jax

from jaxladder.engine.executors.base import Executor
from jaxladder.engine.executors.comparison import require_serial_bits
from jaxladder.engine.executors.layout import layout_for
from jaxladder.engine.executors.native import Native
from jaxladder.engine.executors.resident import Resident
from jaxladder.engine.executors.rounds import Rounds
from jaxladder.engine.executors.serial import Serial
from jaxladder.engine.rule import Rule
from jaxladder.support import checks, compiler
from jaxladder.support.cuda import kernels
from jaxladder.support.cuda.terms import KernelError
from jaxladder.support.placement import Placement

SWITCH = "JAXLADDER_KERNEL"
"""The environment variable that turns the generated executors off."""
FAILURES = (KernelError, jax.errors.JaxRuntimeError, ValueError)
"""What a generated executor can raise. JAX turns some of XLA's errors into a ValueError."""
_FAULTS_ON_THE_CARD = (
    "ILLEGAL_ADDRESS",
    "MISALIGNED_ADDRESS",
    "ILLEGAL_INSTRUCTION",
    "LAUNCH_FAILED",
    "LAUNCH_TIMEOUT",
    "HARDWARE_STACK_ERROR",
    "INVALID_PC",
    "INVALID_ADDRESS_SPACE",
    "ECC_UNCORRECTABLE",
)
"""Parts of the names of CUDA's errors that spoil the card for the rest of the process."""
_TITLES: dict[type[Executor], str] = {Native: "the native loop", Resident: "the CUDA kernel"}

_override: ContextVar[bool | None] = ContextVar("kernels_are_on", default=None)
_lock = threading.RLock()
_verdicts: dict[tuple[Executor, bool], bool] = {}
"""Whether a generated executor can be used, by the executor and whether it counts passages."""
_warnings_given: set[str] = set()


def executor_for(rule: Rule, schedule: str, placement: Placement, counts_passages: bool = False) -> Executor:
    """Return the fastest executor that can be used. The first call for a rule may compile it, and try it.

    `counts_passages` says whether its packs will have passages.
    """
    generated = _generated(rule, schedule, placement) if kernels_are_on() else None
    # An anchored rule's passages are counted outside the generated code.
    if generated and _can_be_used(generated, placement, counts_passages and not rule.anchored):
        return generated
    return in_pure_xla(rule, schedule, placement.on_cpu)


def in_pure_xla(rule: Rule, schedule: str, on_cpu: bool) -> Executor:
    """Return the schedule's executor that needs nothing but JAX."""
    if schedule == "serial":
        return Serial(rule, whole_chunks=not on_cpu)
    # Unrolling spreads the cost of a GPU's kernels for the loop's own counter. A CPU would only compile longer.
    return Rounds(rule, unrolled=2) if on_cpu else Rounds(rule)


def give_up(executor: Resident, error: Exception) -> None:
    """Note that the kernel failed in the middle of a run, so that `executor_for` never returns it again."""
    with _lock:
        keys = [(executor, counts_passages) for counts_passages in (False, True)]
        # Another thread may have met the same failure first.
        if any(map(_verdicts.get, keys)):
            _warn_or_raise(Resident, error)
        _verdicts.update(dict.fromkeys(keys, False))


def kernels_are_on() -> bool:
    """Return whether the generated executors may be used."""
    override = _override.get()
    if override is not None:
        return override
    value = os.environ.get(SWITCH) or "on"
    return checks.choice(SWITCH, value.lower(), ("on", "off")) == "on"


@contextlib.contextmanager
def switched(on: bool) -> Iterator[None]:
    """Turn the generated executors on or off for this thread, whatever the environment says."""
    token = _override.set(on)
    try:
        yield
    finally:
        _override.reset(token)


def generated_kind(schedule: str, placement: Placement) -> type[Native] | type[Resident] | None:
    """Return the class of the schedule's generated executor, if it suits the devices."""
    if schedule == "serial":
        return Native if placement.on_cpu and compiler.command() else None
    return Resident if all(map(kernels.is_nvidia, placement.devices)) else None


def _generated(rule: Rule, schedule: str, placement: Placement) -> Native | Resident | None:
    """Return the schedule's generated executor, if it suits the devices and the ring. It is not tried yet."""
    kind = generated_kind(schedule, placement)
    if kind is Native:
        return Native(rule)
    if kind is None:
        return None
    try:
        cards = [kernels.card_of(device) for device in placement.devices]
    except KernelError as error:
        _warn_or_raise(Resident, error)
        return None
    layout = layout_for(rule, min(card.shared_bytes for card in cards))
    return Resident(rule, layout, placement.devices) if layout else None


def _can_be_used(executor: Native | Resident, placement: Placement, counts_passages: bool) -> bool:
    """Return the verdict on an executor. The first time, it is compiled and tried, and a failure is told."""
    key = executor, counts_passages
    with _lock:
        if key not in _verdicts:
            _verdicts[key] = _compiles_and_passes(executor, placement, counts_passages)
        return _verdicts[key]


def _compiles_and_passes(executor: Native | Resident, placement: Placement, counts_passages: bool) -> bool:
    try:
        executor.target(counts_passages)
        if isinstance(executor, Resident):
            # A new thread is free of the caller's settings of JAX, such as the mesh of a user's shard_map.
            with ThreadPoolExecutor(1) as pool:
                pool.submit(require_serial_bits, executor, placement, counts_passages).result()
    except FAILURES as error:
        _warn_or_raise(type(executor), error)
        return False
    return True


def _warn_or_raise(kind: type[Executor], error: Exception) -> None:
    """Warn, once for each reason, that XLA takes over. Raise an error that XLA would meet too."""
    if "RESOURCE_EXHAUSTED" in str(error):
        raise error
    first_line, _, _ = str(error).strip().partition("\n")
    reason = first_line.rstrip(".")
    if any(fault in str(error) for fault in _FAULTS_ON_THE_CARD):
        raise RuntimeError(
            f"the card reported a fault ({reason}), after which CUDA lets this process do no more. "
            f"Start Python again with {SWITCH}=off. A run that has a file goes on from its last checkpoint."
        ) from error

    message = (
        f"{_TITLES[kind]} cannot be used: {reason}. XLA does its work instead, which gives the same result but is "
        f"slower. To go straight there, set {SWITCH}=off."
    )
    with _lock:
        is_new = message not in _warnings_given
        _warnings_given.add(message)
    if is_new:
        checks.warn(message)
