"""JAX functions in C give what they give in JAX, and what might not is refused."""

import ctypes
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cuda_rig import needs_compiler
from jax import lax

from jaxladder.engine.executors.rule_in_c import source_file
from jaxladder.engine.executors.translation import in_c
from jaxladder.support import compiler
from jaxladder.support.cuda.terms import KernelError
from jaxladder.support.xla import x64

WIDTH = 5
WORD, VECTOR = jax.ShapeDtypeStruct((), np.uint32), jax.ShapeDtypeStruct((WIDTH,), np.uint32)
CONSTANTS = np.random.default_rng(0).integers(2**32, size=40, dtype=np.uint32)


def all_operations(vectors, table, number, entry):
    x, y = vectors
    wide = x.astype(jnp.uint64) * y.astype(jnp.uint64) + np.uint64(2**63 + 5)
    comparisons = [x == y, x != y, x < y, x <= y, x > y, x >= y, ~(x < y), (x < y) ^ (y & 1 == 1)]
    place = number % 30
    return [
        *(x + y, x - y, x * y, x // (y | 1), x % (y | 1), x & y, x | y, x ^ y, ~x, x << 31, x >> 31),
        *(jnp.minimum(x, y), jnp.maximum(x, y), jnp.where(x < y, x, number), x ^ CONSTANTS[:WIDTH]),
        *(
            each.astype(jnp.uint32)
            for each in [*comparisons, wide, wide >> 40, jnp.where(x < y, wide, 7) >> 32]
        ),
        jnp.where(x < y, -3, 2).astype(jnp.int32).astype(jnp.uint32),
        *(
            lax.dynamic_slice_in_dim(each, place, WIDTH, allow_negative_indices=False)
            for each in (table, CONSTANTS)
        ),
    ]


@needs_compiler
def test_every_operation_gives_what_xla_gives(tmp_path):
    table = CONSTANTS[::-1].copy()
    with x64():
        source = in_c("f", all_operations, vectors=[VECTOR] * 2, table=table, number=WORD, entry=WORD)
    caller = "void call(u32 *v, u32 *t, u32 n, u32 e, u32 *r) { f(v, t, n, e, r); }"
    (tmp_path / "f.c").write_text("\n".join([source_file("rule.h"), source, caller]))
    subprocess.run(
        [*compiler.command(), "-O2", "-shared", "-fPIC", "f.c", "-o", "f.so"], cwd=tmp_path, check=True
    )
    call = ctypes.CDLL(str(tmp_path / "f.so")).call
    words = np.ctypeslib.ndpointer(np.uint32)
    call.argtypes = [words, words, ctypes.c_uint32, ctypes.c_uint32, words]

    rng = np.random.default_rng(1)
    values = np.array([0, 1, 2**31 - 1, 2**31, 2**32 - 1, *CONSTANTS[:5]], np.uint32)
    for _ in range(100):
        vectors, number = rng.choice(values, (2, WIDTH)), rng.choice(values)
        with x64():
            expected = np.array(jax.jit(all_operations)(list(vectors), table, number, 0))
        found = np.zeros((WIDTH, len(expected)), np.uint32)
        for entry in range(WIDTH):
            call(vectors[:, entry].copy(), table, number, entry, found[entry])
        np.testing.assert_array_equal(found.T, expected)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x << x,
        lambda x: x >> 32,
        lambda x: x.astype(jnp.int32) + 1,
        lambda x: x.astype(jnp.float32),
        lambda x: x.astype(jnp.uint8),
        lambda x: x[::-1],
        lambda x: x + lax.dynamic_slice_in_dim(CONSTANTS, np.uint32(3), 1, allow_negative_indices=False),
        lambda x: x + x.sum(dtype=jnp.uint32),
        lambda x: x[:, None] + x[None],
    ],
)
def test_what_c_might_do_differently_is_refused(function):
    with pytest.raises(KernelError, match="the rule uses"):
        in_c("f", lambda vectors: [function(vectors[0])], vectors=[VECTOR])
