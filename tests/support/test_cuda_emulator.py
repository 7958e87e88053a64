"""The rig's emulator must compute what a card would, and must catch the faults that are planted here."""

import numpy as np
import pytest
from cuda_rig import KernelFault, needs_compiler, run_emulated, run_sanitized, toys
from cuda_rig.builds import kernels_in
from cuda_rig.emulation import Emulated

from jaxladder.support.cuda.terms import Launch

pytestmark = needs_compiler

SOURCE = (
    toys.SHARED_MEMORY
    + """
#define WORDS reinterpret_cast<unsigned *>(shared_memory)
__device__ const unsigned TABLE[2] = {0x12345678u, 0x9abcdef0u};

extern "C" __global__ void intrinsics(unsigned *out) {
  unsigned thread = threadIdx.x;
  if (thread == 0) {
    out[0] = __popc(TABLE[0]);
    out[1] = __ffs(TABLE[1]) + 100 * __ffs(0);
    out[2] = __funnelshift_r(TABLE[0], TABLE[1], 32 + 8);
    out[3] = min(-1, 3u) + 10 * max(-1, 3);
    out[4] = 1000 * gridDim.x + blockDim.x;
  }
  atomicAdd(&out[5], thread);
  atomicMax(&out[6], thread << 26);
  atomicMin(reinterpret_cast<int *>(&out[7]), 5 - static_cast<int>(thread));
  atomicAdd(reinterpret_cast<unsigned long long *>(&out[8]), 1ull << 31);
  for (unsigned round = 0; round < 6; ++round) {
    if (__syncthreads_or(round % 3 == 0 && thread == round)) atomicAdd(&out[10], 1u << round);
  }
}

extern "C" __global__ void rotate(unsigned *out) {
  unsigned value = threadIdx.x;
  for (int round = 0; round < 100; ++round) {
    WORDS[threadIdx.x] = value;
    __syncthreads();
    value = WORDS[(threadIdx.x + 1) % blockDim.x];
    __syncthreads();
  }
  out[threadIdx.x] = value;
}

extern "C" __global__ void arrivals(unsigned *out) {
  __syncthreads();
  out[1 + atomicAdd(out, 1u)] = threadIdx.x;
}

extern "C" __global__ void unwritten(unsigned *out) { out[threadIdx.x] = WORDS[threadIdx.x]; }

extern "C" __global__ void missing_barrier(unsigned *out) {
  unsigned value = threadIdx.x;
  for (int round = 0; round < 2; ++round) {
    WORDS[threadIdx.x] = value;
    __syncthreads();
    value = WORDS[(threadIdx.x + 1) % blockDim.x];
  }
  out[threadIdx.x] = value;
}

extern "C" __global__ void blocks_collide(unsigned *out) { out[threadIdx.x] = blockIdx.x; }

extern "C" __global__ void atomics_order_nothing(unsigned *out) {
  if (threadIdx.x == 0) out[1] = 1;
  if (atomicAdd(out, 1u) == blockDim.x - 1) out[2] = out[1];
  if (threadIdx.x == 1) out[3] = out[1];
}

extern "C" __global__ void early_return(unsigned *) {
  if (threadIdx.x == 3) return;
  __syncthreads();
}

extern "C" __global__ void two_barriers(unsigned *) {
  if (threadIdx.x % 2) __syncthreads();
  else __syncthreads();
}

extern "C" __global__ void beyond_shared(unsigned *) { WORDS[threadIdx.x + 1] = 0; }
extern "C" __global__ void before_shared(unsigned *) { (WORDS - 1)[threadIdx.x] = 0; }
extern "C" __global__ void beyond_buffer(unsigned *out) { out[threadIdx.x] = out[threadIdx.x + 1]; }
extern "C" __global__ void long_shift(unsigned *out) { out[threadIdx.x] = 1u << threadIdx.x; }

struct alignas(16) Four { unsigned words[4]; };
extern "C" __global__ void misaligned(unsigned *out) {
  if (threadIdx.x == 0) reinterpret_cast<Four *>(out + 2)->words[0] = 1;
}
"""
)
THREADS = 64
RUNNERS = [
    None,
    pytest.param("thread", marks=pytest.mark.slow),
    pytest.param("address", marks=pytest.mark.slow),
]


