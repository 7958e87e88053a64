"""Where the theory uses JAX."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax.core

from jaxladder.support.placement import off_tpu
from jaxladder.support.xla import x64


@contextmanager
def eager_x64() -> Iterator[None]:
    """Compute at once and in float64, even if the caller is being traced, as under `jax.jit`."""
    with x64(), off_tpu(), jax.core.eval_context():
        yield
