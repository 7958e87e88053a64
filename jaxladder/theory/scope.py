"""The settings under which the theory uses JAX."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import jax.core

from jaxladder.support.costs import LEAST_CLUSTER_FOR_GPU
from jaxladder.support.placement import off_tpu, on_cpu_unless_chosen
from jaxladder.support.xla import x64


@contextmanager
def eager_x64(configurations: float = math.inf) -> Iterator[None]:
    """Compute at once and in float64, even if the caller is being traced, as under `jax.jit`.

    A cluster with few `configurations` goes to the CPU, unless the user has chosen a device.
    """
    is_small = configurations < LEAST_CLUSTER_FOR_GPU
    with x64(), off_tpu(), on_cpu_unless_chosen(is_small), jax.core.eval_context():
        yield
