// What the two kernels of the resident executor share: the sorted list, and their arguments.
// resident.py explains the design. It puts the rule, as rule.h describes it, and these sizes in front of this file:
//
//   CAPACITY         rows in a pack's state
//   FILLS_ALL_ROWS   whether all of them are always in use
//   ROUNDS, SLOTS    a pack's list has room for so many rounds, of so many attempts each
//   SORTERS          threads in a block of sort_attempts
//   BOARD_BYTES      the shared memory of such a block
//   SLICE, CELL      a block of apply_rounds keeps SLICE entries of each plane, and a thread works on CELL of them

#ifdef __CUDACC_RTC__
extern __shared__ __align__(16) unsigned char shared_memory[];
#endif

// A place in the list. The alignment lets a thread fetch it with one instruction.
struct alignas(8 * WORDS) Slot {
  u32 row;
  u32 words[WORDS];  // The random words that the whole pack shares.
};
constexpr u32 VACANT = 0xFFFFFFFF;  // The row of a slot that holds no attempt.

// What sort_attempts tells apply_rounds about a pack's list.
struct Summary {
  u32 rounds;  // The number that are in use.
  u32 end;     // The number of the first attempt that is left for the next list.
};

// XLA passes a pointer for each operand, and then for each result. Each array has a first axis over packs.
// The operands without a name are the same memory as the first three results.
#define ARGUMENTS                                                                                                  \
  const u32 *, const u32 *, const u64 *, const u32 *__restrict__ keys, const u64 *__restrict__ drawn,              \
      const u32 *__restrict__ rows_in_use, const u32 *__restrict__ all_limits, const u32 *__restrict__ attempts,   \
      u32 *states, u32 *done, u64 *passages, Slot *lists, Summary *summaries

INLINE u32 rows_of(const u32 *rows_in_use, u32 pack) { return FILLS_ALL_ROWS ? CAPACITY : rows_in_use[pack]; }
