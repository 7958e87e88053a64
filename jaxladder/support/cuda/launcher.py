"""A source and its launches: compiled once for each kind of card, loaded once into each context, and started."""

import functools
import threading
from typing import Any, NamedTuple

from jaxladder.support.cuda import driver, nvrtc
from jaxladder.support.cuda.driver import Driver
from jaxladder.support.cuda.terms import Card, KernelError, Launch


class _Loaded(NamedTuple):
    """The kernels in one context."""

    work: list[tuple[Any, Launch]]
    """For each launch, the driver's handle of its kernel, and the launch itself."""
    parameter_count: int


class Launcher:
    """A source with its launches, which it can start on any card and from any thread."""

    def __init__(self, source: str, launches: tuple[Launch, ...]) -> None:
        if not launches:
            raise KernelError("there is no kernel to launch")
        for launch in launches:
            if launch.blocks < 1 or launch.threads < 1 or launch.shared_bytes < 0:
                raise KernelError(f"{launch} has an impossible size")
        self._source = source
        self._launches = launches
        self._loaded: dict[tuple[Driver, Any], _Loaded] = {}
        self._lock = threading.Lock()

    def prepare(self, ordinal: int) -> None:
        """Compile and load the kernels for a card now, so that a failure comes before any program runs."""
        cuda = driver.started()
        context = cuda.primary_context(cuda.device(ordinal))
        with cuda.inside(context):
            self._kernels_in(cuda, context)

    def start(self, stream: Any, pointers: list[Any], entries: int) -> None:
        """Queue the launches on a stream, each with `entries` times its blocks and the pointers as parameters."""
        cuda = driver.started()
        context = cuda.context_of(stream)
        with cuda.inside(context):
            loaded = self._kernels_in(cuda, context)
            # The driver cannot check this, and would read beyond the end of too short a list.
            if len(pointers) != loaded.parameter_count:
                raise KernelError(
                    f"the kernels take {loaded.parameter_count} parameters, "
                    f"but the call has {len(pointers)} operands and results"
                )
            cuda.start(loaded.work, entries, stream, pointers)

    def _kernels_in(self, cuda: Driver, context: Any) -> _Loaded:
        """Return the kernels in the context, which must be the current one. The first call loads them."""
        key = (cuda, context)
        if key not in self._loaded:
            with self._lock:
                # Another thread may have loaded them while this one waited.
                if key not in self._loaded:
                    self._loaded[key] = self._load(cuda)
        return self._loaded[key]

    def _load(self, cuda: Driver) -> _Loaded:
        """Compile the kernels for the current context's card, load them, and check that each launch fits."""
        card = cuda.card(cuda.current_device())
        self._check_shared_memory(card)
        binary = _compiled(cuda, self._source, card.capability)
        parameter_count = self._parameter_count(binary)
        module = cuda.load_module(binary.cubin)
        work = []
        for launch in self._launches:
            function = cuda.function(module, launch.kernel)
            most_threads = cuda.most_threads(function)
            if launch.threads > most_threads:
                raise KernelError(
                    f"the kernel {launch.kernel} needs {launch.threads} threads in a block, "
                    f"and can have {most_threads} on the {card.name}"
                )
            # The allowance belongs to the kernel, so it must cover the largest of its launches.
            sizes = [other.shared_bytes for other in self._launches if other.kernel == launch.kernel]
            cuda.allow_shared_memory(function, max(sizes))
            work.append((function, launch))
        return _Loaded(work, parameter_count)

    def _check_shared_memory(self, card: Card) -> None:
        for launch in self._launches:
            if launch.shared_bytes > card.shared_bytes:
                raise KernelError(
                    f"the kernel {launch.kernel} needs {launch.shared_bytes} bytes of shared memory, "
                    f"and the {card.name} has {card.shared_bytes}"
                )

    def _parameter_count(self, binary: nvrtc.Binary) -> int:
        """Return the number of parameters that all the launched kernels have."""
        declared = binary.parameter_counts()
        counts = set()
        for launch in self._launches:
            if launch.kernel not in declared:
                raise KernelError(f'the source has no extern "C" kernel {launch.kernel}')
            counts.add(declared[launch.kernel])
        if len(counts) > 1:
            raise KernelError("the kernels differ in their numbers of parameters")
        return counts.pop()


@functools.cache
def _compiled(cuda: Driver, source: str, capability: tuple[int, int]) -> nvrtc.Binary:
    return nvrtc.compile_for(source, capability, cuda.cuda_major)
