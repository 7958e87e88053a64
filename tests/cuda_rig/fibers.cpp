// Runs a grid quickly and reproducibly, in the calling thread. Each CUDA thread is a fiber: a function with a stack of
// its own, which runs until it reaches a barrier. Blocks, and the fibers between two barriers, run in shuffled order.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "emulator.h"

#define EXPORTED extern "C" __attribute__((visibility("default")))

__thread emulator::Index threadIdx, blockIdx, blockDim, gridDim;
__thread unsigned char *shared_memory;

namespace {

constexpr size_t STACK_BYTES = 128 * 1024;
// Shared memory lies between two margins, in which a stray write shows and does no harm.
constexpr size_t MARGIN_BYTES = 128 * 1024;
constexpr unsigned char MARGIN_FILLING = 0xA5;

#if defined(__x86_64__) && defined(__linux__) && !defined(PORTABLE_FIBERS)

// swapcontext makes a system call each time, so here we switch by hand: save the registers that a function must
// keep, and exchange the stack pointer.
struct Place {
  void *stack_pointer;
};

extern "C" void emulator_switch(Place *from, Place *to);
asm(R"(
  .pushsection .text
  .globl emulator_switch
  .hidden emulator_switch
  .type emulator_switch, @function
emulator_switch:
  pushq %rbx; pushq %rbp; pushq %r12; pushq %r13; pushq %r14; pushq %r15
  movq %rsp, (%rdi)
  movq (%rsi), %rsp
  popq %r15; popq %r14; popq %r13; popq %r12; popq %rbp; popq %rbx
  ret
  .popsection
)");

void prepare(Place *place, char *stack, size_t bytes, void (*start)()) {
  // From the bottom up: six registers, the address to return to, and a slot that aligns the stack as a call would.
  void **saved = reinterpret_cast<void **>(stack + bytes) - 8;
  saved[6] = reinterpret_cast<void *>(start);
  place->stack_pointer = saved;
}

#else

using Place = ucontext_t;

void emulator_switch(Place *from, Place *to) { swapcontext(from, to); }

void prepare(Place *place, char *stack, size_t bytes, void (*start)()) {
  getcontext(place);
  place->uc_stack.ss_sp = stack;
  place->uc_stack.ss_size = bytes;
  makecontext(place, start, 0);
}

#endif

// A linear congruential generator, with the multiplier of Knuth's MMIX.
struct Random {
  uint64_t state;

  uint32_t next() {
    state = state * 6364136223846793005u + 1;
    return state >> 32;
  }

  void shuffle(unsigned *values, unsigned count) {
    for (unsigned left = count; left > 1; --left) {
      unsigned chosen = static_cast<uint64_t>(next()) * left >> 32;
      unsigned last = values[left - 1];
      values[left - 1] = values[chosen];
      values[chosen] = last;
    }
  }
};

struct Grid {
  emulator::Entry entry;
  void **pointers;
  Place scheduler;
  Place *fibers;
  int line;                // Where the fiber that ran last has stopped.
  bool any_so_far;         // Whether a predicate held at the barrier that the fibers are reaching.
  bool any_at_last_barrier;
};

__thread Grid *grid;
__thread char *stacks;  // Kept from launch to launch, since touching fresh pages is slow.
__thread char complaint[200];

void run_fiber() {
  grid->entry(grid->pointers);
  emulator::barrier(emulator::END, false);
}

unsigned *numbers_below(unsigned count) {
  unsigned *numbers = static_cast<unsigned *>(malloc(count * sizeof(unsigned)));
  for (unsigned k = 0; k < count; ++k) numbers[k] = k;
  return numbers;
}

// Run the current block to its end. Return false if its threads part ways at a barrier.
bool run_block(unsigned *order, Random &random) {
  unsigned threads = blockDim.x;
  for (unsigned thread = 0; thread < threads; ++thread) {
    // Stacks whose tops were a power of two apart would all compete for the same lines of the cache.
    size_t stagger = thread % 64 * 192;
    prepare(&grid->fibers[thread], stacks + thread * STACK_BYTES, STACK_BYTES - stagger, run_fiber);
  }
  int common_line = 0;
  while (common_line != emulator::END) {
    random.shuffle(order, threads);
    grid->any_so_far = false;
    for (unsigned turn = 0; turn < threads; ++turn) {
      threadIdx.x = order[turn];
      emulator_switch(&grid->scheduler, &grid->fibers[order[turn]]);
      if (turn == 0) common_line = grid->line;
      if (grid->line != common_line) {
        snprintf(complaint, sizeof complaint, "the threads of block %u wait at different barriers, on lines %d and %d"
                 " (%d is the kernel's end)", blockIdx.x, common_line, grid->line, emulator::END);
        return false;
      }
    }
    grid->any_at_last_barrier = grid->any_so_far;
  }
  return true;
}

bool is_untouched(const unsigned char *margin) {
  // Bytes are all equal if each equals the next.
  return margin[0] == MARGIN_FILLING && memcmp(margin, margin + 1, MARGIN_BYTES - 1) == 0;
}

}  // namespace

int emulator::barrier(int line, bool predicate) {
  Grid *own = grid;
  own->line = line;
  own->any_so_far |= predicate;
  emulator_switch(&own->fibers[threadIdx.x], &own->scheduler);
  return own->any_at_last_barrier;
}

EXPORTED int emulator_parameter_count(int kernel) { return emulator::kernels[kernel].parameter_count; }

EXPORTED int emulator_most_threads(int kernel) { return emulator::kernels[kernel].most_threads; }

// Run a kernel on a grid, with at most 1024 threads in a block. Return what went wrong, or null.
EXPORTED const char *emulator_run(int kernel, unsigned blocks, unsigned threads, unsigned shared_bytes,
                                  void **pointers, uint64_t seed) {
  if (!stacks) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    void *mapped = mmap(nullptr, 1024 * STACK_BYTES, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (mapped == MAP_FAILED) return "there is no memory for the stacks";
    stacks = static_cast<char *>(mapped);
  }
  Grid own = {emulator::kernels[kernel].entry, pointers};
  own.fibers = static_cast<Place *>(malloc(threads * sizeof(Place)));
  grid = &own;
  gridDim.x = blocks;
  blockDim.x = threads;

  size_t padded_bytes = shared_bytes + 2 * MARGIN_BYTES;
  unsigned char *padded = static_cast<unsigned char *>(malloc(padded_bytes));
  memset(padded, MARGIN_FILLING, padded_bytes);
  unsigned char *shared = shared_memory = padded + MARGIN_BYTES;

  Random random = {seed};
  unsigned *block_order = numbers_below(blocks);
  unsigned *thread_order = numbers_below(threads);
  random.shuffle(block_order, blocks);
  const char *outcome = nullptr;
  for (unsigned turn = 0; turn < blocks && !outcome; ++turn) {
    blockIdx.x = block_order[turn];
    for (unsigned place = 0; place < shared_bytes; ++place) shared[place] = random.next() >> 24;
    if (!run_block(thread_order, random)) outcome = complaint;
  }
  if (!is_untouched(padded) || !is_untouched(shared + shared_bytes)) {
    outcome = "a thread wrote outside the shared memory";
  }
  free(thread_order);
  free(block_order);
  free(padded);
  free(own.fibers);
  return outcome;
}
