// What a CUDA source takes for granted, for a C++ compiler on the CPU. fibers.cpp or threads.cpp does the running.
// This file includes nothing, so that it compiles fast and a source may use any name that it could under NVRTC.
#pragma once

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))

namespace emulator {

struct Index {
  unsigned x;
};

// A kernel, with its parameters in a list.
using Entry = void (*)(void **pointers);

// Wait for the whole block at the barrier on this line. Return whether any thread's predicate holds.
int barrier(int line, bool predicate);

// The "line" at which a thread arrives when it returns from the kernel.
constexpr int END = -1;

// Call a kernel with as many pointers from the list as it has parameters.
template <class... Parameters, class... Taken>
void call(void (*kernel)(Parameters...), void **rest, Taken... taken) {
  if constexpr (sizeof...(Taken) == sizeof...(Parameters)) {
    kernel(static_cast<Parameters>(taken)...);
  } else {
    call(kernel, rest + 1, taken..., *rest);
  }
}

struct Kernel {
  const char *name;
  Entry entry;
  int parameter_count;
  int most_threads;
};

// The first argument of __launch_bounds__ is the size of the largest block.
template <class... Others>
constexpr int most_threads(int threads = 1024, Others...) {
  return threads;
}

template <class... Parameters>
constexpr int parameter_count(void (*)(Parameters...)) {
  return sizeof...(Parameters);
}

// builds.py appends this table to each source.
extern const Kernel kernels[];

// Replace a value by the one that `choose` picks, in one indivisible step, and return the old one.
template <class Integer, class Choice>
Integer replace(Integer *address, Choice choose) {
  Integer old = __atomic_load_n(address, __ATOMIC_RELAXED);
  while (!__atomic_compare_exchange_n(address, &old, choose(old), true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
  }
  return old;
}

}  // namespace emulator

extern __thread emulator::Index threadIdx, blockIdx, blockDim, gridDim;
extern __thread unsigned char *shared_memory;

#define __syncthreads() ((void)emulator::barrier(__LINE__, false))
#define __syncthreads_or(...) emulator::barrier(__LINE__, static_cast<int>(__VA_ARGS__) != 0)

// As in CUDA, a signed and an unsigned argument are compared as unsigned.
template <class A, class B>
constexpr auto min(A a, B b) {
  using Common = decltype(a + b);
  return Common(a) < Common(b) ? Common(a) : Common(b);
}

template <class A, class B>
constexpr auto max(A a, B b) {
  using Common = decltype(a + b);
  return Common(a) < Common(b) ? Common(b) : Common(a);
}

// CUDA's atomics order no other access, so these are relaxed. A stronger order would hide races from the sanitizer.
inline int atomicAdd(int *address, int value) { return __atomic_fetch_add(address, value, __ATOMIC_RELAXED); }

inline unsigned atomicAdd(unsigned *address, unsigned value) {
  return __atomic_fetch_add(address, value, __ATOMIC_RELAXED);
}

inline unsigned long long atomicAdd(unsigned long long *address, unsigned long long value) {
  return __atomic_fetch_add(address, value, __ATOMIC_RELAXED);
}

inline int atomicMax(int *address, int value) {
  return emulator::replace(address, [=](int old) { return max(old, value); });
}

inline unsigned atomicMax(unsigned *address, unsigned value) {
  return emulator::replace(address, [=](unsigned old) { return max(old, value); });
}

inline int atomicMin(int *address, int value) {
  return emulator::replace(address, [=](int old) { return min(old, value); });
}

inline unsigned atomicMin(unsigned *address, unsigned value) {
  return emulator::replace(address, [=](unsigned old) { return min(old, value); });
}

inline int __popc(unsigned word) { return __builtin_popcount(word); }

// The place of the lowest set bit, counted from 1, or 0 if there is none.
inline int __ffs(int word) { return __builtin_ffs(word); }

// The low word of the 64 bits high:low, after a shift to the right by `shift` modulo 32.
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
  unsigned long long both = static_cast<unsigned long long>(high) << 32 | low;
  return static_cast<unsigned>(both >> (shift & 31));
}
