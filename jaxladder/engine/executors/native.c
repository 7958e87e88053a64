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
// How often each ladder has had each increment. A byte serves one ladder, so that one addition serves four:
// byte j of bytes[increment][entry][k] is for bit 8 j + k of that entry.
typedef struct {
  u32 bytes[INCREMENTS][WIDTH][8];
  u32 attempts;  // A byte is full after 255.
} Tally;

// Add the tally to the pack's passages, and clear it.
static void carry_over(Tally *tally, i64 *passages) {
  const int offsets[INCREMENTS] = INCREMENT_OFFSETS, amounts[INCREMENTS] = INCREMENT_AMOUNTS;
  for (int increment = 0; increment < INCREMENTS; increment++)
    for (int entry = 0; entry * LADDERS_PER_ENTRY < PACK; entry++)
      for (int byte = 0; byte < 4; byte++)
        for (int k = 0; k < 8; k++) {
          int ladder = entry * LADDERS_PER_ENTRY + 8 * byte + k;
          int times = tally->bytes[increment][entry][k] >> 8 * byte & 255;
          if (PACK % LADDERS_PER_ENTRY == 0 || ladder < PACK)
            passages[offsets[increment] + ladder] += amounts[increment] * times;
        }
  __builtin_memset(tally, 0, sizeof *tally);
}

// Make an attempt as `attempt_by` does, and tally its passages.
INLINE void make_counted_attempt(Pack pack, u32 row, const u32 *shared, Tally *tally) {
  u32 window_rows[READS], masks[INCREMENTS][WIDTH];
  find_window(row, pack.rows, window_rows);
  u32 *starts[READS];
  UNROLLED for (int place = 0; place < READS; place++)
    starts[place] = pack.state + (size_t)window_rows[place] * ROW_SIZE;

  INDEPENDENT_ITERATIONS for (size_t entry = 0; entry < WIDTH; entry++) {
    u32 window[READS * PLANES], multipliers[WORDS], after[WRITES * PLANES], results[INCREMENTS];
    UNROLLED for (int k = 0; k < READS * PLANES; k++) window[k] = starts[k / PLANES][k % PLANES * WIDTH + entry];
    UNROLLED for (int k = 0; k < WORDS; k++) multipliers[k] = pack.multipliers[k][entry];
    attempt(window, shared, multipliers, pack.limits, row, pack.rows, entry, after);
    find_passages(window, after, shared, multipliers, pack.limits, row, entry, results);
    UNROLLED for (int k = 0; k < WRITES * PLANES; k++)
      starts[FIRST_WRITTEN + k / PLANES][k % PLANES * WIDTH + entry] = after[k];
    UNROLLED for (int increment = 0; increment < INCREMENTS; increment++) masks[increment][entry] = results[increment];
  }
  for (int increment = 0; increment < INCREMENTS; increment++)
    for (int entry = 0; entry < WIDTH; entry++)
      for (int k = 0; k < 8; k++) tally->bytes[increment][entry][k] += masks[increment][entry] >> k & 0x01010101;
  tally->attempts++;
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
#if COUNTS_PASSAGES
  Tally tally = {0};
#endif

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
      if (row >= FIRST_COUNTED_ROW) {
        make_counted_attempt(pack, row, shared, &tally);
        if (tally.attempts == 255) carry_over(&tally, passages);
        continue;
      }
#endif
      make_attempt(pack, row, shared);
    }
  }
#if COUNTS_PASSAGES
  if (tally.attempts) carry_over(&tally, passages);
#endif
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
    i64 *passages = NULL;
#if COUNTS_PASSAGES
    passages = (i64 *)results[1]->data + pack * PASSAGE_COUNTS;
#endif
    advance_pack(states + pack * state_size, keys + 2 * pack, drawn[pack], rows[pack], limits + pack * LIMITS,
                 attempts[pack], passages);
  }
  return NULL;
}
