// The native loop: a CPU makes one attempt after another, on all entries of a row at once.
// native.py puts the rule, as rule.h describes it, in front of this file.

#include <stddef.h>

#include "xla/ffi/api/c_api.h"

#define ATTEMPTS_PER_DRAW 128  // Drawn together, so that their random numbers fill vector registers.
#define ROW_SIZE (PLANES * WIDTH)

// The entries are independent, which a compiler cannot see, since the rows of a window may overlap.
#ifdef __clang__
#define INDEPENDENT_ITERATIONS _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT_ITERATIONS _Pragma("GCC ivdep")
#endif
#define UNROLLED _Pragma("GCC unroll 128")

typedef struct {
  u32 *state;
  const u32 *limits;
  u32 rows;
  u32 (*multipliers)[WIDTH];  // By (word, entry).
} Pack;

// The type of `attempt` and of its shortcuts.
typedef void Way(const u32 *, const u32 *, const u32 *, const u32 *, u32, u32, u32, u32 *);

INLINE void attempt_by(Way way, Pack pack, u32 row, const u32 *shared) {
  u32 window_rows[READS];
  find_window(row, pack.rows, window_rows);
  u32 *starts[READS];
  UNROLLED for (int place = 0; place < READS; place++)
    starts[place] = pack.state + (size_t)window_rows[place] * ROW_SIZE;

  INDEPENDENT_ITERATIONS for (size_t entry = 0; entry < WIDTH; entry++) {
    u32 window[READS * PLANES], multipliers[WORDS], results[WRITES * PLANES];
    UNROLLED for (int k = 0; k < READS * PLANES; k++) window[k] = starts[k / PLANES][k % PLANES * WIDTH + entry];
    UNROLLED for (int k = 0; k < WORDS; k++) multipliers[k] = pack.multipliers[k][entry];
    way(window, shared, multipliers, pack.limits, row, pack.rows, entry, results);
    UNROLLED for (int k = 0; k < WRITES * PLANES; k++)
      starts[FIRST_WRITTEN + k / PLANES][k % PLANES * WIDTH + entry] = results[k];
  }
}

INLINE void make_attempt(Pack pack, u32 row, const u32 *shared) {
#ifdef FOR_EACH_SHORTCUT
  u32 chosen;
  choose_shortcut(shared, pack.limits, row, &chosen);
#define TAKE_IF_CHOSEN(k) if (chosen == k) attempt_by(shortcut_##k, pack, row, shared);
  FOR_EACH_SHORTCUT(TAKE_IF_CHOSEN)
#else
  attempt_by(attempt, pack, row, shared);
#endif
}

#if COUNTS_PASSAGES
// Add each ladder's passages over the seam, given the first row as it was before an attempt at the last.
static void count_passages(const u32 *first_row_before, const u32 *first_row, i64 *passages) {
  for (int entry = 0; entry * LADDERS_PER_ENTRY < PACK; entry++) {
    u32 before[PLANES], after[PLANES], crossings[2];
    for (int plane = 0; plane < PLANES; plane++) {
      before[plane] = first_row_before[plane * WIDTH + entry];
      after[plane] = first_row[plane * WIDTH + entry];
    }
    find_crossings(before, after, crossings);
    for (int direction = 0; direction < 2; direction++)
      for (u32 bits = crossings[direction]; bits; bits &= bits - 1) {
        int ladder = entry * LADDERS_PER_ENTRY + __builtin_ctz(bits);
        if (ladder < PACK) passages[ladder] += direction == 0 ? 1 : -1;
      }
  }
}
#endif

static void advance_pack(u32 *state, const u32 *key, u64 drawn, u32 rows, const u32 *limits, u32 attempts,
                         i64 *passages) {
  u32 multipliers[WORDS][WIDTH], dither;
  for (u32 entry = 0; entry < WIDTH; entry++) {
    u32 own[WORDS];
    draw_multipliers(key, drawn, entry, own);
    UNROLLED for (int k = 0; k < WORDS; k++) multipliers[k][entry] = own[k];
  }
  draw_dither(key, drawn, rows, &dither);
#if !LIMITS_DIFFER_BY_ROW
  // A write to the state cannot change a local copy, so the compiler may keep it in registers.
  u32 local_limits[LIMITS];
  for (int k = 0; k < LIMITS; k++) local_limits[k] = limits[k];
  limits = local_limits;
#endif
  Pack pack = {state, limits, rows, multipliers};

  for (u32 first = 0; first < attempts; first += ATTEMPTS_PER_DRAW) {
    u32 upcoming[1 + WORDS][ATTEMPTS_PER_DRAW];  // The rows, and then each of the shared words.
    for (u32 step = 0; step < ATTEMPTS_PER_DRAW; step++) {
      u32 one[1 + WORDS];
      draw_attempt(key, drawn, first + step, rows, dither, one);
      UNROLLED for (int k = 0; k < 1 + WORDS; k++) upcoming[k][step] = one[k];
    }

    u32 steps = attempts - first < ATTEMPTS_PER_DRAW ? attempts - first : ATTEMPTS_PER_DRAW;
    for (u32 step = 0; step < steps; step++) {
      u32 row = upcoming[0][step], shared[WORDS];
      UNROLLED for (int k = 0; k < WORDS; k++) shared[k] = upcoming[1 + k][step];
#if COUNTS_PASSAGES
      u32 first_row_before[ROW_SIZE];
      if (row == rows - 1) __builtin_memcpy(first_row_before, state, sizeof first_row_before);
#endif
      make_attempt(pack, row, shared);
#if COUNTS_PASSAGES
      if (row == rows - 1) count_passages(first_row_before, state, passages);
#endif
    }
  }
}

// XLA calls this. The operands are in the order of native.py, for one pack or with leading axes over many.
// The results share their memory with the states and the passages.
XLA_FFI_Error *advance_packs(XLA_FFI_CallFrame *call) {
  if (call->extension_start && call->extension_start->type == XLA_FFI_Extension_Metadata) {
    // XLA only asks which version of its interface this was compiled for.
    XLA_FFI_Metadata *metadata = ((XLA_FFI_Metadata_Extension *)call->extension_start)->metadata;
    metadata->api_version.major_version = XLA_FFI_API_MAJOR;
    metadata->api_version.minor_version = XLA_FFI_API_MINOR;
    metadata->traits = 0;
    return NULL;
  }

  XLA_FFI_Buffer **operands = (XLA_FFI_Buffer **)call->args.args;
  XLA_FFI_Buffer **results = (XLA_FFI_Buffer **)call->rets.rets;
  const u32 *keys = operands[0]->data;
  const u64 *drawn = operands[1]->data;
  const u32 *rows = operands[2]->data;
  const u32 *limits = operands[3]->data;
  const u32 *attempts = operands[4]->data;
  u32 *states = results[0]->data;

  // The last two axes of the states are those of one pack.
  i64 row_axis = results[0]->rank - 2;
  i64 state_size = results[0]->dims[row_axis] * ROW_SIZE;
  i64 packs = 1;
  for (i64 axis = 0; axis < row_axis; axis++) packs *= results[0]->dims[axis];

  for (i64 pack = 0; pack < packs; pack++) {
    i64 *passages = COUNTS_PASSAGES ? (i64 *)results[1]->data + pack * PACK : NULL;
    advance_pack(states + pack * state_size, keys + 2 * pack, drawn[pack], rows[pack], limits + pack * LIMITS,
                 attempts[pack], passages);
  }
  return NULL;
}
