// One open lattice on one core, as a researcher would write it: cc -O3 -march=native baseline_gases.c -lm
// Usage:  program tasep|rods L size enter leave burn_in time repeats seed < L hop rates
// "tasep" tries random bonds, with hops at rate 1. "rods" is a Gillespie loop, which never rejects a move.
// Prints a line for each repeat: the CPU seconds of its measurement, and the mean occupancy of each site.
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define SNAPSHOT_EVERY 2  // The snapshots are vector code, and take under 5% of the time.

static int length, size, leaves;
static double enter, leave, *rate, *tree, *since, *held;
static uint8_t *occupied;  // Sites 1 to L, between a full reservoir and an empty one.
static uint32_t *counts;
static uint64_t seed;

static inline uint64_t next(uint64_t *s) {
  *s += 0xa0761d6478bd642fULL;
  __uint128_t m = (__uint128_t)*s * (*s ^ 0xe7037ed1a0b428dbULL);
  return (uint64_t)(m >> 64) ^ (uint64_t)m;
}

static void tasep(double time) {
  uint8_t *restrict n = occupied;
  uint32_t *restrict sums = counts;
  const uint64_t last = length, entering = enter * 0x1p32, leaving = leave * 0x1p32;
  uint64_t s = seed, snapshots = time / SNAPSHOT_EVERY;
  memset(sums, 0, (last + 1) * sizeof *sums);
  for (uint64_t k = 0; k < snapshots; k++) {
    for (uint64_t left = SNAPSHOT_EVERY * (last + 1); left--;) {
      uint64_t r = next(&s), x = ((r >> 32) * (last + 1)) >> 32;
      if (__builtin_expect(x - 1 < last - 1, 1)) {
        uint8_t here = n[x], ahead = n[x + 1];
        n[x] = here & ahead, n[x + 1] = here | ahead;
      } else if (x) n[last] &= (uint32_t)r >= leaving;
      else n[1] |= (uint32_t)r < entering;
    }
    for (uint64_t x = 1; x <= last; x++) sums[x] += n[x];
  }
  for (uint64_t x = 1; x <= last; x++) held[x] = (double)sums[x] / snapshots;
  seed = s;
}

// The rods keep their order, so each holds one leaf of a tree of summed rates, in turn. The last leaf is the entry's.
static int *place, oldest, count;

static inline void set_rate(int leaf, double value) {
  for (int node = leaves + leaf; node; node >>= 1) tree[node] = value, value += tree[node ^ 1];
}

static inline void refresh(int leaf) {
  int x = place[leaf], blocked = x + size <= length && occupied[x + size];
  set_rate(leaf, blocked ? 0 : x == length ? leave : rate[x]);
}

static void rods(double time) {
  const int slots = leaves - 1;
  uint64_t s = seed;
  double now = 0;
  for (int x = 1; x <= length; x++) since[x] = held[x] = 0;
  for (;;) {
    uint64_t r = next(&s);
    if ((now -= logf(((uint32_t)r + 1.0f) * 0x1p-32f) / tree[1]) >= time) break;
    double pick = ((r >> 32) + 0.5) * 0x1p-32 * tree[1];
    int node = 1;
    while (node < leaves) {
      int right = pick >= tree[2 * node];
      pick -= right * tree[2 * node], node = 2 * node + right;
    }
    int leaf = node - leaves, x = 0;
    if (leaf == slots) leaf = (oldest + count++) % slots, set_rate(slots, 0);
    else x = place[leaf], occupied[x] = 0, held[x] += now - since[x];
    if (x == length) set_rate(leaf, 0), oldest = (oldest + 1) % slots, count--;
    else occupied[x + 1] = 1, since[x + 1] = now, place[leaf] = x + 1, refresh(leaf);
    if (x == size) set_rate(slots, enter);
    else if (x > size && occupied[x - size]) refresh(leaf + 1 == slots ? 0 : leaf + 1);
  }
  for (int x = 1; x <= length; x++) held[x] = (held[x] + occupied[x] * (time - since[x])) / time;
  seed = s;
}

int main(int argc, char **argv) {
  if (argc != 10) return fputs("usage: program tasep|rods L size enter leave burn_in time repeats seed\n", stderr), 2;
  void (*advance)(double) = argv[1][0] == 't' ? tasep : rods;
  length = atoi(argv[2]), size = atoi(argv[3]), enter = atof(argv[4]), leave = atof(argv[5]);
  seed = atoll(argv[9]) * 0x9e3779b97f4a7c15ULL;
  for (leaves = 2; leaves < length / size + 3;) leaves *= 2;
  rate = calloc(length + 2, 8), since = calloc(length + 2, 8), held = calloc(length + 2, 8);
  tree = calloc(2 * leaves, 8), place = calloc(leaves, 4), counts = calloc(length + 2, 4), occupied = calloc(length + 2, 1);
  for (int x = 1; x <= length; x++)
    if (scanf("%lf", rate + x) != 1) return fputs("give L rates\n", stderr), 2;
  set_rate(leaves - 1, enter);
  advance(atof(argv[6]));
  for (int k = atoi(argv[8]); k--;) {
    clock_t start = clock();
    advance(atof(argv[7]));
    printf("%g", (double)(clock() - start) / CLOCKS_PER_SEC);
    for (int x = 1; x <= length; x++) printf(" %.9g", held[x]);
    putchar('\n');
  }
  return 0;
}
