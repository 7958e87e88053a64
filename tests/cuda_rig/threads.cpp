// A program that runs launches with a real thread for each CUDA thread, so that a sanitizer can watch them.
//
// It reads numbers from its input: the count of arrays and the size of each; the count of parameters and the array of
// each; then the kernel, blocks, threads and shared bytes of each launch. Array k is in the file named k, and is
// written back to it at the end.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "emulator.h"

__thread emulator::Index threadIdx, blockIdx, blockDim, gridDim;
__thread unsigned char *shared_memory;

namespace {

// Blocks run in waves of about so many threads. Only blocks of the same wave can be seen to race with each other.
constexpr unsigned THREADS_IN_WAVE = 1024;
constexpr size_t STACK_BYTES = 256 * 1024;

// A block uses its two gates in turn. With a single one, a fast thread's arrival at the next barrier would seem to
// the sanitizer to precede a slow thread's departure from this one, and races between the two would be hidden.
struct Gate {
  pthread_barrier_t barrier;
  int line_of_first_thread;
  unsigned long last_true_passage;  // The number of the last passage at which a predicate held.
};

struct Block {
  unsigned index;
  unsigned char *shared;
  Gate gates[2];
};

struct Thread {
  pthread_t handle;
  Block *block;
  unsigned index;
};

struct {
  emulator::Entry entry;
  void **pointers;
  unsigned blocks, threads, shared_bytes;
} launch;

__thread Block *block;
__thread unsigned long passage;  // How many barriers this thread has reached.

void require(bool condition, const char *complaint) {
  if (condition) return;
  fprintf(stderr, "%s\n", complaint);
  _exit(1);
}

size_t read_number() {
  size_t number;
  require(scanf("%zu", &number) == 1, "the input ends too soon");
  return number;
}

// The memory ends exactly where it is meant to, so that the sanitizer sees the first byte beyond.
unsigned char *allocate(size_t bytes) {
  void *memory;
  require(posix_memalign(&memory, 16, bytes) == 0, "there is no memory left");
  return static_cast<unsigned char *>(memory);
}

FILE *open_array(size_t array, const char *mode) {
  char name[32];
  snprintf(name, sizeof name, "%zu", array);
  FILE *file = fopen(name, mode);
  require(file, "an array's file cannot be opened");
  return file;
}

void *run_thread(void *argument) {
  Thread *thread = static_cast<Thread *>(argument);
  block = thread->block;
  threadIdx.x = thread->index;
  blockIdx.x = block->index;
  blockDim.x = launch.threads;
  gridDim.x = launch.blocks;
  shared_memory = block->shared;
  launch.entry(launch.pointers);
  emulator::barrier(emulator::END, false);
  return nullptr;
}

void run_wave(unsigned first_block, unsigned block_count) {
  Block *blocks = new Block[block_count]();
  for (unsigned k = 0; k < block_count; ++k) {
    blocks[k].index = first_block + k;
    blocks[k].shared = allocate(launch.shared_bytes);
    for (unsigned place = 0; place < launch.shared_bytes; ++place) blocks[k].shared[place] = rand() >> 8;
    for (Gate &gate : blocks[k].gates) pthread_barrier_init(&gate.barrier, nullptr, launch.threads);
  }

  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, STACK_BYTES);
  unsigned thread_count = block_count * launch.threads;
  Thread *threads = new Thread[thread_count];
  for (unsigned k = 0; k < thread_count; ++k) {
    threads[k].block = &blocks[k / launch.threads];
    threads[k].index = k % launch.threads;
    require(pthread_create(&threads[k].handle, &attributes, run_thread, &threads[k]) == 0, "too many threads");
  }
  for (unsigned k = 0; k < thread_count; ++k) pthread_join(threads[k].handle, nullptr);

  for (unsigned k = 0; k < block_count; ++k) {
    for (Gate &gate : blocks[k].gates) pthread_barrier_destroy(&gate.barrier);
    free(blocks[k].shared);
  }
  delete[] threads;
  delete[] blocks;
}

void run_launch() {
  unsigned blocks_in_wave = max(2u, THREADS_IN_WAVE / launch.threads);
  for (unsigned first = 0; first < launch.blocks; first += blocks_in_wave) {
    run_wave(first, min(blocks_in_wave, launch.blocks - first));
  }
}

}  // namespace

int emulator::barrier(int line, bool predicate) {
  ++passage;
  Gate &gate = block->gates[passage % 2];
  if (threadIdx.x == 0) gate.line_of_first_thread = line;
  if (predicate) __atomic_store_n(&gate.last_true_passage, passage, __ATOMIC_RELAXED);
  pthread_barrier_wait(&gate.barrier);
  if (line != gate.line_of_first_thread) {
    fprintf(stderr, "the threads of block %u wait at different barriers, on lines %d and %d (%d is the kernel's end)\n",
            blockIdx.x, gate.line_of_first_thread, line, END);
    _exit(1);
  }
  return __atomic_load_n(&gate.last_true_passage, __ATOMIC_RELAXED) == passage;
}

int main() {
  size_t array_count = read_number();
  size_t *sizes = new size_t[array_count];
  unsigned char **arrays = new unsigned char *[array_count];
  for (size_t k = 0; k < array_count; ++k) {
    sizes[k] = read_number();
    arrays[k] = allocate(sizes[k]);
    FILE *file = open_array(k, "rb");
    require(fread(arrays[k], 1, sizes[k], file) == sizes[k], "an array cannot be read");
    fclose(file);
  }

  int parameter_count = read_number();
  launch.pointers = new void *[parameter_count];
  for (int k = 0; k < parameter_count; ++k) launch.pointers[k] = arrays[read_number()];

  size_t place;
  while (scanf("%zu", &place) == 1) {
    const emulator::Kernel &kernel = emulator::kernels[place];
    launch.entry = kernel.entry;
    launch.blocks = read_number();
    launch.threads = read_number();
    launch.shared_bytes = read_number();
    require(kernel.parameter_count == parameter_count, "a kernel's parameters are not as many as the buffers");
    require(static_cast<int>(launch.threads) <= kernel.most_threads, "a block exceeds the launch bounds");
    run_launch();
  }

  for (size_t k = 0; k < array_count; ++k) {
    FILE *file = open_array(k, "wb");
    require(fwrite(arrays[k], 1, sizes[k], file) == sizes[k], "an array cannot be written");
    fclose(file);
  }
}