def run(kernel, sanitizer=None, blocks=1, **options):
    launches = [Launch(kernel, blocks, THREADS, 4 * THREADS)]
    # That kernel keeps its counter in a first word.
    words = THREADS + 1 if kernel == "arrivals" else THREADS
    out = np.zeros(words, np.uint32)
    if sanitizer:
        return run_sanitized(SOURCE, launches, [out], sanitizer, entries=1)[0]
    return run_emulated(SOURCE, launches, [out], entries=1, **options)[0]


@pytest.mark.parametrize("sanitizer", RUNNERS)
def test_the_intrinsics(sanitizer):
    expected = [13, 5, 0xF0123456, 33, 1064, 63 * 32, 63 << 26, 2**32 - 58, 0, 32, 64 * 0b1001]
    assert list(run("intrinsics", sanitizer)[:11]) == expected


@pytest.mark.parametrize("sanitizer", RUNNERS)
def test_barriers_separate_the_rounds(sanitizer):
    assert list(run("rotate", sanitizer)) == list((np.arange(THREADS) + 100) % THREADS)


@pytest.mark.slow
def test_the_fibers_for_other_processors():
    out = np.zeros(THREADS, np.uint32)
    Emulated(SOURCE, ["-DPORTABLE_FIBERS"]).run("rotate", 1, THREADS, 4 * THREADS, [out.ctypes.data], seed=0)
    assert list(out) == list((np.arange(THREADS) + 100) % THREADS)


@pytest.mark.slow
@pytest.mark.parametrize("sanitizer", ["thread", "address"])
def test_a_sanitizer_passes_sound_kernels_with_aliased_buffers(sanitizer):
    rows = toys.ROWS.copy()
    sums = np.full(len(toys.ROWS), -1, np.int32)
    run_sanitized(toys.SOURCE, toys.LAUNCHES, [rows, toys.SHIFT.copy(), rows, sums], sanitizer)
    toys.assert_is_one_step((rows, sums))


def test_the_seed_sets_the_order_of_the_threads():
    def order(seed):
        return list(run("arrivals", seed=seed)[1:])

    first = order(seed=1)
    assert sorted(first) == list(range(THREADS))
    assert order(seed=1) == first
    assert order(seed=2) != first


def test_shared_memory_starts_as_garbage():
    assert len(set(run("unwritten"))) == THREADS


def test_a_missing_barrier_changes_the_result():
    assert list(run("missing_barrier")) != list((np.arange(THREADS) + 2) % THREADS)


@pytest.mark.parametrize("sanitizer", RUNNERS)
@pytest.mark.parametrize("kernel", ["early_return", "two_barriers"])
def test_all_threads_must_reach_the_same_barrier(kernel, sanitizer):
    with pytest.raises(KernelFault, match="different barriers"):
        run(kernel, sanitizer)


@pytest.mark.parametrize("kernel", ["beyond_shared", "before_shared"])
def test_the_fibers_notice_a_write_outside_shared_memory(kernel):
    with pytest.raises(KernelFault, match="outside the shared memory"):
        run(kernel)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "blocks", "sanitizer", "report"),
    [
        ("missing_barrier", 1, "thread", "data race"),
        ("blocks_collide", 2, "thread", "data race"),
        ("atomics_order_nothing", 1, "thread", "data race"),
        ("beyond_shared", 1, "address", "heap-buffer-overflow"),
        ("before_shared", 1, "address", "heap-buffer-overflow"),
        ("beyond_buffer", 1, "address", "heap-buffer-overflow"),
        ("long_shift", 1, "address", "shift exponent"),
        ("misaligned", 1, "address", "misaligned address"),
    ],
)
def test_the_sanitizers_catch_planted_faults(kernel, blocks, sanitizer, report):
    with pytest.raises(KernelFault, match=report) as caught:
        run(kernel, sanitizer, blocks)
    assert "kernels.cu:" in str(caught.value)


def test_kernels_are_found_wherever_their_bounds_stand():
    source = """
    // __global__ void commented(int *)
    extern "C" __global__ void plain(int *) {}
    extern "C" __global__ __launch_bounds__(2 * (N + 1), 2) void before(int *) {}
    extern "C" __global__ void __launch_bounds__(N)
    after(int *) {}
    """
    assert kernels_in(source) == {"plain": "", "before": "2 * (N + 1), 2", "after": "N"}
