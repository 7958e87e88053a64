// What the C and CUDA files in this folder know of a rule. rule_in_c.py generates the sizes and the functions.
//
// A pack's state is an array of u32 by (row, plane, entry). On the lattice a row is a column of sites, a plane is a
// lane, and an entry holds 32 ladders. In the continuum a row is a particle, there is one plane, and an entry is one
// ladder. An attempt treats all entries separately. Its window is the few rows near its own that it reads.
//
// Sizes
//   WIDTH, PLANES          entries in a plane, and planes in a row
//   PACK                   ladders in the pack
//   WORDS                  random words of an attempt
//   READS                  rows in a window
//   WRITES, FIRST_WRITTEN  an attempt writes so many rows, from this place in its window on
//   REACH                  attempts whose rows are further apart than this commute
//   LIMITS                 numbers in a pack's limits, which stand for the rates
//   LIMITS_DIFFER_BY_ROW   whether the limits are a long table, of which an attempt reads a few
//   COUNTS_PASSAGES        whether passages are counted. engine/passages.py explains them, and only then are there:
//   PASSAGE_COUNTS         numbers in a pack's array of passages
//   FIRST_COUNTED_ROW      an attempt at an earlier row changes none of them
//   INCREMENTS             the things that an attempt can do to a ladder's counts. Increment k adds
//                          INCREMENT_AMOUNTS[k] to the number at INCREMENT_OFFSETS[k] + ladder
//
// Functions, which put their results into their last argument. engine/sequence.py explains the first three.
//   draw_multipliers(key, drawn, entry, results)             an entry's WORDS multipliers
//   draw_dither(key, drawn, rows, results)                   the dither
//   draw_attempt(key, drawn, number, rows, dither, results)  an attempt's row, and then its WORDS shared words
//   find_window(row, rows, results)                          the READS rows of the window
//   attempt(window, shared, multipliers, limits, row, rows, entry, results)
//                                                            one entry's new values by (written row, plane), from its
//                                                            old ones by (row of the window, plane)
//   find_passages(window, after, shared, multipliers, limits, row, entry, results)
//                                                            from what `attempt` took and gave: for each increment,
//                                                            the bits of the entry's ladders that get it

typedef unsigned int u32;
typedef unsigned long long u64;
typedef int i32;
typedef long long i64;

#ifdef __cplusplus
#define INLINE __device__ __forceinline__
#define TABLE __device__ const
#define SELECT(condition, yes, no) ((condition) ? (yes) : (no))
#else
#include <stdbool.h>
#define INLINE static inline __attribute__((always_inline))
#define TABLE static const
// A C compiler might otherwise branch, and the CPU would guess wrong half of the time.
#define SELECT(condition, yes, no) ((no) ^ (((yes) ^ (no)) & -(u64)(condition)))
#endif

#define LADDERS_PER_ENTRY 32  // On the lattice, which alone counts passages in this way.
