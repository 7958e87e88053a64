"""Small kernels for the tests of the rig and of the launching code."""

import jax
import numpy as np

from jaxladder.support.cuda import kernels
from jaxladder.support.cuda.terms import Launch

SHARED_MEMORY = """
#ifdef __CUDACC_RTC__
extern __shared__ __align__(16) unsigned char shared_memory[];
#endif
"""

SOURCE = (
    SHARED_MEMORY
    + """
// The operands are rows and a shift. The results are the rows again, aliased, and the sum of each.
extern "C" __global__ void __launch_bounds__(64) reverse(const int *, const int *shift, int *rows, int *) {
  int *row = rows + blockIdx.x * blockDim.x;
  int *copy = reinterpret_cast<int *>(shared_memory);
  copy[threadIdx.x] = row[threadIdx.x];
  __syncthreads();
  row[threadIdx.x] = copy[blockDim.x - 1 - threadIdx.x] + *shift;
}

extern "C" __global__ void add_up(const int *, const int *, int *rows, int *sums) {
  if (threadIdx.x == 0) sums[blockIdx.x] = 0;
  __syncthreads();
  atomicAdd(&sums[blockIdx.x], rows[blockIdx.x * blockDim.x + threadIdx.x]);
}

extern "C" __global__ void lonely(int *) {}
"""
)
WIDTH = 32
LAUNCHES = (Launch("reverse", 1, WIDTH, 4 * WIDTH), Launch("add_up", 1, WIDTH, 0))
ROWS = np.arange(6 * WIDTH, dtype=np.int32).reshape(6, WIDTH) ** 2
SHIFT = np.array([5], np.int32)


def step(rows, shift=SHIFT, launches=LAUNCHES, devices=None):
    """Register the toy kernels and call them, as the engine does while it is traced."""
    name = kernels.register(SOURCE, launches, devices or jax.devices()[:1])
    results = (jax.ShapeDtypeStruct(rows.shape, np.int32), jax.ShapeDtypeStruct(rows.shape[:1], np.int32))
    return jax.ffi.ffi_call(name, results, input_output_aliases={0: 0})(rows, shift)


def assert_is_one_step(results):
    rows, sums = results
    expected = ROWS[:, ::-1] + SHIFT
    np.testing.assert_array_equal(rows, expected)
    np.testing.assert_array_equal(sums, expected.sum(axis=1))
